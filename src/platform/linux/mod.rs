//! The Linux backend.
#![allow(unsafe_code)]

mod alarm;
mod descriptors;
mod headroom;
mod lock;
pub(crate) mod os;
mod os_thread;
mod policy;
mod signals;
mod timeout;

pub(crate) use std::hint::spin_loop;
pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8};
pub(crate) use std::{thread, thread_local};

pub(crate) use super::latch::Latch;
pub(crate) use alarm::{Alarm, Clock};
pub(crate) use lock::Lock;
pub(crate) use os_thread::OsThread;
