//! The stored form of a [`Latency`]: figures to read, and the histogram to load it back from.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};

use super::latency::Latency;
use super::samples::Samples;

impl serde::Serialize for Latency {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        StoredLatency::from(self).serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for Latency {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = StoredLatency::deserialize(deserializer)?;
        stored.try_into().map_err(serde::de::Error::custom)
    }
}

#[derive(serde::Serialize, serde::Deserialize)]
struct StoredLatency {
    count: u64,
    min_ns: u64,
    mean_ns: u64,
    p50_ns: u64,
    p90_ns: u64,
    p99_ns: u64,
    p999_ns: u64,
    max_ns: u64,
    /// HdrHistogram's compressed V2 encoding, in base64.
    histogram: String,
}

impl From<&Latency> for StoredLatency {
    fn from(latency: &Latency) -> Self {
        // Listed samples are counted once here, and not for each percentile.
        let mut latency = latency.clone();
        let mut bytes = Vec::new();
        V2DeflateSerializer::new()
            .serialize(latency.samples.histogram_mut(), &mut bytes)
            .expect("writing to memory cannot fail");
        let percentile = |percent| latency.percentile(percent).as_nanos() as u64;
        Self {
            count: latency.count(),
            min_ns: latency.min().as_nanos() as u64,
            mean_ns: latency.mean().as_nanos() as u64,
            p50_ns: percentile(50.0),
            p90_ns: percentile(90.0),
            p99_ns: percentile(99.0),
            p999_ns: percentile(99.9),
            max_ns: latency.max_ns,
            histogram: STANDARD.encode(bytes),
        }
    }
}

impl TryFrom<StoredLatency> for Latency {
    type Error = String;

    fn try_from(stored: StoredLatency) -> Result<Self, String> {
        let damaged = |cause: &dyn std::fmt::Display| format!("damaged histogram: {cause}");
        let bytes = STANDARD.decode(stored.histogram).map_err(|e| damaged(&e))?;
        let histogram = Deserializer::new().deserialize(&mut bytes.as_slice());
        Ok(Self {
            samples: Samples::Counted(histogram.map_err(|e| damaged(&e))?),
            min_ns: stored.min_ns,
            max_ns: stored.max_ns,
            sum_ns: u128::from(stored.mean_ns) * u128::from(stored.count),
        })
    }
}
