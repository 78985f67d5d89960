//! The server as a program: its command line, log, signals and exit status.

use std::io::{self, Write};
use std::process::ExitCode;
use std::thread;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::signal_name;

use super::running::unusable;
use super::service::{self, PidFile, Supervisor};
use super::{Running, StartError, logger};
use crate::base::memory;
use crate::config::Settings;
use crate::config::command_line::{self, Invocation};
use crate::storage;

const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn main() -> ExitCode {
    let outcome = match command_line::parse(std::env::args_os().skip(1)) {
        Ok(Invocation::Help(text)) => show(&text),
        Ok(Invocation::Version) => show(&format!("sherd {VERSION}\n")),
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

/// The reader may leave early, as `head` does.
fn show(text: &str) -> Result<(), StartError> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn serve(settings: Settings, notices: &[String]) -> Result<(), StartError> {
    memory::spare_address_space();
    let has_logfile = settings.logfile.is_some();
    let log_failure = |error: &StartError| {
        if has_logfile {
            log::error!("{error}");
        }
    };
    // The log opens even without `dir`, so that it can tell of that.
    let entered = std::env::set_current_dir(&settings.dir);
    let opened = logger::install(&settings);
    entered.map_err(|error| unusable("dir", &settings.dir, error)).inspect_err(log_failure)?;
    opened?;
    service::ignore_stray_signals();
    let Some(mut supervisor) = Supervisor::find(&settings)? else { return Ok(()) };
    run(settings, notices, &mut supervisor).inspect_err(|error| {
        log_failure(error);
        supervisor.failed(error);
    })
}

fn run(
    settings: Settings,
    notices: &[String],
    supervisor: &mut Supervisor,
) -> Result<(), StartError> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    // Declared first, so that it goes last: a script may take its removal to mean that all is saved.
    let _pidfile;
    let mut running = Running::start(settings, false)?;
    let (server, settings) = (running.server().clone(), running.server().settings());
    // Written only now, so that a second server on the same port leaves the first one's alone.
    _pidfile = settings.pidfile.as_deref().and_then(PidFile::write);
    log::info!("Sherd {VERSION} is starting with {} threads", server.shard_count);
    notices.iter().for_each(|notice| log::info!("{notice}"));
    thread::Builder::new().name("sherd-signals".into()).spawn(move || {
        for signal in signals.forever() {
            log::warn!("Received {}, and shutting down", signal_name(signal).unwrap_or("a signal"));
            storage::shut_down(&server);
        }
    })?;
    supervisor.loading();
    running.load()?;
    if !running.server().is_stopping() {
        log::info!("Ready to accept connections on {}", doors(&settings));
        supervisor.ready();
    }
    running.wait();
    supervisor.stopping();
    let server = running.server().clone();
    drop(running);
    storage::check_log(&server).map_err(StartError::new)?;
    log::info!("Sherd has stopped");
    Ok(())
}

fn doors(settings: &Settings) -> String {
    let ports = [("port", settings.port), ("TLS port", settings.tls_port)];
    let ports =
        ports.iter().filter(|door| door.1 != 0).map(|(kind, port)| format!("{kind} {port}"));
    let socket = settings.unixsocket.iter().map(|path| path.display().to_string());
    ports.chain(socket).collect::<Vec<_>>().join(" and ")
}
