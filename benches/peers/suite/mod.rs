//! The workloads, and the table of targets that they fill in.

mod depth;
mod flood;
mod floor;
mod measure;
mod mixed;
mod periodic;
mod pool;
mod sparse;
mod urgent;

/// Which side of its limit a figure must be on.
#[derive(Clone, Copy)]
enum Goal {
    AtLeast(f64),
    AtMost(f64),
}

struct Target {
    what: &'static str,
    figure: f64,
    goal: Goal,
}

type Workload = fn() -> Vec<Target>;

/// `depth` comes first: it reads the process's size, which memory freed by others would distort.
const WORKLOADS: [(&str, Workload); 6] = [
    ("depth", depth::run),
    ("sparse", sparse::run),
    ("flood", flood::run),
    ("mixed", mixed::run),
    ("periodic", periodic::run),
    ("urgent", urgent::run),
];

pub fn main() {
    let args: Vec<_> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs this binary too, without the flag.
    if !args.iter().any(|arg| arg == "--bench") {
        return;
    }
    let names: Vec<_> = args.iter().filter(|arg| !arg.starts_with('-')).collect();
    let report = drowse::Executor::new()
        .expect("an executor starts")
        .shutdown();
    println!(
        "drowse runs in {} mode on {} processors",
        report.mode,
        report.processors.len()
    );

    let mut targets = Vec::new();
    for (name, run) in WORKLOADS {
        if names.is_empty() || names.iter().any(|wanted| *wanted == name) {
            targets.extend(run().into_iter().map(|target| (name, target)));
        }
    }
    println!(
        "\n{:<9}{:<56}{:>9}{:>10}",
        "workload", "measure", "figure", "target"
    );
    for (name, Target { what, figure, goal }) in targets {
        let (met, goal) = match goal {
            Goal::AtLeast(limit) => (figure >= limit, format!(">= {limit}")),
            Goal::AtMost(limit) => (figure <= limit, format!("<= {limit}")),
        };
        let verdict = match met {
            _ if figure.is_nan() => "not measured",
            true => "met",
            false => "MISSED",
        };
        println!("{name:<9}{what:<56}{figure:>9.2}{goal:>10}  {verdict}");
    }
}

fn target(what: &'static str, figure: f64, goal: Goal) -> Target {
    Target { what, figure, goal }
}

fn heading(title: &str, columns: &[&str]) {
    let cells: String = columns
        .iter()
        .map(|column| format!("{column:>16}"))
        .collect();
    println!("\n{title}\n{:<26}{cells}", "");
}

fn row(name: &str, figures: &[f64]) {
    let cell = |figure: &f64| format!("{figure:>16.*}", if *figure < 1.0 { 3 } else { 2 });
    println!("{name:<26}{}", figures.iter().map(cell).collect::<String>());
}
