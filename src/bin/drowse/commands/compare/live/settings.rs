//! The settings that are measured.

use drowse::{Builder, Off, Policy, Standby};

use crate::commands::compare::conclusion::Baselines;
use crate::flags::with;

pub struct Setting {
    pub label: &'static str,
    pub about: &'static str,
    /// What `apply` does, as flags of `run`.
    flags: &'static str,
    apply: fn(Builder) -> Builder,
}

pub const BASELINES: Baselines = Baselines {
    always_on: 0,
    eager: 1,
};
pub const SETTINGS: &[Setting] = &[
    Setting {
        label: "always-on, spin",
        about: "A core a stream, polling and never off",
        flags: "--policy always-on --standby spin",
        apply: |it| {
            it.policy(Policy::AlwaysOn)
                .standby(Standby::Spin)
                .off(Off::Park)
        },
    },
    Setting {
        label: "eager",
        about: "A core a stream, woken as each job arrives; its threads stay, as in an ordinary pool",
        flags: "--policy eager --off park",
        apply: |it| it.policy(Policy::Eager).off(Off::Park),
    },
    Setting {
        label: "shared, parked",
        about: "Bundles jobs on one core, whose threads sleep while it is off",
        flags: "--off park",
        apply: |it| it.policy(Policy::Shared).off(Off::Park),
    },
    Setting {
        label: "shared, torn down",
        about: "Bundles jobs on one core, whose threads exit when it turns off",
        flags: "--off tear-down",
        apply: |it| it.policy(Policy::Shared).off(Off::TearDown),
    },
    Setting {
        label: "default",
        about: "What no flags give: shared, with the executor's own choice of what off means",
        flags: "",
        apply: |it| it,
    },
    Setting {
        label: "packed",
        about: "Like the default, but fills further cores one at a time",
        flags: "--policy packed",
        apply: |it| it.policy(Policy::Packed),
    },
];

impl Setting {
    /// `builder` with this setting, and the flags that say the same. Only `packed` takes `reserves`.
    pub fn applied(&self, builder: Builder, reserves: Option<usize>) -> (Builder, Vec<String>) {
        let reserves = reserves.filter(|_| self.label == Policy::Packed.name());
        let mut flags: Vec<_> = self.flags.split_whitespace().map(String::from).collect();
        if let Some(count) = reserves {
            flags.extend(["--reserves".into(), count.to_string()]);
        }
        (with!((self.apply)(builder), reserves: reserves), flags)
    }
}
