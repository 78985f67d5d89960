//! The command line.

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use lexopt::prelude::*;
use rustls::ClientConfig;

use crate::error::Error;
use crate::schedule::Limit;
use crate::server::{Access, DEFAULT_HOST, DEFAULT_PORT, Server};
use crate::stream::TlsFiles;
use crate::template::MAX_IDS;

const MAX_CONNECTIONS: u64 = 1_000_000;
const MAX_THREADS: u64 = 1024;
const MAX_DEFAULT_THREADS: usize = 8;
const MAX_DEPTH: u64 = 100_000;
const MAX_ROUNDS: u64 = 10_000;
const MAX_REQUESTS: u64 = 1_000_000_000_000;
const MAX_VALUE_BYTES: u64 = 16 << 20;
const MAX_SECONDS: f64 = 30.0 * 24.0 * 3600.0;
const MAX_ZIPF_EXPONENT: f64 = 5.0;
const ROUNDS_WHEN_COMPARING: usize = 3;

pub enum Invocation {
    Run(Box<Options>),
    Print(String),
}

pub struct Options {
    pub servers: Vec<Server>,
    pub workloads: Vec<String>,
    pub commands: Vec<String>,
    pub preload: bool,
    pub keys: u64,
    pub zipf: Option<f64>,
    pub value_bytes: RangeInclusive<usize>,
    pub seed: u64,
    pub prefix: String,
    pub keep: bool,
    pub connections: usize,
    pub threads: usize,
    pub depths: Vec<usize>,
    pub rate: Option<u64>,
    pub limit: Limit,
    pub warmup: Duration,
    pub rounds: usize,
    pub timeout: Duration,
    /// Set if any server needs it.
    pub tls: Option<Arc<ClientConfig>>,
    pub server_name: Option<String>,
    pub resp3: bool,
    pub cluster: bool,
    pub json: Option<PathBuf>,
    pub hgrm: Option<PathBuf>,
    pub svg: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            servers: Vec::new(),
            workloads: Vec::new(),
            commands: Vec::new(),
            preload: false,
            keys: 100_000,
            zipf: None,
            value_bytes: 32..=32,
            seed: 1,
            prefix: "loadtest:".into(),
            keep: false,
            connections: 50,
            threads: (cores / 2).clamp(1, MAX_DEFAULT_THREADS),
            depths: vec![1],
            rate: None,
            limit: Limit::Duration(Duration::from_secs(5)),
            warmup: Duration::from_secs(1),
            rounds: 1,
            timeout: Duration::from_secs(5),
            tls: None,
            server_name: None,
            resp3: false,
            cluster: false,
            json: None,
            hgrm: None,
            svg: None,
        }
    }
}

pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Invocation, Error> {
    let mut parser = lexopt::Parser::from_args(arguments);
    let mut options = Options::default();
    let (mut duration, mut requests, mut rounds) = (None, None, None);
    let (mut host, mut port, mut files) = (None, None, TlsFiles::default());
    let password = std::env::var("REDISCLI_AUTH").ok().filter(|text| !text.is_empty());
    let mut access = Access { password, ..Access::default() };
    while let Some(argument) = parser.next()? {
        let flag = match &argument {
            Short(letter) => format!("-{letter}"),
            Long(name) => format!("--{name}"),
            Value(text) => {
                options.servers.push(server(&text.to_string_lossy())?);
                continue;
            }
        };
        let mut flag = Flag { name: &flag, parser: &mut parser };
        let is_host = flag.name == "-h" && flag.has_value();
        match flag.name {
            "-h" if is_host => host = Some(flag.text()?),
            "-h" | "--help" => return Ok(Invocation::Print(include_str!("help.txt").into())),
            "-V" | "--version" => {
                let version = concat!("sherd-loadtest ", env!("CARGO_PKG_VERSION"), "\n");
                return Ok(Invocation::Print(version.into()));
            }
            "-p" => port = Some(flag.count(1..=u16::MAX.into())? as u16),
            "-s" => options.servers.push(Server::unix(&flag.text()?)),
            "-u" => options.servers.push(server(&flag.text()?)?),
            "-a" | "--password" => access.password = Some(flag.text()?),
            "--user" => access.user = Some(flag.text()?),
            "--db" => access.db = Some(flag.count(0..=i32::MAX as u64)?),
            "--tls" => access.is_tls = true,
            "--cacert" => files.authorities = Some(flag.parser.value()?.into()),
            "--cert" => files.certificate = Some(flag.parser.value()?.into()),
            "--key" => files.key = Some(flag.parser.value()?.into()),
            "-d" | "--duration" => duration = Some(flag.time(0.001)?),
            "-n" | "--requests" => requests = Some(flag.count(1..=MAX_REQUESTS)?),
            "--rounds" => rounds = Some(flag.count(1..=MAX_ROUNDS)? as usize),
            _ => options.set(flag)?,
        }
    }
    if host.is_some() || port.is_some() || options.servers.is_empty() {
        let host = host.as_deref().unwrap_or(DEFAULT_HOST);
        options.servers.insert(0, Server::at(host, port.unwrap_or(DEFAULT_PORT)));
    }
    for Server { access: own, .. } in &mut options.servers {
        own.is_tls |= access.is_tls;
        own.user = own.user.take().or_else(|| access.user.clone());
        own.password = own.password.take().or_else(|| access.password.clone());
        own.db = own.db.or(access.db);
        if own.user.is_some() && own.password.is_none() {
            return usage("a user needs a password");
        }
    }
    if options.servers.iter().any(|server| server.access.is_tls) {
        options.tls = Some(files.load()?);
    }
    options.limit = match (duration, requests) {
        (Some(_), Some(_)) => return usage("give --duration or --requests, not both"),
        (Some(duration), None) => Limit::Duration(duration),
        (None, Some(requests)) => Limit::Requests(requests),
        (None, None) => options.limit,
    };
    options.rounds =
        rounds.unwrap_or(if options.servers.len() > 1 { ROUNDS_WHEN_COMPARING } else { 1 });
    options.complete().map(|options| Invocation::Run(Box::new(options)))
}

/// The error leaves out what may be a password.
fn server(text: &str) -> Result<Server, Error> {
    let shown = text.rsplit('@').next().unwrap_or(text);
    expect(Server::parse(text), "a server", "[NAME=]HOST:PORT, a URL or a path", shown)
}

impl Options {
    fn set(&mut self, mut flag: Flag) -> Result<(), Error> {
        match flag.name {
            "-w" | "--workload" => self.workloads.extend(flag.text()?.split(',').map(String::from)),
            "--command" => self.commands.push(flag.text()?),
            "--preload" => self.preload = true,
            "-k" | "--keys" => self.keys = flag.count(1..=MAX_IDS)?,
            "--zipf" => self.zipf = Some(flag.exponent()?),
            "--value-size" => self.value_bytes = flag.sizes()?,
            "--seed" => self.seed = flag.count(0..=u64::MAX)?,
            "--prefix" => self.prefix = flag.text()?,
            "--keep" => self.keep = true,
            "-c" | "--connections" => self.connections = flag.count(1..=MAX_CONNECTIONS)? as usize,
            "-t" | "--threads" => self.threads = flag.count(1..=MAX_THREADS)? as usize,
            "-P" | "--depth" => {
                let list = flag.text()?;
                let depth = |text| count(flag.name, text, 1..=MAX_DEPTH).map(|n| n as usize);
                self.depths = list.split(',').map(depth).collect::<Result<_, _>>()?;
            }
            "-r" | "--rate" => self.rate = Some(flag.count(1..=MAX_REQUESTS)?),
            "--warmup" => self.warmup = flag.time(0.0)?,
            "--timeout" => self.timeout = flag.time(0.001)?,
            "--sni" => self.server_name = Some(flag.text()?),
            "--cluster" => self.cluster = true,
            "--resp3" => self.resp3 = true,
            "--json" => self.json = Some(flag.parser.value()?.into()),
            "--hgrm" => self.hgrm = Some(flag.parser.value()?.into()),
            "--svg" => self.svg = Some(flag.parser.value()?.into()),
            unknown => return usage(&format!("unknown option {unknown}")),
        }
        Ok(())
    }

    /// Applies the defaults and checks that depend on several options.
    fn complete(mut self) -> Result<Self, Error> {
        if self.workloads.is_empty() && self.commands.is_empty() {
            self.workloads.push("kv".into());
        }
        self.threads = self.threads.min(self.connections);
        for (index, server) in self.servers.iter().enumerate() {
            if self.servers[..index].iter().any(|earlier| earlier.name == server.name) {
                return usage(&format!("two servers are called {}", server.name));
            }
        }
        if self.prefix.is_empty() {
            return usage("--prefix cannot be empty: it keeps the workload away from your keys");
        }
        if self.preload && self.commands.is_empty() {
            return usage("--preload goes with --command; named workloads always load their data");
        }
        Ok(self)
    }
}

/// An option whose value has yet to be read.
struct Flag<'a> {
    name: &'a str,
    parser: &'a mut lexopt::Parser,
}

impl Flag<'_> {
    fn text(&mut self) -> Result<String, Error> {
        Ok(self.parser.value()?.string()?)
    }

    fn count(&mut self, range: RangeInclusive<u64>) -> Result<u64, Error> {
        count(self.name, &self.text()?, range)
    }

    fn has_value(&mut self) -> bool {
        // The parser gives no raw arguments while a value is joined to the option.
        let is_value = |next: &std::ffi::OsStr| !next.as_encoded_bytes().starts_with(b"-");
        self.parser.try_raw_args().is_none_or(|rest| rest.peek().is_some_and(is_value))
    }

    fn sizes(&mut self) -> Result<RangeInclusive<usize>, Error> {
        let text = self.text()?;
        let (least, most) = text.split_once('-').unwrap_or((&text, &text));
        let least = count(self.name, least, 0..=MAX_VALUE_BYTES)?;
        Ok(least as usize..=count(self.name, most, least..=MAX_VALUE_BYTES)? as usize)
    }

    fn time(&mut self, min_seconds: f64) -> Result<Duration, Error> {
        let text = self.text()?;
        let (digits, unit) = split_unit(&text, &[("ms", 0.001), ("s", 1.0), ("m", 60.0)], 1.0);
        let seconds = digits.parse().ok().map(|number: f64| number * unit);
        let seconds = seconds.filter(|seconds| (min_seconds..=MAX_SECONDS).contains(seconds));
        expect(seconds.map(Duration::from_secs_f64), self.name, "a time such as 500ms or 5s", &text)
    }

    fn exponent(&mut self) -> Result<f64, Error> {
        let text = self.text()?;
        let exponent = text.parse().ok().filter(|s| (0.0..=MAX_ZIPF_EXPONENT).contains(s));
        expect(exponent, self.name, &format!("a number from 0 to {MAX_ZIPF_EXPONENT}"), &text)
    }
}

fn count(name: &str, text: &str, range: RangeInclusive<u64>) -> Result<u64, Error> {
    let lowercase = text.to_ascii_lowercase();
    let (digits, unit) = split_unit(&lowercase, &[("k", 1000), ("m", 1_000_000)], 1);
    let number = digits.parse().ok().and_then(|number: u64| number.checked_mul(unit));
    let wanted = format!("a whole number from {} to {}", range.start(), range.end());
    expect(number.filter(|number| range.contains(number)), name, &wanted, text)
}

fn split_unit<'a, T: Copy>(text: &'a str, units: &[(&str, T)], plain: T) -> (&'a str, T) {
    let suffixed = units.iter().find_map(|(name, unit)| Some((text.strip_suffix(name)?, *unit)));
    suffixed.unwrap_or((text, plain))
}

fn expect<T>(value: Option<T>, name: &str, wanted: &str, given: &str) -> Result<T, Error> {
    value.ok_or_else(|| Error::Usage(format!("{name} must be {wanted}, not '{given}'")))
}

fn usage<T>(problem: &str) -> Result<T, Error> {
    Err(Error::Usage(problem.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options(line: &str) -> Result<Options, Error> {
        match parse(line.split_whitespace().map(OsString::from))? {
            Invocation::Run(options) => Ok(*options),
            Invocation::Print(text) => panic!("printed {text}"),
        }
    }

    #[test]
    fn defaults_to_kv_on_localhost() {
        let options = options("").unwrap();
        assert_eq!(options.servers[0].address, "127.0.0.1:6379");
        assert_eq!((options.workloads, options.rounds), (vec!["kv".into()], 1));
    }

    #[test]
    fn reads_lists_and_units() {
        let options = options("-w kv,hash -P1,16 --keys=10M -d 250ms --warmup 2m 1 2").unwrap();
        assert_eq!(options.workloads, ["kv", "hash"]);
        assert_eq!((options.depths, options.keys), (vec![1, 16], 10_000_000));
        assert_eq!(options.limit, Limit::Duration(Duration::from_millis(250)));
        assert_eq!((options.warmup.as_secs(), options.rounds), (120, 3));
    }

    #[test]
    fn takes_the_options_of_redis_benchmark() {
        let options =
            options("-h ::1 -p 7000 -s a.sock -u redis://:own@db/1 -a all --db 2").unwrap();
        let seen = options.servers.iter().map(|server| {
            (
                &*server.address,
                server.access.password.as_deref().unwrap(),
                server.access.db.unwrap(),
            )
        });
        let expected = [("[::1]:7000", "all", 2), ("a.sock", "all", 2), ("db:6379", "own", 1)];
        assert_eq!(seen.collect::<Vec<_>>(), expected);
        for line in [&["-h"][..], &["-h", "-p", "1"]] {
            assert!(matches!(parse(line.iter().map(OsString::from)), Ok(Invocation::Print(_))));
        }
    }

    #[test]
    fn refuses_nonsense() {
        let lines = "-c 0|-P 1,,2|-d nan|-d -1|-d 1e99|-d 1 -n 1|-k 99999999999999999m|--zipf inf|\
                     --prefix=|--preload|--nope|--rate|--keep=1|a=1 a=2|--value-size 9-1|-p 0|\
                     --tls --cert a|--tls --cacert /nowhere";
        for line in lines.split('|') {
            assert!(matches!(options(line), Err(Error::Usage(_))), "{line}");
        }
    }
}
