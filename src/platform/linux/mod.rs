//! The Linux backend.
#![allow(unsafe_code)]

mod alarm;
mod lock;
pub(crate) mod os;
mod os_thread;

pub(crate) use std::hint::spin_loop;
pub(crate) use std::sync::atomic::AtomicBool;
pub(crate) use std::thread;

pub(crate) use alarm::{Alarm, Clock};
pub(crate) use lock::{Guard, Lock};
pub(crate) use os_thread::OsThread;
