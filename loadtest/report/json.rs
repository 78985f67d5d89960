//! The report for programs.

use serde_json::{Map, Value, json};

use super::{PERCENTILES, Report};
use crate::options::Options;
use crate::schedule::Limit;
use crate::stats::{Measurement, Scenario, Series};

pub fn document(report: &Report) -> String {
    let servers = &report.options.servers;
    let identities = servers.iter().zip(&report.identities).map(|(server, identity)| {
        json!({
            "name": server.name,
            "address": server.address,
            "version": identity.version,
            "allocator": identity.allocator,
        })
    });
    let results = report.scenarios.iter().flat_map(|scenario| {
        let measurements = servers.iter().zip(&scenario.measurements);
        measurements.map(|(server, measurement)| result(scenario, &server.name, measurement))
    });
    let document = json!({
        "settings": settings(report.options),
        "servers": identities.collect::<Value>(),
        "results": results.collect::<Value>(),
    });
    format!("{document:#}\n")
}

fn settings(options: &Options) -> Value {
    let (duration_seconds, requests_per_round) = match options.limit {
        Limit::Duration(duration) => (Some(duration.as_secs_f64()), None),
        Limit::Requests(count) => (None, Some(count)),
    };
    json!({
        "connections": options.connections,
        "threads": options.threads,
        "rate": options.rate,
        "duration_seconds": duration_seconds,
        "requests_per_round": requests_per_round,
        "warmup_seconds": options.warmup.as_secs_f64(),
        "rounds": options.rounds,
        "keys": options.keys,
        "zipf": options.zipf,
        "value_bytes": options.value_bytes.end(),
        "min_value_bytes": options.value_bytes.start(),
        "seed": options.seed,
        "cluster": options.cluster,
        "resp3": options.resp3,
        "templates": options.commands,
        "preload": options.preload,
    })
}

fn result(scenario: &Scenario, server: &str, measurement: &Measurement) -> Value {
    let tally = &measurement.tally;
    let commands = tally.commands.iter().map(|series| {
        let command = json!({
            "requests": series.latency.len(),
            "errors": series.errors,
            "first_error": series.first_error,
            "latency_us": latency_us(series),
        });
        (series.name.clone(), command)
    });
    json!({
        "workload": scenario.workload,
        "depth": scenario.depth,
        "server": server,
        "seconds": measurement.seconds,
        "requests": tally.requests(),
        "errors": tally.errors(),
        "redirections": tally.redirections,
        "unsent": tally.unsent,
        "requests_per_second": measurement.requests_per_second(),
        "round_rates": measurement.round_rates,
        "requests_per_server_cpu_second": measurement.requests_per_server_cpu_second(),
        "client_cpu_ns_per_request": measurement.client_cpu_ns_per_request(),
        "latency_us": latency_us(&tally.overall()),
        "push_to_pop_us": latency_us(&tally.push_to_pop),
        "send_lag_us": latency_us(&tally.send_lag),
        "commands": commands.collect::<Map<_, _>>(),
    })
}

fn latency_us(Series { latency, .. }: &Series) -> Value {
    if latency.is_empty() {
        return Value::Null;
    }
    let percentiles = PERCENTILES.map(|p| (format!("p{p}"), latency.value_at_percentile(p)));
    let others = [("min", latency.min()), ("mean", latency.mean() as u64), ("max", latency.max())];
    let all = percentiles.into_iter().chain(others.map(|(name, ns)| (name.into(), ns)));
    all.map(|(name, ns)| (name, ns as f64 / 1e3)).collect()
}
