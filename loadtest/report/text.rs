//! The report for a terminal.

use super::table::{self, row};
use super::{PERCENTILES, units};
use crate::control::Identity;
use crate::options::Options;
use crate::schedule::Limit;
use crate::stats::{Measurement, Scenario, Series};

const HISTOGRAM_COLUMNS: usize = 54;
const MIN_BAR_COLUMNS: usize = 8;

/// The settings that the figures depend on, in a line.
pub fn conditions(options: &Options) -> String {
    let pace = options
        .rate
        .map_or("closed loop".into(), |rate| format!("{} requests/s", units::grouped(rate)));
    let length = match options.limit {
        Limit::Duration(duration) => units::time(duration.as_nanos() as u64),
        Limit::Requests(count) => units::counted(count, "request"),
    };
    format!(
        "{}, {}, {pace}, {} ({}), {}-byte values, {} of {length}",
        units::counted(options.connections as u64, "connection"),
        units::counted(options.threads as u64, "thread"),
        units::counted(options.keys, "key"),
        options.zipf.map_or("uniform".into(), |exponent| format!("Zipf {exponent}")),
        match options.value_bytes.clone().into_inner() {
            (least, most) if least == most => least.to_string(),
            (least, most) => format!("{least} to {most}"),
        },
        units::counted(options.rounds as u64, "round"),
    )
}

pub fn heading(options: &Options, identities: &[Identity]) -> String {
    let servers = options.servers.iter().zip(identities).map(|(server, identity)| {
        let known = [&identity.version, &identity.allocator];
        [server.to_string()].into_iter().chain(known.into_iter().flatten().cloned()).collect()
    });
    format!("{}\n{}", conditions(options), table::render(&servers.collect::<Vec<_>>(), |_| true))
}

pub fn scenario(options: &Options, scenario: &Scenario) -> String {
    let overall: Vec<_> = scenario.measurements.iter().map(|m| m.tally.overall()).collect();
    format!(
        "\n{}\n{}\n{}\n{}{}",
        scenario.title(),
        throughput(options, scenario),
        percentiles(options, scenario, &overall),
        histogram(options, &overall),
        warnings(options, scenario),
    )
}

fn throughput(options: &Options, scenario: &Scenario) -> String {
    let spread = if options.rounds > 1 { "slowest and fastest round" } else { "" };
    let mut rows = vec![row([
        "server",
        "requests/s",
        spread,
        "per server CPU second",
        "client CPU",
        "errors",
    ])];
    for (server, measurement) in options.servers.iter().zip(&scenario.measurements) {
        let rates = || measurement.round_rates.iter().copied();
        let extremes = [rates().fold(f64::MAX, f64::min), rates().fold(0.0, f64::max)];
        rows.push(vec![
            server.name.clone(),
            units::rate(measurement.requests_per_second()),
            if options.rounds > 1 { extremes.map(units::rate).join(" to ") } else { String::new() },
            measurement.requests_per_server_cpu_second().map_or("unknown".into(), units::rate),
            format!("{}/request", units::time(measurement.client_cpu_ns_per_request() as u64)),
            units::grouped(measurement.tally.errors()),
        ]);
    }
    table::render(&rows, |column| column == 0)
}

fn percentiles(options: &Options, scenario: &Scenario, overall: &[Series]) -> String {
    let comparing = options.servers.len() > 1;
    let mut header = row(["latency", if comparing { "server" } else { "" }, "count"]);
    header.extend(PERCENTILES.iter().map(|percentile| format!("p{percentile}")));
    header.push("max".into());
    let mut rows = Vec::new();
    for ((server, measurement), all) in
        options.servers.iter().zip(&scenario.measurements).zip(overall)
    {
        let tally = &measurement.tally;
        let total = (tally.commands.len() > 1).then_some(all);
        for (place, series) in tally.commands.iter().chain(total).chain(tally.extras()).enumerate()
        {
            let latency = &series.latency;
            let server = if comparing { server.name.as_str() } else { "" };
            let mut cells = row([&series.name, server, &units::grouped(latency.len())]);
            let values = PERCENTILES.map(|percentile| latency.value_at_percentile(percentile));
            let values = values.into_iter().chain([latency.max()]);
            cells.extend(values.filter(|_| !latency.is_empty()).map(units::time));
            rows.push((place, cells));
        }
    }
    // The same command on different servers is what a reader compares.
    rows.sort_by_key(|(place, _)| *place);
    let rows: Vec<_> =
        [header].into_iter().chain(rows.into_iter().map(|(_, cells)| cells)).collect();
    table::render(&rows, |column| column < 2)
}

/// The share of requests in each band of latency, with a column of bars for each server.
fn histogram(options: &Options, overall: &[Series]) -> String {
    let low_ns = overall.iter().map(|series| series.latency.min()).min().unwrap_or(0);
    let high_ns = overall.iter().map(|series| series.latency.max()).max().unwrap_or(0);
    let bounds = units::round_times(low_ns, high_ns);
    let bar_columns = (HISTOGRAM_COLUMNS / overall.len()).saturating_sub(8).max(MIN_BAR_COLUMNS);
    let mut rows = vec![row(["under"])];
    rows.extend(bounds[1..].iter().map(|&ns| vec![units::time(ns)]));
    for (server, series) in options.servers.iter().zip(overall) {
        rows[0].extend([String::new(), server.name.clone()]);
        let mut counts = vec![0; bounds.len() - 1];
        for step in series.latency.iter_recorded() {
            let band = bounds[1..].partition_point(|&ns| ns <= step.value_iterated_to());
            counts[band.min(bounds.len() - 2)] += step.count_at_value();
        }
        for (cells, count) in rows[1..].iter_mut().zip(counts) {
            let share = count as f64 / series.latency.len().max(1) as f64;
            cells.extend([percent(share), bar(share, bar_columns)]);
        }
    }
    table::render(&rows, |column| column > 0 && column % 2 == 0)
}

fn percent(share: f64) -> String {
    match share * 100.0 {
        0.0 => String::new(),
        ..0.1 => "<0.1%".into(),
        percent => format!("{percent:.1}%"),
    }
}

/// Rounds up, so that a rare latency still leaves a mark.
fn bar(share: f64, columns: usize) -> String {
    const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (share * columns as f64 * 8.0).ceil() as usize;
    "█".repeat(eighths / 8) + EIGHTHS[eighths % 8]
}

fn warnings(options: &Options, scenario: &Scenario) -> String {
    let mut text = String::new();
    for (server, Measurement { tally, .. }) in options.servers.iter().zip(&scenario.measurements) {
        for series in &tally.commands {
            if let Some(first) = &series.first_error {
                let (name, errors) = (&series.name, units::counted(series.errors, "error"));
                text += &format!("\n  {}: {errors} from {name}, first: {first}\n", server.name);
            }
        }
        if tally.redirections > 0 {
            let count = units::counted(tally.redirections, "redirection");
            text += &format!("\n  {}: followed {count}.\n", server.name);
        }
        if tally.unsent > 0 {
            let unsent = units::counted(tally.unsent, "request");
            text += &format!("\n  {}: fell behind --rate, and {unsent} went unsent.", server.name);
            text += " The true latencies are higher.\n";
        }
    }
    text
}

/// Every scenario in one table for each measure, with the first server's ratio to each other one.
pub fn summary(options: &Options, scenarios: &[Scenario]) -> String {
    type Measure = fn(&Measurement) -> Option<f64>;
    let measures: [(&str, Measure); 2] = [
        ("Requests per second", |measurement| Some(measurement.requests_per_second())),
        ("Requests per second of server CPU", Measurement::requests_per_server_cpu_second),
    ];
    let names: Vec<_> = options.servers.iter().map(|server| server.name.clone()).collect();
    let mut header = row(["workload", "depth"]);
    header.extend(names.iter().cloned());
    header.extend(names[1..].iter().map(|other| format!("{}/{other}", names[0])));
    let section = |(title, measure): (&str, Measure)| {
        let mut rows = vec![header.clone()];
        for scenario in scenarios {
            let values: Vec<_> = scenario.measurements.iter().map(measure).collect();
            let figures = values.iter().map(|value| value.map(units::rate));
            let ratios =
                values[1..].iter().map(|&other| Some(format!("{:.2}×", values[0]? / other?)));
            let mut cells = row([scenario.workload, &scenario.depth.to_string()]);
            cells.extend(figures.chain(ratios).map(|cell| cell.unwrap_or("unknown".into())));
            rows.push(cells);
        }
        format!("\n{title}\n{}", table::render(&rows, |column| column == 0))
    };
    measures.map(section).concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rare_latency_stays_visible() {
        assert_eq!([0.0, 1e-7, 0.55, 1.0].map(|share| bar(share, 2)), ["", "▏", "█▏", "██"]);
        assert_eq!([0.0, 1e-7, 0.55].map(percent), ["", "<0.1%", "55.0%"]);
    }
}
