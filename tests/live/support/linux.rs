//! Reading the kernel's records of threads, and changing the process.

use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::{env, fs, thread};

use drowse::Executor;
use nix::unistd::{Uid, geteuid, setuid};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_setaffinity};

use super::turn::{HAS_TURN, take_turn};

pub const THIS_THREAD: &str = "/proc/thread-self";
pub const SCHED_OTHER: i64 = 0;
pub const SCHED_FIFO: i64 = 1;

pub fn status(thread: impl AsRef<Path>, field: &str) -> Option<String> {
    let text = fs::read_to_string(thread.as_ref().join("status")).ok()?;
    let value = text
        .lines()
        .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    Some(value.trim().to_owned())
}

/// The calling thread's policy, real-time priority and nice value.
pub fn scheduling() -> (i64, i64, i64) {
    let stat = fs::read_to_string(Path::new(THIS_THREAD).join("stat")).unwrap();
    let fields: Vec<_> = stat.rsplit_once(") ").unwrap().1.split(' ').collect();
    let field = |number: usize| fields[number - 3].parse().unwrap();
    (field(41), field(40), field(19))
}

pub fn threads(prefix: &str) -> Vec<PathBuf> {
    let all = fs::read_dir("/proc/self/task")
        .unwrap()
        .map(|entry| entry.unwrap().path());
    all.filter(|thread| status(thread, "Name").is_some_and(|name| name.starts_with(prefix)))
        .collect()
}

pub fn on_core<T: Send>(core: usize, code: impl FnOnce() -> T + Send) -> T {
    let confined = || {
        let mut only = CpuSet::new();
        only.set(core);
        sched_setaffinity(None, &only).unwrap();
        code()
    };
    thread::scope(|scope| scope.spawn(confined).join().unwrap())
}

/// Gives up root for good, on every thread. Returns false if this process is not root's.
pub fn become_nobody() -> bool {
    geteuid().is_root() && setuid(Uid::from_raw(65534)).is_ok()
}

#[track_caller]
pub fn assert_noted(executor: &Executor, words: &str) {
    let notes = executor.report().notes;
    let noted = notes.iter().any(|note| note.contains(words));
    assert!(noted, "no note says {words:?}: {notes:?}");
}

pub fn set_soft_limit(resource: Resource, current: Option<u64>) {
    let limit = getrlimit(resource);
    setrlimit(resource, Rlimit { current, ..limit }).unwrap();
}

/// Runs the calling test again in a process of its own, and `body` only there.
pub fn in_own_process(body: impl FnOnce()) {
    const PASSED: &str = "the test's body returned";
    if env::var_os(HAS_TURN).is_some() {
        die_if_stuck();
        body();
        // The body may have left the harness unable to go on, as a fork does.
        println!("{PASSED}");
        process::exit(0);
    }
    let _turn = take_turn();
    let test = thread::current().name().unwrap().to_owned();
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", &test, "--nocapture"])
        .env(HAS_TURN, "1")
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    let passed = output.status.success() && text.contains(PASSED);
    assert!(passed, "{}\n{text}", output.status);
}

/// Has the kernel end this process in a minute, which takes no thread to watch it.
pub fn die_if_stuck() {
    nix::unistd::alarm::set(60);
}
