//! `Report::sleep` and its types, which the library gained after the third release. The rule of `main.rs`
//! holds here too.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use drowse::Report;
use drowse::report::{CoreSleep, IdleStateShare, SleepReport, SleepSource};

fn fields(report: Report, sleep: SleepReport, core: CoreSleep, state: IdleStateShare) {
    let _: Option<SleepReport> = report.sleep;

    let _: SleepSource = sleep.source;
    let _: Vec<CoreSleep> = sleep.cores;
    let _: f64 = sleep.other_load_cores;
    let _: Vec<String> = sleep.other_programs;
    let _: f64 = sleep.stolen_cores;

    let _: usize = core.core;
    let _: f64 = core.idle_share;
    let _: Vec<IdleStateShare> = core.states;
    let _: Option<f64> = core.wakeups_per_second;

    let _: String = state.name;
    let _: f64 = state.share;
}

const _: [SleepSource; 2] = [SleepSource::Cpuidle, SleepSource::Proc];

fn traits() {
    fn data<T: Clone + Debug + Default + PartialEq + Send + Sync + Unpin + 'static>() {}
    fn unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
    fn copied<T: Copy + Eq>() {}
    data::<(SleepReport, CoreSleep, IdleStateShare, SleepSource)>();
    unwind_safe::<(SleepReport, CoreSleep, IdleStateShare, SleepSource)>();
    copied::<SleepSource>();
}

#[cfg(feature = "serde")]
#[test]
fn the_figures_of_sleep_keep_their_names_in_json() {
    let stored = serde_json::json!({
        "source": "cpuidle",
        "cores": [{
            "core": 3,
            "idle_share": 0.75,
            "states": [{ "name": "C6", "share": 0.5 }],
            "wakeups_per_second": 20.0,
        }],
        "other_load_cores": 0.25,
        "other_programs": ["backup"],
        "stolen_cores": 0.125,
    });
    let sleep: SleepReport = serde_json::from_value(stored.clone()).unwrap();
    assert_eq!(sleep.source, SleepSource::Cpuidle);
    assert_eq!(serde_json::to_value(sleep).unwrap(), stored);
    assert_eq!(serde_json::to_value(SleepSource::Proc).unwrap(), "proc");
}
