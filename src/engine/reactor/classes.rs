//! All the classes of descriptors, and which of them are in which mode.
//!
//! A class is made when it is first used. The caller of `get` may change the class, so the next
//! `poll_look` works out its mode again.

use super::class::{Class, Look, Mode};
use super::descriptor::Watched;
use super::tolerance::{ClassId, ClassSet};
use crate::schedule::{Span, Time};

pub(super) struct Classes {
    classes: [Option<Box<Class>>; ClassId::COUNT],
    break_even: Span,
    /// The executor's margin. `None` if the executor never delays a job.
    margin: Option<Span>,
    /// Whether the watcher thread has started.
    has_watcher: bool,
    existing: ClassSet,
    changed: ClassSet,
    armed: ClassSet,
    listening: ClassSet,
}

impl Classes {
    pub fn new(break_even: Span) -> Self {
        Self {
            classes: Default::default(),
            break_even,
            margin: None,
            has_watcher: false,
            existing: ClassSet::EMPTY,
            changed: ClassSet::EMPTY,
            armed: ClassSet::EMPTY,
            listening: ClassSet::EMPTY,
        }
    }

    pub fn set_margin(&mut self, margin: Option<Span>) {
        self.margin = margin;
    }

    pub fn handle_thread_start(&mut self) {
        self.has_watcher = true;
    }

    pub fn existing(&self) -> ClassSet {
        self.existing
    }

    pub fn armed(&self) -> ClassSet {
        self.armed
    }

    pub fn listening(&self) -> ClassSet {
        self.listening
    }

    pub fn get(&mut self, now: Time, id: ClassId) -> &mut Class {
        self.existing.insert(id);
        self.changed.insert(id);
        let new = || Box::new(Class::new(id, now, self.break_even, self.has_watcher));
        let class = self.classes[id.index()].get_or_insert_with(new);
        class.set_margin(self.margin);
        class
    }

    /// Hears that a descriptor's tolerance has changed, and with it perhaps its class.
    pub fn move_descriptor(&mut self, now: Time, from: Option<Watched>, to: Option<Watched>) {
        if let Some(Watched { tolerance, .. }) = to {
            let class = self.get(now, tolerance.class());
            class.tolerances_mut().insert(tolerance);
        }
        if let Some(Watched { tolerance, .. }) = from {
            let class = self.get(now, tolerance.class());
            class.tolerances_mut().remove(tolerance);
        }
    }

    /// Updates the modes of the classes that have changed. It stops at the first that needs a new look, and
    /// returns that look.
    pub fn poll_look(&mut self, now: Time) -> Option<Look> {
        for id in self.changed.iter() {
            let class = self.get(now, id);
            let look = class.poll_look(now);
            let mode = class.mode();
            self.changed.remove(id);
            self.armed.remove(id);
            self.listening.remove(id);
            match mode {
                Mode::Armed => self.armed.insert(id),
                Mode::Listening => self.listening.insert(id),
                Mode::Polled => {}
            }
            if look.is_some() {
                return look;
            }
        }
        None
    }
}
