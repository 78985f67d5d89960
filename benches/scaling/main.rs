//! How throughput grows with the number of cores: modelled, measured, and the one against the other.

#[allow(dead_code)]
#[path = "../../src/engine/simulation/lockstep.rs"]
mod lockstep;
mod machine;
mod model;
mod plot;
mod prices;
mod real;
mod workloads;

use std::error::Error;
use std::rc::Rc;

use lexopt::prelude::*;
use sherd::internals::{self, memory::Allocator, probe};

use self::plot::Curve;
use self::prices::{Prices, median};
use self::workloads::{Pipeline, Workload};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const USAGE: &str = "cargo bench --bench scaling -- [model | real | check] [OPTIONS]

  model   the engine on virtual cores (the default)
  real    a real server, on up to half of this machine's cores, with its clients on the others
  check   the model's step from one core to two, beside the real one on a machine of two

  --only NAME,...   --cores COUNT,...   --depths COUNT,...   --rounds COUNT
  --prices NAME=NANOSECONDS,...   in place of the measured ones
  --costs           show where the time goes
  --plot FILE       write the speed-ups as SVG";

const CONNECTIONS_PER_CORE: usize = 50;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

#[derive(Default)]
struct Options {
    mode: String,
    workloads: Vec<Workload>,
    cores: Vec<usize>,
    depths: Vec<usize>,
    rounds: usize,
    prices: String,
    shows_costs: bool,
    plot: Option<String>,
}

fn options() -> Result<Options> {
    let (mode, workloads, depths) = ("model".into(), workloads::ALL.to_vec(), vec![1, 16]);
    let mut options = Options { mode, workloads, depths, rounds: 1, ..Options::default() };
    let counts =
        |text: String| text.split(',').map(str::parse).collect::<std::result::Result<_, _>>();
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Value(mode) => options.mode = mode.string()?,
            Long("only") => {
                let names = parser.value()?.string()?;
                options.workloads.retain(|each| names.split(',').any(|name| name == each.name));
            }
            Long("cores") => options.cores = counts(parser.value()?.string()?)?,
            Long("depths") => options.depths = counts(parser.value()?.string()?)?,
            Long("rounds") => options.rounds = parser.value()?.parse()?,
            Long("prices") => options.prices = parser.value()?.string()?,
            Long("costs") => options.shows_costs = true,
            Long("plot") => options.plot = Some(parser.value()?.string()?),
            Long("bench") => {}
            _ => return Err(USAGE.into()),
        }
    }
    if options.cores.is_empty() {
        let here = std::thread::available_parallelism()?.get();
        let most = if options.mode == "real" { (here / 2).clamp(1, 64) } else { 64 };
        options.cores = (0..=most.ilog2()).map(|power| 1 << power).collect();
    }
    Ok(options)
}

fn main() {
    let outcome = options().and_then(|options| match &*options.mode {
        "model" => modelled(&options),
        "real" => measured(&options),
        "check" => check(&options),
        _ => Err(USAGE.into()),
    });
    if let Err(error) = outcome {
        eprintln!("{error}");
        std::process::exit(2);
    }
}

fn start_model(options: &Options) -> Result<Prices> {
    let prices = Prices::new(&options.prices)?;
    println!("Prices in nanoseconds: {prices}\n");
    probe::install(machine::probe);
    Ok(prices)
}

fn modelled(options: &Options) -> Result {
    let prices = start_model(options)?;
    tabulate(options, "Scaling in a model, not on real cores", |workload, pipelines, cores| {
        let outcome = model::run(prices, workload, pipelines.clone(), cores);
        if options.shows_costs {
            let costs = machine::COSTS.iter().zip(outcome.shares);
            let costs: String =
                costs.map(|(name, n)| format!("{name} {:.0}%, ", 100.0 * n)).collect();
            eprintln!("{cores:>4}: {costs}{:.2} messages a command", outcome.messages_per_command);
        }
        Ok(outcome.commands_per_second)
    })
}

fn measured(options: &Options) -> Result {
    tabulate(options, "Scaling on real cores", |workload, pipelines, cores| {
        Ok(real::Server::start(workload, cores)?.run(pipelines, cores)?.commands_per_second)
    })
}

/// Prints the median speed-ups over the first count of cores.
fn tabulate(
    options: &Options,
    title: &str,
    rate: impl Fn(&Workload, &Rc<[Pipeline]>, usize) -> Result<f64>,
) -> Result {
    let headings: String = options.cores[1..].iter().map(|cores| format!(" {cores} |")).collect();
    println!("| Workload | Depth | Thousands a second on {} |{headings}", options.cores[0]);
    println!("|---|---|{}", "---|".repeat(options.cores.len()));
    let mut curves = Vec::new();
    for &depth in &options.depths {
        for workload in &options.workloads {
            let pipelines = workload.pipelines(depth).into();
            let mut samples = vec![Vec::new(); options.cores.len()];
            for at in (0..options.rounds).flat_map(|_| 0..options.cores.len()) {
                samples[at].push(rate(workload, &pipelines, options.cores[at])?);
            }
            let rates: Vec<_> = samples.into_iter().map(median).collect();
            let speed_ups = rates.iter().map(|rate| rate / rates[0]);
            let cells: String = speed_ups.clone().skip(1).map(|n| format!(" {n:.1} |")).collect();
            println!("| `{}` | {depth} | {:.0} |{cells}", workload.name, rates[0] / 1000.0);
            let points = options.cores.iter().copied().zip(speed_ups).collect();
            curves.push(Curve { workload: workload.name, depth, points });
        }
    }
    if let Some(path) = options.plot.as_ref().filter(|_| !curves.is_empty()) {
        std::fs::write(path, plot::document(title, &curves)?)?;
    }
    Ok(())
}

/// One real thread leaves the client a core. Two share theirs with it, so the prediction gives up
/// the time that the client was seen to take.
fn check(options: &Options) -> Result {
    let prices = start_model(options)?;
    println!("| Workload | Depth | Model | With the client's share | Real | Error |");
    println!("|---|---|---|---|---|---|");
    for &depth in &options.depths {
        for workload in &options.workloads {
            let pipelines: Rc<[Pipeline]> = workload.pipelines(depth).into();
            let servers = [real::Server::start(workload, 1)?, real::Server::start(workload, 2)?];
            let mut samples = [const { Vec::new() }; 3];
            for _ in 0..options.rounds {
                let (real_one, real_two) =
                    (servers[0].run(&pipelines, 1)?, servers[1].run(&pipelines, 1)?);
                let [one_ns, two_ns] = [1, 2].map(|cores| {
                    1e9 / model::run(prices, workload, pipelines.clone(), cores).commands_per_second
                });
                samples[0].push(one_ns / two_ns);
                let one_ns = one_ns.max(real_one.client_ns_per_command);
                samples[1].push(one_ns / (two_ns + real_two.client_ns_per_command / 2.0));
                samples[2].push(real_two.commands_per_second / real_one.commands_per_second);
            }
            let [alone, predicted, real] = samples.map(median);
            let (name, error) = (workload.name, 100.0 * (predicted / real - 1.0));
            println!(
                "| `{name}` | {depth} | {alone:.2} | {predicted:.2} | {real:.2} | {error:+.0}% |"
            );
        }
    }
    Ok(())
}
