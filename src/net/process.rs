//! The server as a program: its command line, log, signals and exit status.

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::{env, thread};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::signal_name;

use super::logger::Logger;
use super::running::unusable;
use super::service::{self, PidFile, Supervisor};
use super::title::Title;
use super::{Running, StartError, oom};
use crate::base::system::affinity;
use crate::base::{REDIS_VERSION, hash, memory};
use crate::config::Settings;
use crate::config::command_line::{self, Invocation};
use crate::server::host;
use crate::storage;

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// Lines of configuration that come before the file's, as a container's image may want.
const DEFAULTS_VARIABLE: &str = "SHERD_DEFAULTS";

pub fn main() -> ExitCode {
    obey_command_line().map_or_else(
        |error| {
            eprintln!("sherd: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn obey_command_line() -> Result<(), StartError> {
    let mut args = env::args_os();
    let alias = alias(Path::new(&args.next().unwrap_or_default()))?;
    let defaults = env::var_os(DEFAULTS_VARIABLE).unwrap_or_default();
    let invocation = command_line::parse_after(defaults.as_encoded_bytes(), args);
    match (invocation.map_err(|error| StartError::new(error.to_string()))?, alias) {
        (Invocation::Help(text), _) => show(&text),
        (Invocation::Version, None) => show(&format!("sherd {VERSION}\n")),
        (Invocation::Version, Some(alias)) => show(&format!(
            "{alias} server v={REDIS_VERSION} sha=00000000:0 malloc=sherd-{VERSION} bits={} build=0\n",
            usize::BITS
        )),
        (Invocation::Serve { settings, notices }, _) => serve(*settings, &notices, alias.is_some()),
    }
}

/// The server that this program stands in for, if it was started under that one's name. Whoever
/// starts it so may parse its version and its log.
fn alias(program: &Path) -> Result<Option<&'static str>, StartError> {
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    let mut products = ["Redis", "Valkey"].into_iter();
    let alias = products.find(|product| name.starts_with(&product.to_lowercase()));
    // Redis's server is these other programs too, by the name of its link.
    if alias.is_some() && (name.contains("-sentinel") || name.contains("-check-")) {
        return Err(StartError::new(format!("Sherd is only a server, and cannot act as {name}")));
    }
    Ok(alias)
}

/// The reader may leave early, as `head` does.
fn show(text: &str) -> Result<(), StartError> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// What follows the settings for the whole process.
struct Process {
    logger: &'static Logger,
    title: Option<Title>,
    has_alias: bool,
}

impl Process {
    fn reconfigure(&self, settings: &Settings) -> Result<(), String> {
        self.logger.restyle(settings);
        if let Some(Err(error)) = self.title.as_ref().map(|title| title.show(settings)) {
            log::warn!("Cannot set the title of the process: {error}");
        }
        oom::adjust(settings).map_err(|error| {
            log::warn!("Cannot set oom_score_adj: {error}");
            "Failed to set current oom_score_adj. Check server logs.".into()
        })
    }
}

fn serve(settings: Settings, notices: &[String], has_alias: bool) -> Result<(), StartError> {
    memory::spare_address_space();
    settings.hash_seed.as_deref().into_iter().for_each(hash::choose_seed);
    let title = settings.set_proc_title.then(Title::take_over).flatten();
    // The log opens even without `dir`, so that it can tell of that.
    let entered = env::set_current_dir(&settings.dir);
    let logger = Logger::install(&settings, has_alias);
    entered
        .map_err(|error| unusable("dir", &settings.dir, error))
        .inspect_err(|error| logger.iter().for_each(|logger| logger.report(error)))?;
    let logger = logger?;
    let process = Process { logger, title, has_alias };
    // It has logged why, and as in Redis the server starts all the same.
    let _ = process.reconfigure(&settings);
    affinity::confine("server-cpulist", &settings.server_cpulist.cores);
    service::ignore_stray_signals();
    let Some(mut supervisor) = Supervisor::find(&settings)? else { return Ok(()) };
    run(settings, notices, process, &mut supervisor).inspect_err(|error| {
        logger.report(error);
        supervisor.failed(error);
    })
}

fn run(
    settings: Settings,
    notices: &[String],
    process: Process,
    supervisor: &mut Supervisor,
) -> Result<(), StartError> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    // Declared first, so that it goes last: a script may take its removal to mean that all is saved.
    let _pidfile;
    let mut running = Running::start(settings, false)?;
    let (server, settings) = (running.server().clone(), running.server().settings());
    let has_alias = process.has_alias;
    host::follow_settings(&server, move |settings| process.reconfigure(settings));
    // Written only now, so that a second server on the same port leaves the first one's alone.
    _pidfile = settings.pidfile.as_deref().and_then(PidFile::write);
    log::info!("Sherd {VERSION} is starting with {} threads", server.shard_count);
    match &settings.config_file {
        Some(path) => log::info!("The configuration file is {}", path.display()),
        None => log::info!("There is no configuration file"),
    }
    log::info!("Data files are in {}", settings.dir.display());
    log::info!("Listening on {}", running.addresses().join(", "));
    notices.iter().for_each(|notice| log::info!("{notice}"));
    thread::Builder::new().name("sherd-signals".into()).spawn(move || {
        for signal in signals.forever() {
            log::warn!("Received {}, and shutting down", signal_name(signal).unwrap_or("a signal"));
            let settings = server.settings();
            let options = match signal {
                SIGINT => settings.shutdown_on_sigint,
                _ => settings.shutdown_on_sigterm,
            };
            storage::shut_down(&server, options);
        }
    })?;
    supervisor.loading();
    running.load()?;
    if !running.server().is_stopping() {
        announce(&settings, has_alias);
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

fn announce(settings: &Settings, has_alias: bool) {
    let port = |words, port| (port != 0).then(|| format!("{words} {port}"));
    let doors = [
        ("tcp", port("port", settings.port)),
        ("tls", port("TLS port", settings.tls_port)),
        ("unix", settings.unixsocket.as_ref().map(|path| path.display().to_string())),
    ];
    let doors = doors.into_iter().filter_map(|(kind, door)| Some((kind, door?)));
    if has_alias {
        doors.for_each(|(kind, _)| log::info!("Ready to accept connections {kind}"));
    } else {
        let doors: Vec<_> = doors.map(|(_, door)| door).collect();
        log::info!("Ready to accept connections on {}", doors.join(" and "));
    }
}
