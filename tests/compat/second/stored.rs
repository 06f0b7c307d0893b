//! A report that this release saved after a live run.

use drowse::{Mode, Policy, Report};
use serde_json::Value;

const SAVED: &str = include_str!("../../stored/report-2.json");

/// Every value of `old` is in `new`, at the same place.
fn assert_within(old: &Value, new: &Value, path: &str) {
    match old {
        Value::Object(fields) => {
            for (name, field) in fields {
                let (kept, path) = (new.get(name), format!("{path}.{name}"));
                let kept = kept.unwrap_or_else(|| panic!("{path} is gone"));
                // A histogram's bytes depend on the compressor; the percentiles beside it come
                // from what they hold.
                if name != "histogram" {
                    assert_within(field, kept, &path);
                }
            }
        }
        Value::Array(items) => {
            assert_eq!(new.as_array().map(Vec::len), Some(items.len()), "{path}");
            for (index, item) in items.iter().enumerate() {
                assert_within(item, &new[index], &format!("{path}[{index}]"));
            }
        }
        _ => assert_eq!(old, new, "{path}"),
    }
}

#[test]
fn a_saved_report_is_written_back_with_every_field() {
    let report: Report = serde_json::from_str(SAVED).unwrap();
    let written = serde_json::to_value(&report).unwrap();
    assert_within(&serde_json::from_str(SAVED).unwrap(), &written, "report");
}

#[test]
fn a_saved_report_tells_what_happened() {
    let report: Report = serde_json::from_str(SAVED).unwrap();
    assert_eq!(
        (report.format_version, report.mode, report.policy),
        (1, Mode::RealTime, Policy::Shared)
    );
    let row = |name| report.tasks.iter().find(|it| it.name == name).unwrap();
    assert_eq!(
        (&*row("loop").stream, row("loop").learned),
        ("control", false)
    );
    assert_eq!(row("loop").jobs.submitted, 50);
    assert_eq!(row("poll").jobs.completed, 6);
    assert!(row("parse").learned);
    assert_eq!((row("slow").jobs.missed, row("slow").jobs.overran), (1, 1));
    assert_eq!(row("faulty").jobs.panicked, 1);
    assert_eq!(row("hopeless").jobs.rejected, 1);
    assert_eq!(row("withdrawn").jobs.cancelled, 1);
    assert_eq!(report.unfinished[0].stream, "storage");
    assert_eq!(report.latency.lateness.count(), report.jobs.missed);
    assert!(report.os.unwrap().thread_starts > 0 && !report.notes.is_empty());
}
