//! The note that points from `shared` to `packed`.

use super::processor::ProcessorReport;
use crate::schedule::{Policy, Span};

/// The reserves' standby time in all, as a share of the run, from which it is worth a note.
const MUCH_OF_THE_RUN: f64 = 0.25;

/// Under `shared` a reserve stays on for as long as the shared processor does, which under a heavy
/// load is for good.
pub(super) fn note(
    policy: Policy,
    elapsed: Span,
    processors: &[ProcessorReport],
) -> Option<String> {
    if policy != Policy::Shared || elapsed <= Span::ZERO {
        return None;
    }
    let reserves = processors.iter().skip(1);
    let standby: f64 = reserves.map(|reserve| reserve.standby_ns as f64).sum();
    let share = standby / elapsed.nanos() as f64;
    let finding = if share >= 1.0 {
        format!("on average {share:.1} reserves stood by with nothing to do")
    } else if share >= MUCH_OF_THE_RUN {
        let percent = 100.0 * share;
        format!("reserves stood by with nothing to do for {percent:.0}% of the run, added together")
    } else {
        return None;
    };
    Some(format!(
        "{finding}; the policy `packed` fills cores one at a time, and may use less energy"
    ))
}
