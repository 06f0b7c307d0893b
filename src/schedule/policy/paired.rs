//! Algorithm S (the paper's section 4.1): M1 delays, and M2 takes over when M1 cannot cope.
//!
//! The paper's urgency flag is "both are on". Two of its conditions are corrected here: an anchor
//! wakes M1 once it has been reached, and urgency begins only when a job does not fit, not when it
//! fits exactly.

use super::{
    Bank, Job, ProcessorId, Refused, Rule, Span, StreamId, Time, place, turn_off_when_idle,
};

pub(super) struct Paired {
    pub first: ProcessorId,
    pub second: ProcessorId,
    /// When M1 was last turned on (the paper's t₁).
    awake_since: Time,
}

impl Paired {
    pub fn new(first: ProcessorId, second: ProcessorId) -> Self {
        Self {
            first,
            second,
            awake_since: Time::ZERO,
        }
    }

    pub fn is_urgent<T>(&self, bank: &Bank<T>) -> bool {
        bank[self.first].is_on() && bank[self.second].is_on()
    }

    /// Rules A and C, with M1 waking only at multiples of `grid`.
    pub fn settle_on<T>(&mut self, bank: &mut Bank<T>, grid: Option<Span>) -> Option<Time> {
        if !bank[self.first].is_on()
            && let Some(wake) = bank.wake_time(self.first)
        {
            let wake = grid.map_or(wake, |step| wake.floor_to(step));
            if wake > bank.now && !bank[self.second].is_on() {
                return Some(wake);
            }
            bank.turn_on(self.first);
        }
        if let Some(since) = bank[self.first].on_since {
            self.awake_since = since;
        }
        if self.is_urgent(bank) {
            turn_off_when_idle(bank, self.first, bank.now);
        }
        let remaining = match (bank[self.first].is_on(), bank[self.second].is_on()) {
            (true, false) => self.first,
            (false, true) => self.second,
            _ => return None,
        };
        turn_off_when_idle(bank, remaining, self.awake_since + bank.break_even)
    }
}

impl<T> Rule<T> for Paired {
    fn admit(&mut self, bank: &mut Bank<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let chosen = match place(bank, &job, self.first, self.second) {
            Ok(chosen) => chosen,
            Err(short_by) => return Err(Refused::NoRoom { job, short_by }),
        };
        if chosen == self.second && !bank[self.second].is_on() {
            bank.turn_on(self.first);
            bank.turn_on(self.second);
        }
        bank.enqueue(chosen, job);
        Ok(())
    }

    fn settle(&mut self, bank: &mut Bank<T>) -> Option<Time> {
        self.settle_on(bank, None)
    }

    fn roomy_choice(&self, bank: &Bank<T>, _stream: StreamId) -> Option<(ProcessorId, bool)> {
        Some((
            if bank[self.second].is_on() {
                self.second
            } else {
                self.first
            },
            true,
        ))
    }

    fn first_choice(&self) -> ProcessorId {
        self.first
    }
}
