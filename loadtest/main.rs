//! `sherd-loadtest`: a load generator for any server that speaks RESP.

mod cluster;
mod connection;
mod control;
mod dataset;
mod error;
mod keys;
mod options;
mod progress;
mod reply;
mod report;
mod round;
mod schedule;
mod server;
mod stats;
mod stream;
mod system;
mod template;
mod worker;
mod workload;

use std::process::ExitCode;

use cluster::Cluster;
use control::Control;
use error::Error;
use options::{Invocation, Options};
use report::Report;
use stats::{Measurement, Scenario};
use workload::Workload;

const EXIT_ERROR_REPLIES: u8 = 1;
const EXIT_FAILURE: u8 = 2;
const EXIT_INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    let outcome = options::parse(std::env::args_os().skip(1)).and_then(|asked| match asked {
        Invocation::Print(text) => report::print(&text).map(|()| 0),
        Invocation::Run(options) => run(&options),
    });
    match outcome {
        Ok(0) => ExitCode::SUCCESS,
        Ok(errors) => {
            eprintln!("sherd-loadtest: {} got an error", report::units::counted(errors, "request"));
            ExitCode::from(EXIT_ERROR_REPLIES)
        }
        Err(error) => {
            eprintln!("sherd-loadtest: {error}");
            let interrupted = matches!(error, Error::Interrupted);
            ExitCode::from(if interrupted { EXIT_INTERRUPTED } else { EXIT_FAILURE })
        }
    }
}

/// Runs everything that was asked for, and returns the number of error replies.
fn run(options: &Options) -> Result<u64, Error> {
    let workloads = Workload::all(options)?;
    system::reserve_descriptors(options.connections, options.threads)?;
    system::catch_interrupts()?;
    let identities = options
        .servers
        .iter()
        .map(|server| Control::open(server, options)?.identity())
        .collect::<Result<_, _>>()?;
    let mut report = Report::begin(options, identities)?;
    for workload in &workloads {
        let outcome = run_workload(options, workload, &mut report);
        // A failed or interrupted run must not leave its data behind either.
        let cleanup = if options.keep { Ok(()) } else { remove_data(options, workload) };
        outcome.and(cleanup)?;
    }
    report.finish()
}

fn run_workload(options: &Options, workload: &Workload, report: &mut Report) -> Result<(), Error> {
    for server in &options.servers {
        dataset::load(server, options, workload)?;
    }
    let servers = options.servers.len();
    for &depth in &options.depths {
        let mut measurements: Vec<_> = (0..servers).map(|_| Measurement::new(workload)).collect();
        for number in 0..options.rounds {
            // Each round starts with a different server, so that drift favours none.
            for index in (0..servers).map(|turn| (turn + number) % servers) {
                let server = &options.servers[index];
                let cluster = options.cluster.then(|| Cluster::discover(server, options));
                let cluster = cluster.transpose()?;
                let cluster = cluster.as_ref();
                let round = round::Round { options, workload, server, cluster, depth, number };
                round.run(&mut measurements[index])?;
            }
        }
        report.add(Scenario { workload: workload.name, depth, measurements })?;
    }
    Ok(())
}

/// Tries every server, even after one has failed.
fn remove_data(options: &Options, workload: &Workload) -> Result<(), Error> {
    let mut outcome = Ok(());
    for server in &options.servers {
        let removed = dataset::remove(server, options, workload);
        if removed.is_err() {
            eprintln!("sherd-loadtest: keys under {} may remain on {server}", workload.prefix);
        }
        outcome = outcome.and(removed);
    }
    outcome
}
