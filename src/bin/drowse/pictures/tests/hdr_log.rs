use std::collections::BTreeMap;

use hdrhistogram::Histogram;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use super::*;

struct Interval {
    start: Duration,
    length: Duration,
    histogram: Histogram<u64>,
}

/// The intervals of a log, by tag.
fn parsed(runs: &[Run]) -> BTreeMap<String, Vec<Interval>> {
    let log = written(|out| write_hdr_log(out, runs));
    let (mut tags, mut latest) = (BTreeMap::<_, Vec<_>>::new(), Duration::ZERO);
    for entry in IntervalLogIterator::new(log.as_bytes()) {
        let LogEntry::Interval(line) = entry.unwrap() else {
            continue;
        };
        let bytes = STANDARD.decode(line.encoded_histogram()).unwrap();
        let histogram: Histogram<u64> = Deserializer::new().deserialize(&mut &bytes[..]).unwrap();
        assert!((line.max() - histogram.max() as f64 / 1e6).abs() < 0.001);
        assert!(line.start_timestamp() >= latest, "lines are out of order");
        latest = line.start_timestamp();
        let tag = line.tag().unwrap().to_string();
        tags.entry(tag).or_default().push(Interval {
            start: latest,
            length: line.duration(),
            histogram,
        });
    }
    tags
}

#[test]
fn the_intervals_add_up_to_the_report() {
    let report = steady(Policy::Shared, 2000);
    let log = parsed(&[run("shared", &report)]);
    assert!(log.keys().eq(["response", "slack", "start_delay"]));
    for (tag, latency) in [
        ("start_delay", &report.latency.start_delay),
        ("response", &report.latency.response),
        ("slack", &report.latency.slack),
    ] {
        assert_eq!(
            log[tag].len() as u64,
            report.elapsed_ns.div_ceil(1_000_000_000)
        );
        let total: Histogram<u64> = log[tag].iter().map(|each| each.histogram.clone()).sum();
        assert_eq!(total.len(), 2000);
        for percent in [50.0, 99.0, 100.0] {
            let logged = total.value_at_percentile(percent) as f64;
            let reported = latency.percentile(percent).as_nanos() as f64;
            assert!(
                (logged - reported).abs() <= 0.011 * reported,
                "{tag} at {percent}%"
            );
        }
    }
}

#[test]
fn a_miss_is_logged_as_lateness_in_the_second_that_it_ended() {
    let mut report = steady(Policy::Shared, 2000);
    let finish = make_late(&mut report, 1500, Duration::from_nanos(777));
    let log = parsed(&[run("shared", &report)]);
    let [late] = &log["lateness"][..] else {
        panic!("expected one interval");
    };
    assert_eq!(late.start, Duration::from_secs(finish.as_secs()));
    assert_eq!((late.histogram.len(), late.histogram.max()), (1, 777));
    assert_eq!(
        log["slack"]
            .iter()
            .map(|each| each.histogram.len())
            .sum::<u64>(),
        1999
    );
}

#[test]
fn several_runs_get_distinct_tags_whatever_their_labels() {
    let report = steady(Policy::Shared, 1000);
    let log = parsed(&["always-on", "a, b\n\x1b", "a b"].map(|label| run(label, &report)));
    let runs = log.keys().filter_map(|tag| tag.strip_suffix(".slack"));
    assert!(runs.eq(["a_b", "a_b_2", "always-on"]));
}

#[test]
fn a_run_of_hours_gets_longer_intervals() {
    let log = parsed(&[run("r", &two_jobs_ten_hours_apart())]);
    let times = log["response"]
        .iter()
        .map(|each| (each.start.as_secs(), each.length.as_secs()));
    assert!(times.eq([(0, 10), (36_000, 10)]));
}

#[test]
fn a_full_trace_is_mentioned_and_no_jobs_make_an_empty_log() {
    let mentions_it =
        |report| written(|out| write_hdr_log(out, &[run("r", report)])).contains("filled up");
    let (full, empty) = (
        simulate(Policy::Shared, &steady_jobs(50), 20),
        steady(Policy::Shared, 0),
    );
    assert!(mentions_it(&full) && !mentions_it(&empty));
    assert!(parsed(&[run("r", &empty)]).is_empty());
}
