//! The server as a program: its command line, log, signals and exit status.

use std::process::ExitCode;
use std::thread;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::{Running, StartError, logger};
use crate::commands::{admin, persistence};
use crate::config::Settings;
use crate::config::command_line::{self, Invocation};

pub fn main() -> ExitCode {
    let outcome = match command_line::parse(std::env::args_os().skip(1)) {
        Ok(Invocation::Help(text)) => Ok(print!("{text}")),
        Ok(Invocation::Version) => Ok(println!("sherd {}", env!("CARGO_PKG_VERSION"))),
        Ok(Invocation::Serve { settings, notices }) => serve(*settings, &notices),
        Err(error) => Err(StartError::new(error.to_string())),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("sherd: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn serve(settings: Settings, notices: &[String]) -> Result<(), StartError> {
    let failed = |what: &str, error| StartError::new(format!("Cannot use {what}: {error}"));
    std::env::set_current_dir(&settings.dir).map_err(|error| failed("dir", error))?;
    logger::install(settings.logfile.as_deref()).map_err(|error| failed("logfile", error))?;
    log::set_max_level(admin::level_filter(settings.loglevel));
    notices.iter().for_each(|notice| log::info!("{notice}"));
    let mut signals = Signals::new([SIGINT, SIGTERM])?;

    let mut running = Running::start(settings, false)?;
    let server = running.server().clone();
    log::info!(
        "Sherd {} is starting with {} threads",
        env!("CARGO_PKG_VERSION"),
        server.shard_count
    );
    thread::Builder::new().name("sherd-signals".into()).spawn(move || {
        signals.forever().for_each(|_| persistence::shut_down(&server));
    })?;
    running.load()?;
    log::info!("Ready to accept connections on port {}", running.server().settings().port);
    running.wait();
    drop(running);
    log::info!("Sherd has stopped");
    Ok(())
}
