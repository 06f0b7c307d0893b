//! The executor on real threads.
//!
//! These tests assert order and outcomes, never speed. They take turns on the cores, their
//! deadlines are generous, and every loop in a job ends by itself.

mod admission;
mod bad_jobs;
mod batches;
mod behaviour;
mod blocking;
mod building;
mod control;
mod current_job;
#[cfg(unix)]
mod descriptors;
mod draining;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod forks;
mod hangs;
#[cfg(unix)]
mod hyper_server;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod inheritance;
mod learned;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod limits;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod lock;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod machine;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod os_records;
mod panics;
mod periodic;
mod requests;
#[cfg(unix)]
mod shared_socket;
mod shutdown;
mod sleeping;
mod spawned_futures;
mod support;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod surroundings;
mod task_rows;
#[cfg(unix)]
mod traffic;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod user_code;
#[cfg(all(target_os = "linux", not(drowse_portable)))]
mod workers;
#[cfg(unix)]
mod yielding;
