//! Kinds of job, by number.

use std::panic::Location;

use crate::engine::Label;

/// Kinds whose numbers differ by this share a call site, and differ in their closures' types.
pub const CALL_SITES: usize = 8;

fn call_sites() -> [&'static Location<'static>; CALL_SITES] {
    #[track_caller]
    fn here() -> &'static Location<'static> {
        Location::caller()
    }
    [
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
        here(),
    ]
}

pub fn label(kind: usize) -> Label {
    Label::Site {
        place: call_sites()[kind % CALL_SITES],
        closure: kind / CALL_SITES,
    }
}

pub fn kind_of(label: Label) -> usize {
    let Label::Site { place, closure } = label else {
        unreachable!("every scenario takes its labels from `label`");
    };
    let site = call_sites().iter().position(|it| it.line() == place.line());
    closure * CALL_SITES + site.expect("it is one of ours")
}
