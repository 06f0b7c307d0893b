//! What else goes on in the machine while a load is played.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::measure::{ms, sleep_until, us};
use super::privilege::become_fifo;

#[derive(Clone, Copy, Default)]
pub enum Disturbance {
    #[default]
    None,
    /// Threads of priority 99 take every core at once for 3 to 7 ms, five times a second, as a
    /// hypervisor might. Every contender meets the same stalls.
    Stalls,
    /// Two ordinary threads for each core compute without a pause.
    BusyThreads,
}

/// Threads that end by themselves. Dropping it waits for them.
pub struct Disturbers(Vec<JoinHandle<()>>);

impl Disturbance {
    /// Disturbs for `length` from `start`. `None` if the system does not permit that.
    pub fn begin(self, start: Instant, length: Duration) -> Option<Disturbers> {
        let cores = core_affinity::get_core_ids().unwrap();
        match self {
            Self::None => Some(Disturbers(Vec::new())),
            Self::BusyThreads => {
                let busy = |_| thread::spawn(move || spin_until(start + length));
                Some(Disturbers((0..2 * cores.len()).map(busy).collect()))
            }
            Self::Stalls => {
                let (tell, permitted) = mpsc::channel();
                let stall = |core: &core_affinity::CoreId| {
                    let (core, tell) = (*core, tell.clone());
                    thread::spawn(move || {
                        let may = core_affinity::set_for_current(core) && become_fifo(99);
                        _ = tell.send(may);
                        if may {
                            stall_now_and_then(start, length);
                        }
                    })
                };
                let threads = Disturbers(cores.iter().map(stall).collect());
                let may = permitted.iter().take(cores.len()).all(|may| may);
                may.then_some(threads)
            }
        }
    }
}

impl Drop for Disturbers {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|thread| thread.join().unwrap());
    }
}

/// One stall in every 200 ms, at a random place, so that they keep step with no task.
fn stall_now_and_then(start: Instant, length: Duration) {
    let mut random = fastrand::Rng::with_seed(1);
    for slot in 0..length.as_millis() as u32 / 200 {
        let at = start + ms(200) * slot + us(random.u64(..180_000));
        sleep_until(at);
        spin_until(at + us(random.u64(3000..=7000)));
    }
}

fn spin_until(end: Instant) {
    while Instant::now() < end {}
}
