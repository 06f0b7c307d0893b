//! The least that bundling can cost: a locked list that is drained on a fixed beat. It has no
//! deadlines, admission, pinning, budgets or report, so it is a yardstick and not a peer.

use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{mem, thread};

/// What the default margin and break-even time leave of a 50 ms deadline.
const BEAT: Duration = Duration::from_millis(47);

type Job = Box<dyn FnOnce() + Send>;

/// Who runs each bundle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Drainer {
    ParkedThread,
    NewThread,
}

pub struct Floor(Arc<Mutex<Vec<Job>>>);

impl Floor {
    pub fn start(drainer: Drainer) -> Self {
        let list = Arc::new(Mutex::new(Vec::<Job>::new()));
        let watched = Arc::downgrade(&list);
        thread::spawn(move || {
            while let Some(list) = watched.upgrade() {
                let jobs = mem::take(&mut *list.lock().unwrap());
                let run = || jobs.into_iter().for_each(|job| job());
                match drainer {
                    Drainer::ParkedThread => run(),
                    Drainer::NewThread => drop(thread::spawn(run)),
                }
                drop(list);
                thread::sleep(BEAT);
            }
        });
        Self(list)
    }

    pub fn push(&self, job: Job) {
        self.0.lock().unwrap().push(job);
    }
}
