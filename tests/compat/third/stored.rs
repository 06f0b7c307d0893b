//! A report that this release's `drowse run --format json` saved.

use drowse::{Mode, Policy, Report};
use serde_json::Value;

const SAVED: &str = include_str!("../../stored/report-3.json");

/// Every value of `old` is in `new`, at the same place.
fn assert_within(old: &Value, new: &Value, path: &str) {
    match old {
        Value::Object(fields) => {
            // A histogram's bytes depend on the compressor.
            for (name, field) in fields.iter().filter(|(name, _)| *name != "histogram") {
                let path = format!("{path}.{name}");
                let kept = new.get(name).unwrap_or_else(|| panic!("{path} is gone"));
                assert_within(field, kept, &path);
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
fn a_saved_report_is_written_back_with_every_field_that_the_library_had() {
    let report: Report = serde_json::from_str(SAVED).unwrap();
    let mut saved: Value = serde_json::from_str(SAVED).unwrap();
    // The command added this field beside the report's own.
    saved.as_object_mut().unwrap().remove("sleep").unwrap();
    assert_within(&saved, &serde_json::to_value(&report).unwrap(), "report");
}

#[test]
fn a_saved_report_tells_what_happened() {
    let report: Report = serde_json::from_str(SAVED).unwrap();
    assert_eq!(
        (report.format_version, report.mode, report.policy),
        (1, Mode::RealTime, Policy::Shared)
    );
    assert_eq!((report.margin_ns, report.margin_share), (2_000_000, 0.2));
    assert_eq!((report.jobs.completed, report.jobs.missed), (856, 0));
    assert_eq!(report.tasks[0].name, "vibration");
    assert_eq!(report.processors[0].wakeups, 25);
}

#[test]
fn a_saved_report_keeps_its_figures_of_sleep() {
    let report: Report = serde_json::from_str(SAVED).unwrap();
    let saved: Value = serde_json::from_str(SAVED).unwrap();
    assert_within(&saved, &serde_json::to_value(&report).unwrap(), "report");
}
