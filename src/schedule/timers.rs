//! When each group's rule, or each processor, next needs a turn, with the earliest at hand.

use super::time::Time;

/// A tournament: node i holds the earlier of nodes 2i and 2i + 1, and the second half is the groups.
pub(crate) struct Timers(Vec<(Time, usize)>);

impl Timers {
    pub fn new(groups: usize) -> Self {
        Self(vec![(Time::NEVER, 0); 2 * groups])
    }

    /// Grows, if need be, so that `group` has a timer.
    pub fn make_room_for(&mut self, group: usize) {
        let groups = self.0.len() / 2;
        if group >= groups {
            let mut grown = Self::new(2 * group);
            (0..groups).for_each(|old| grown.set(old, self.get(old)));
            *self = grown;
        }
    }

    /// The earliest time, and its group.
    #[inline]
    pub fn earliest(&self) -> (Time, usize) {
        self.0[1]
    }

    /// The earliest group, if its time has come. Its timer is then no longer set.
    pub fn poll_due(&mut self, now: Time) -> Option<usize> {
        let (at, group) = self.earliest();
        (at <= now).then(|| self.set(group, Time::NEVER))?;
        Some(group)
    }

    #[inline]
    pub fn get(&self, group: usize) -> Time {
        self.0[self.0.len() / 2 + group].0
    }

    #[inline]
    pub fn set(&mut self, group: usize, at: Time) {
        let mut node = self.0.len() / 2 + group;
        if self.0[node] == (at, group) {
            return;
        }
        let mut winner = (at, group);
        self.0[node] = winner;
        while node > 1 {
            let rival = self.0[node ^ 1];
            winner = std::hint::select_unpredictable(rival.0 < winner.0, rival, winner);
            node /= 2;
            self.0[node] = winner;
        }
    }
}
