//! Printing figures, and the targets that they are held against.

const NAME_WIDTH: usize = 32;

/// Which side of its limit a figure must be on.
#[derive(Clone, Copy)]
pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
    /// The figure is there for comparison.
    Shown,
}

pub struct Target {
    what: &'static str,
    figure: f64,
    goal: Goal,
}

pub fn target(what: &'static str, figure: f64, goal: Goal) -> Target {
    Target { what, figure, goal }
}

pub fn print_targets(by_workload: &[(&str, Vec<Target>)]) {
    println!(
        "\n{:<14}{:<60}{:>9}{:>10}",
        "workload", "measure", "figure", "target"
    );
    for (name, targets) in by_workload {
        for &Target { what, figure, goal } in targets {
            let verdict = |met| if met { "met" } else { "MISSED" };
            let (goal, verdict) = match goal {
                Goal::AtLeast(limit) => (format!(">= {limit}"), verdict(figure >= limit)),
                Goal::AtMost(limit) => (format!("<= {limit}"), verdict(figure <= limit)),
                Goal::Shown => (String::new(), ""),
            };
            let verdict = if figure.is_nan() {
                "not measured"
            } else {
                verdict
            };
            let line = format!("{name:<14}{what:<60}{figure:>9.2}{goal:>10}  {verdict}");
            println!("{}", line.trim_end());
        }
    }
}

pub fn heading(title: &str, columns: &[&str]) {
    let cells: String = columns.iter().map(|it| format!("{it:>18}")).collect();
    println!("\n{title}\n{:<NAME_WIDTH$}{cells}", "");
}

pub fn not_permitted(name: &str) {
    println!("{name:<NAME_WIDTH$}not permitted here");
}

pub fn row(name: &str, figures: &[f64]) {
    let cell = |figure: &f64| format!("{figure:>18.*}", if *figure < 1.0 { 3 } else { 2 });
    println!(
        "{name:<NAME_WIDTH$}{}",
        figures.iter().map(cell).collect::<String>()
    );
}
