//! What was measured.

use hdrhistogram::Histogram;

use crate::reply::decimal;
use crate::template::TIME_DIGITS;
use crate::workload::Workload;

const MAX_LATENCY_NS: u64 = 24 * 3600 * 1_000_000_000;
const SIGNIFICANT_DIGITS: u8 = 3;

/// The latencies of one command, in nanoseconds.
pub struct Series {
    pub name: String,
    pub latency: Histogram<u64>,
    pub errors: u64,
    pub first_error: Option<String>,
}

impl Series {
    fn new(name: &str) -> Self {
        let latency = Histogram::new_with_max(MAX_LATENCY_NS, SIGNIFICANT_DIGITS)
            .expect("the bounds are constants");
        Self { name: name.into(), latency, errors: 0, first_error: None }
    }

    #[inline]
    pub fn record(&mut self, latency_ns: u64, count: u64) {
        self.latency.saturating_record_n(latency_ns, count);
    }

    #[cold]
    pub fn record_error(&mut self, text: &[u8]) {
        self.errors += 1;
        self.first_error.get_or_insert_with(|| String::from_utf8_lossy(text).into());
    }

    fn add(&mut self, other: &Self) {
        self.latency.add(&other.latency).expect("all histograms have the same bounds");
        self.add_errors(other);
    }

    pub fn add_errors(&mut self, other: &Self) {
        self.errors += other.errors;
        self.first_error = self.first_error.take().or_else(|| other.first_error.clone());
    }
}

/// What the threads count.
pub struct Tally {
    pub commands: Vec<Series>,
    /// From when a value was due to be pushed until a consumer had it.
    pub push_to_pop: Series,
    /// At a fixed rate, from when a batch was due until it was sent.
    pub send_lag: Series,
    pub unsent: u64,
    /// In a cluster, the times that a request had to be sent again.
    pub redirections: u64,
}

impl Tally {
    pub fn new(workload: &Workload) -> Self {
        Self {
            commands: workload.commands.iter().map(|name| Series::new(name)).collect(),
            push_to_pop: Series::new("push-to-pop"),
            send_lag: Series::new("send-lag"),
            unsent: 0,
            redirections: 0,
        }
    }

    /// Takes the counts, by command, of replies that came together.
    #[inline]
    pub fn record_replies(&mut self, counts: &mut [u64], latency_ns: u64) {
        for (series, count) in self.commands.iter_mut().zip(counts) {
            if *count > 0 {
                series.record(latency_ns, std::mem::take(count));
            }
        }
    }

    pub fn record_pop(&mut self, value: &[u8], now_ns: u64) {
        if let Some(pushed_ns) = value.get(..TIME_DIGITS).and_then(decimal) {
            self.push_to_pop.record(now_ns.saturating_sub(pushed_ns), 1);
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.commands.iter_mut().zip(&other.commands).for_each(|(ours, theirs)| ours.add(theirs));
        self.push_to_pop.add(&other.push_to_pop);
        self.send_lag.add(&other.send_lag);
        self.unsent += other.unsent;
        self.redirections += other.redirections;
    }

    pub fn requests(&self) -> u64 {
        self.commands.iter().map(|series| series.latency.len()).sum()
    }

    pub fn errors(&self) -> u64 {
        self.commands.iter().map(|series| series.errors).sum()
    }

    /// All commands together.
    pub fn overall(&self) -> Series {
        let mut all = Series::new("all");
        self.commands.iter().for_each(|series| all.add(series));
        all
    }

    /// The latencies that are not those of requests, where the run had any.
    pub fn extras(&self) -> impl Iterator<Item = &Series> {
        [&self.push_to_pop, &self.send_lag].into_iter().filter(|series| !series.latency.is_empty())
    }
}

/// All rounds of one scenario on one server.
pub struct Measurement {
    pub tally: Tally,
    pub seconds: f64,
    pub round_rates: Vec<f64>,
    pub server_cpu_seconds: Option<f64>,
    pub client_cpu_seconds: f64,
}

impl Measurement {
    pub fn new(workload: &Workload) -> Self {
        Self {
            tally: Tally::new(workload),
            seconds: 0.0,
            round_rates: Vec::new(),
            server_cpu_seconds: Some(0.0),
            client_cpu_seconds: 0.0,
        }
    }

    pub fn requests_per_second(&self) -> f64 {
        self.tally.requests() as f64 / self.seconds
    }

    pub fn requests_per_server_cpu_second(&self) -> Option<f64> {
        let seconds = self.server_cpu_seconds.filter(|&seconds| seconds > 0.0)?;
        Some(self.tally.requests() as f64 / seconds)
    }

    pub fn client_cpu_ns_per_request(&self) -> f64 {
        self.client_cpu_seconds * 1e9 / self.tally.requests().max(1) as f64
    }
}

/// One workload at one depth, with a measurement for each server.
pub struct Scenario {
    pub workload: &'static str,
    pub depth: usize,
    pub measurements: Vec<Measurement>,
}

impl Scenario {
    pub fn title(&self) -> String {
        format!("{}, depth {}", self.workload, self.depth)
    }
}
