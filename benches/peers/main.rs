//! drowse beside tokio with and without a nap, rayon, a channel pool and a thread per task, measured
//! from outside.
//!
//! `cargo bench --bench peers` runs every workload; `-- sparse flood` runs those named. For tuning,
//! `--quick` measures once, and `--only=drowse` leaves out every row but that one.

#[cfg(target_os = "linux")]
mod suite;

fn main() {
    #[cfg(target_os = "linux")]
    suite::main();
    #[cfg(not(target_os = "linux"))]
    eprintln!("this benchmark reads Linux's counters, and runs only there");
}
