//! Numbers for people to read.

use std::time::Duration;

use crate::gauges::Spread;

const TIME_UNITS: [(&str, u128); 3] = [("s", 1_000_000_000), ("ms", 1_000_000), ("us", 1_000)];

/// To three significant figures, such as `13.2 ms`.
pub fn duration(time: Duration) -> String {
    let nanos = time.as_nanos();
    // Whole seconds are never rounded away.
    let step = 10u128.pow(nanos.max(1).ilog10().saturating_sub(2).min(9));
    in_full((nanos + step / 2) / step * step)
}

/// [`duration`] for a report's `_ns` fields.
pub fn nanos(nanos: u64) -> String {
    duration(Duration::from_nanos(nanos))
}

/// With every digit, such as `13.242 ms`.
pub fn exact(time: Duration) -> String {
    in_full(time.as_nanos())
}

fn in_full(nanos: u128) -> String {
    let Some((unit, size)) = TIME_UNITS.into_iter().find(|&(_, size)| nanos >= size) else {
        return if nanos == 0 {
            "0".into()
        } else {
            format!("{nanos} ns")
        };
    };
    let places = size.ilog10() as usize;
    let fraction = format!(".{:0places$}", nanos % size);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{}{fraction} {unit}", count((nanos / size) as u64))
}

/// With commas between thousands.
pub fn count(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// Such as `1 stream` or `1,200 jobs`.
pub fn counted(number: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        count(number),
        if number == 1 { "" } else { "s" }
    )
}

/// To four significant figures, such as `8.640 J`.
pub fn joules(joules: f64) -> String {
    let prefixes = [
        ("M", 1e6),
        ("k", 1e3),
        ("", 1.0),
        ("m", 1e-3),
        ("u", 1e-6),
        ("n", 1e-9),
    ];
    let Some((prefix, size)) = prefixes.into_iter().find(|&(_, size)| joules >= size) else {
        return "0 J".into();
    };
    let value = joules / size;
    let places = 3usize.saturating_sub(value.log10() as usize);
    format!("{value:.places$} {prefix}J")
}

/// `part` of `whole` as a percentage, or a dash when there is no whole.
pub fn percent(part: f64, whole: f64) -> String {
    signed_percent((whole > 0.0).then(|| 100.0 * part / whole))
}

/// An average number of cores, such as `0.075` or `12.50`.
pub fn cores(cores: f64) -> String {
    match cores {
        0.0 => "0".into(),
        ..0.001 => "<0.001".into(),
        ..0.9995 => format!("{cores:.3}"),
        _ => format!("{cores:.2}"),
    }
}

/// With `places` decimals, and no minus before a figure that rounds to zero.
pub fn decimal(number: f64, places: usize) -> String {
    let text = format!("{number:.places$}");
    match text.strip_prefix('-') {
        Some(rest) if rest.trim_matches(['0', '.']).is_empty() => rest.into(),
        _ => text,
    }
}

/// The mean as `show` writes it, and after several runs how far off the furthest was: `12 ms ±4%`.
pub fn with_spread(figure: Spread, show: impl Fn(f64) -> String) -> String {
    let mean = figure.mean();
    match figure.furthest().filter(|_| mean != 0.0) {
        Some(furthest) => format!("{} ±{:.0}%", show(mean), 100.0 * furthest / mean.abs()),
        None => show(mean),
    }
}

/// How many percent less than `baseline` `figure` is.
pub fn saving(figure: f64, baseline: f64) -> Option<f64> {
    (baseline > 0.0).then(|| 100.0 * (1.0 - figure / baseline))
}

/// A negative `saving`, in percent, as a multiple such as `29.9 times`, if it is at least threefold.
pub fn many_times(saving: f64) -> Option<String> {
    let ratio = 1.0 - saving / 100.0;
    match ratio {
        ..3.0 => None,
        ..99.95 => Some(format!("{ratio:.1} times")),
        _ => Some(format!("{} times", count(ratio.round() as u64))),
    }
}

pub fn signed_percent(percent: Option<f64>) -> String {
    percent.map_or("-".into(), |percent| decimal(percent, 1) + "%")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_keep_three_figures_and_carry_into_the_next_unit() {
        let shown = [0, 999, 13_242_000, 12_000_000, 999_600, 6_465_400_000_000].map(nanos);
        assert_eq!(
            shown,
            ["0", "999 ns", "13.2 ms", "12 ms", "1 ms", "6,465 s"]
        );
        assert_eq!(exact(Duration::from_nanos(12_000_001)), "12.000001 ms");
    }

    #[test]
    fn zero_has_no_sign() {
        let shown = [-0.0, -0.04, -0.06, -100.0].map(|it| signed_percent(Some(it)));
        assert_eq!(shown, ["0.0%", "0.0%", "-0.1%", "-100.0%"]);
    }

    #[test]
    fn a_loss_of_many_times_is_written_as_times() {
        let shown =
            [99.0, -150.0, -2894.0, -123_400.0].map(|it| many_times(it).unwrap_or_default());
        assert_eq!(shown, ["", "", "29.9 times", "1,235 times"]);
    }

    #[test]
    fn energy_takes_a_prefix() {
        assert_eq!(
            [0.0, 0.01234, 8.64, 123_456.0].map(joules),
            ["0 J", "12.34 mJ", "8.640 J", "123.5 kJ"]
        );
    }
}
