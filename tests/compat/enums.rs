//! Every variant and its fields, and the numbers and names that variants go by.

use std::io;
use std::time::Duration;

use drowse::report::{JobOutcome, ProcessorState};
use drowse::sim::{self, Overload, Verdict};
use drowse::{
    BuildError, EventKind, JoinError, MissCause, Mode, Off, Panic, Policy, RealTime, Refusal,
    SettingsError, Standby,
};

#[test]
fn policies_keep_their_places_and_names() {
    use Policy::*;
    let all = [
        Shared, Paired, Unit, Grouped, Eager, AlwaysOn, Lazy, Optimum,
    ];
    let names = [
        "shared",
        "paired",
        "unit",
        "grouped",
        "eager",
        "always-on",
        "lazy",
        "optimum",
    ];
    assert_eq!(Policy::ALL[..8], all);
    assert_eq!(all.map(|it| it as u8), [0, 1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(all.map(Policy::name), names);
    assert_eq!(all.map(|it| it.to_string()), names);
    assert_eq!(Policy::default(), Shared);
    #[cfg(feature = "serde")]
    assert_eq!(serde_json::json!(all), serde_json::json!(names));
}

#[test]
fn settings_keep_their_numbers() {
    use RealTime::*;
    assert_eq!([Standby::Park as u8, Standby::Spin as u8], [0, 1]);
    assert_eq!([Off::TearDown as u8, Off::Park as u8], [0, 1]);
    assert_eq!([Prefer as u8, Require as u8, Never as u8], [0, 1, 2]);
    assert_eq!(
        (Standby::default(), RealTime::default()),
        (Standby::Park, Prefer)
    );
}

#[test]
fn modes_and_causes_keep_their_numbers_and_names() {
    let modes = [Mode::RealTime, Mode::BestEffort, Mode::Simulated];
    let names = ["real-time", "best-effort", "simulated"];
    assert_eq!(modes.map(|it| it as u8), [0, 1, 2]);
    assert_eq!(modes.map(|it| it.to_string()), names);
    #[cfg(feature = "serde")]
    assert_eq!(serde_json::json!(modes), serde_json::json!(names));

    let causes = [
        MissCause::Overrun,
        MissCause::LateWakeup,
        MissCause::TimeTaken,
    ];
    assert_eq!(causes.map(|it| it as u8), [0, 1, 2]);
    assert_eq!(
        causes.map(|it| it.to_string()),
        ["overrun", "late wake-up", "time taken"]
    );
}

#[test]
fn a_processor_has_three_states_and_no_more() {
    use ProcessorState::*;
    for state in [Busy, Standby, Off] {
        let number = match state {
            Busy => 0,
            Standby => 1,
            Off => 2,
        };
        assert_eq!(state as u8, number);
    }
}

/// The variants that a program can make for itself.
fn constructors() {
    let _: fn(SettingsError) -> BuildError = BuildError::Settings;
    let _: BuildError = BuildError::RealTimeDenied;
    let _: fn(usize, usize) -> BuildError = BuildError::SameCore;
    let _: fn(String) -> BuildError = BuildError::DuplicateStream;
    let _: fn(u8) -> BuildError = BuildError::BasePriority;
    let _: fn(io::Error) -> BuildError = BuildError::Resources;

    let _: SettingsError = SettingsError::NoProcessors;
    let _: fn(f64) -> SettingsError = SettingsError::Lambda;
    let _: fn(Policy) -> SettingsError = SettingsError::SimulationOnly;

    let _: [Refusal; 4] = [
        Refusal::ShuttingDown,
        Refusal::PeriodTooShort,
        Refusal::FixedDeadline,
        Refusal::Skipped,
    ];
    let _: fn(Panic) -> JoinError = JoinError::Panicked;
    let _: JoinError = JoinError::Cancelled;
    let _: fn(Refusal) -> JoinError = JoinError::Refused;
    let _: fn(Refusal) -> EventKind = EventKind::Refused;
    let _: [JobOutcome; 2] = [JobOutcome::Rejected, JobOutcome::Cancelled];

    let _: fn(SettingsError) -> sim::Error = sim::Error::Settings;
    let _: sim::Error = sim::Error::TooLong;
    let _: fn(usize) -> sim::Error = sim::Error::Streams;
    let _: [Verdict; 2] = [Verdict::Packable, Verdict::Undecided];
    let _: fn(Overload) -> Verdict = Verdict::Overloaded;
}

macro_rules! variant {
    ($kind:ty, $variant:path { $($field:ident: $field_kind:ty),+ }) => {
        const _: fn($kind) = |value| {
            if let $variant { $($field,)+ .. } = value {
                $(let _: $field_kind = $field;)+
            }
        };
    };
}

// The variants that it can only take apart.
variant!(BuildError, BuildError::CoreNotAllowed { core: usize, allowed: Vec<usize> });
variant!(
    BuildError,
    BuildError::TooManyStreams {
        streams: usize,
        limit: usize
    }
);
variant!(
    SettingsError,
    SettingsError::Power {
        busy: f64,
        standby: f64
    }
);
variant!(Refusal, Refusal::DeadlineTooClose { short_by: Duration });
variant!(Refusal, Refusal::Overloaded { short_by: Duration });
variant!(Refusal, Refusal::QueueFull { limit: usize });
variant!(Refusal, Refusal::NotUnit { unit: Duration });
variant!(
    EventKind,
    EventKind::Missed {
        late_by: Duration,
        cause: MissCause
    }
);
variant!(
    EventKind,
    EventKind::Overran {
        budget: Duration,
        blocked: bool
    }
);
variant!(JobOutcome, JobOutcome::Ran {
    processor: usize, start: Duration, finish: Duration,
    missed: Option<MissCause>, overran: bool, panicked: bool
});
variant!(sim::Error, sim::Error::ZeroPeriod { index: usize });
variant!(
    sim::Error,
    sim::Error::NotUnit {
        index: usize,
        unit: Duration
    }
);
variant!(sim::Error, sim::Error::NotPackable { deadline: Duration });
variant!(sim::Error, sim::Error::OptimumTooLarge { limit: usize });
