//! HdrHistogram's percentile distribution format, in milliseconds.

use hdrhistogram::Histogram;

use crate::options::Options;
use crate::stats::Scenario;

const NS_PER_MS: f64 = 1e6;
const TICKS_PER_HALF_DISTANCE: u32 = 5;

/// The name and contents of a file for each server and command.
pub fn files(options: &Options, scenario: &Scenario) -> Vec<(String, String)> {
    let mut files = Vec::new();
    for (server, measurement) in options.servers.iter().zip(&scenario.measurements) {
        let (tally, all) = (&measurement.tally, measurement.tally.overall());
        for series in tally.commands.iter().chain([&all]).chain(tally.extras()) {
            let Scenario { workload, depth, .. } = scenario;
            let name = format!("{workload}-depth{depth}-{}-{}.hgrm", server.name, series.name);
            let unsafe_in_path = |letter: char| !letter.is_alphanumeric() && !"-.".contains(letter);
            files.push((name.replace(unsafe_in_path, "_"), distribution(&series.latency)));
        }
    }
    files
}

fn distribution(latency: &Histogram<u64>) -> String {
    let mut text = "       Value     Percentile TotalCount 1/(1-Percentile)\n\n".to_string();
    let mut total = 0;
    for step in latency.iter_quantiles(TICKS_PER_HALF_DISTANCE) {
        total += step.count_since_last_iteration();
        let (ms, quantile) =
            (step.value_iterated_to() as f64 / NS_PER_MS, step.quantile_iterated_to());
        text += &format!("{ms:12.3} {quantile:.12} {total:10}");
        if quantile < 1.0 {
            text += &format!(" {:14.2}", 1.0 / (1.0 - quantile));
        }
        text.push('\n');
    }
    let [mean, deviation, max] =
        [latency.mean(), latency.stdev(), latency.max() as f64].map(|ns| ns / NS_PER_MS);
    let buckets = usize::from(latency.buckets());
    let sub_buckets = 2 * latency.distinct_values() / (buckets + 1);
    text += &format!("#[Mean    = {mean:12.3}, StdDeviation   = {deviation:12.3}]\n");
    text += &format!("#[Max     = {max:12.3}, Total count    = {total:12}]\n");
    text + &format!("#[Buckets = {buckets:12}, SubBuckets     = {sub_buckets:12}]\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_up_to_the_maximum() {
        let mut latency = Histogram::new_with_max(1 << 30, 3).unwrap();
        latency.record_n(100_000, 99).unwrap();
        latency.record(1_000_000).unwrap();
        let text = distribution(&latency);
        assert!(text.contains("       0.100 0.500000000000         99           2.00\n"), "{text}");
        assert!(text.contains("       1.000 1.000000000000        100\n#[Mean"), "{text}");
        assert!(text.ends_with("SubBuckets     =         2048]\n"), "{text}");
    }
}
