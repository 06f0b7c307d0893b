//! Reshaping the machine. All of it refuses to work outside the guest.

use std::path::{Path, PathBuf};
use std::{fs, process};

use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_setaffinity};

pub fn assert_in_guest() {
    let arguments = fs::read_to_string("/proc/cmdline").unwrap();
    assert!(
        arguments.split_whitespace().any(|it| it == "drowse_guest"),
        "these tests reshape the machine; run them with .ci/guest"
    );
}

fn set(file: impl AsRef<Path>, value: &str) {
    assert_in_guest();
    let file = file.as_ref();
    fs::write(file, value).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
}

pub fn take_offline(cpu: usize) {
    set(format!("/sys/devices/system/cpu/cpu{cpu}/online"), "0");
}

/// Gives every thread of this process a new mask, as `taskset -a -p` does.
pub fn move_process_to(cpus: impl IntoIterator<Item = usize>) {
    assert_in_guest();
    let mut mask = CpuSet::new();
    cpus.into_iter().for_each(|cpu| mask.set(cpu));
    for task in fs::read_dir("/proc/self/task").unwrap().flatten() {
        let id = task.file_name().to_str().unwrap().parse().unwrap();
        match sched_setaffinity(Pid::from_raw(id), &mask) {
            Ok(()) | Err(rustix::io::Errno::SRCH) => {}
            Err(error) => panic!("thread {id}: {error}"),
        }
    }
}

/// A control group that holds this process alone.
pub struct Group(PathBuf);

impl Group {
    pub fn enter() -> Self {
        assert_in_guest();
        let folder = PathBuf::from(format!("/sys/fs/cgroup/test-{}", process::id()));
        fs::create_dir(&folder).unwrap();
        set(folder.join("cgroup.procs"), &process::id().to_string());
        Self(folder)
    }

    pub fn set_cpus(&self, list: &str) {
        set(self.0.join("cpuset.cpus"), list);
    }

    pub fn set_quota(&self, millis_a_second: u64) {
        let value = format!("{} 1000000", millis_a_second * 1000);
        set(self.0.join("cpu.max"), &value);
    }
}
