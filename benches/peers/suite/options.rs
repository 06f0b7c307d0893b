//! The command line.

pub struct Options {
    workloads: Vec<String>,
    only: Vec<String>,
    quick: bool,
}

impl Options {
    /// `None` if there is nothing to run.
    pub fn from_arguments(known: &[&str]) -> Option<Self> {
        let arguments: Vec<_> = std::env::args().skip(1).collect();
        let has = |flag| arguments.iter().any(|it| it == flag);
        // `cargo test --all-targets` runs this binary too, without the flag.
        if !has("--bench") {
            return None;
        }
        let workloads = arguments.iter().filter(|it| !it.starts_with('-'));
        let only = arguments.iter().filter_map(|it| it.strip_prefix("--only="));
        let options = Self {
            workloads: workloads.cloned().collect(),
            only: only.map(String::from).collect(),
            quick: has("--quick"),
        };
        // Not an error: `cargo bench NAME` hands the name to every benchmark.
        for name in &options.workloads {
            if !known.contains(&name.as_str()) {
                eprintln!("no workload is named {name:?}; there are {known:?}");
            }
        }
        let any = known.iter().any(|name| options.runs(name));
        any.then_some(options)
    }

    pub fn runs(&self, workload: &str) -> bool {
        self.workloads.is_empty() || self.workloads.iter().any(|it| it == workload)
    }

    pub fn measures(&self, row: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|it| it == row)
    }

    pub fn rounds(&self, usual: usize) -> usize {
        if self.quick { 1 } else { usual }
    }
}
