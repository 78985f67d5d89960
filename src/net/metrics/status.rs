//! The status page. It has no script, and stays live by having the browser load it again.

use std::collections::VecDeque;
use std::fmt::Write;

use super::figures::Figures;
use crate::base::{clock, memory};
use crate::commands::admin::info::total;
use crate::server::Server;
use crate::server::histogram::Cumulative;
use crate::server::report::{human, value_of};

const REFRESH_SECONDS: u64 = 2;
const MAX_POINTS: usize = 60;
/// Viewers who come sooner than this after another get the same page.
const MIN_WINDOW_US: u64 = 500_000;
const STYLE: &str = "\
    :root{color-scheme:light dark;font:15px system-ui,sans-serif}\
    body{max-width:56em;margin:2em auto;padding:0 1em}\
    h1{margin:0}p,h2,th{color:GrayText;font-size:1em;font-weight:400}h2{margin:0}\
    main{display:grid;grid-template-columns:repeat(auto-fit,minmax(14em,1fr));gap:1em;margin:1.5em 0}\
    section{border:1px solid #8885;border-radius:8px;padding:1em}section p{margin:0}b{font-size:1.8em}\
    svg{width:100%;height:3em;margin-top:.6em;fill:none;stroke:#c8553d;stroke-width:2;overflow:visible}\
    table{width:100%;border-collapse:collapse;font-variant-numeric:tabular-nums}\
    td,th{text-align:right;padding:.4em .6em;border-bottom:1px solid #8883}\
    progress{accent-color:#c8553d;width:55%;float:left}";

/// Counts since start-up or `CONFIG RESETSTAT`.
struct Totals {
    at_us: u64,
    durations: Cumulative,
    /// Each shard's requests, those of them across shards, and its busy time.
    shards: Vec<[u64; 3]>,
}

#[derive(Default)]
pub struct Status {
    last: Option<Totals>,
    /// Commands per second, p99 in microseconds, and memory.
    points: VecDeque<[f64; 3]>,
    html: String,
}

impl Status {
    pub fn render(&mut self, server: &Server, figures: &Figures) -> String {
        let now_us = clock::monotonic_us();
        if self.last.as_ref().is_some_and(|last| now_us < last.at_us + MIN_WINDOW_US) {
            return self.html.clone();
        }
        let commands = server.stats.iter().flat_map(|stats| &stats.commands);
        let shards = figures.shards.iter().map(|shard| &shard.0);
        let now = Totals {
            at_us: now_us,
            durations: Cumulative::of(commands.map(|command| &command.durations)),
            shards: shards.map(|it| [it.requests, it.cross_shard_requests, it.busy_us]).collect(),
        };
        let at_start = || Totals {
            at_us: figures.counted_since_us,
            durations: Cumulative(Vec::new()),
            shards: vec![[0; 3]; now.shards.len()],
        };
        let before = self.last.take().filter(|last| last.at_us > figures.counted_since_us);
        let before = before.unwrap_or_else(at_start);
        let seconds = now_us.saturating_sub(before.at_us).max(1) as f64 / 1e6;
        self.html = head(server, figures, seconds);
        self.summary(server, now.durations.since(&before.durations), seconds);
        self.shards(figures, &now, &before, seconds);
        self.last = Some(now);
        self.html.clone()
    }

    fn summary(&mut self, server: &Server, durations: Cumulative, seconds: f64) {
        let us = |percent| durations.percentile_ticks(percent) as f64 / clock::ticks_per_us();
        let (rate, used) = (durations.calls() as f64 / seconds, memory::used_bytes());
        self.points.push_back([rate, us(99.0), used as f64]);
        self.points.drain(..self.points.len().saturating_sub(MAX_POINTS));
        let errors = total(server, |stats| &stats.error_replies);
        let limit = match server.settings().maxmemory_bytes {
            0 => "no limit".into(),
            bytes => format!("limit {}", human(bytes)),
        };
        let cards = [
            ("Commands per second", format!("{rate:.0}"), format!("{errors} error replies so far")),
            (
                "Running time, p99",
                duration(us(99.0)),
                format!("p50 {}, longest {}", duration(us(50.0)), duration(us(100.0))),
            ),
            ("Memory", human(used), format!("peak {}, {limit}", human(memory::peak_bytes()))),
        ];
        self.html += "<main>";
        for (index, (title, figure, note)) in cards.into_iter().enumerate() {
            let values = || self.points.iter().map(|point| point[index]);
            let top = values().fold(f64::MIN_POSITIVE, f64::max);
            let point = |(x, y): (usize, f64)| format!("{x},{:.3} ", 1.0 - y / top);
            let (line, width) =
                (String::from_iter(values().enumerate().map(point)), self.points.len().max(2) - 1);
            let _ = write!(
                self.html,
                "<section><h2>{title}</h2><b>{figure}</b><p>{note}</p>\
                 <svg viewBox='0 0 {width} 1' preserveAspectRatio=none aria-hidden=true>\
                 <polyline vector-effect=non-scaling-stroke points='{line}'/></svg></section>"
            );
        }
        self.html += "</main>";
    }

    fn shards(&mut self, figures: &Figures, now: &Totals, before: &Totals, seconds: f64) {
        self.html += "<table><tr><th>Shard<th>Load<th>Requests per second<th>Across shards\
                      <th>Keys<th>Memory, estimated";
        for (index, (shard, _)) in figures.shards.iter().enumerate() {
            let growth = |at: usize| now.shards[index][at].saturating_sub(before.shards[index][at]);
            let [requests, across, busy_us] = [0, 1, 2].map(|at| growth(at) as f64);
            let load = (busy_us / 1e4 / seconds).min(100.0);
            let _ = write!(
                self.html,
                "<tr><td>{index}<td width=30%><progress max=100 value={load:.1}></progress>{load:.1}%\
                 <td>{:.0}<td>{:.1}%<td>{}<td>{}",
                requests / seconds,
                100.0 * across / requests.max(1.0),
                shard.keys,
                human(shard.memory_bytes),
            );
        }
        self.html += "</table><p><a href=metrics>Metrics</a></p></html>\n";
    }
}

fn duration(us: f64) -> String {
    if us < 1000.0 { format!("{us:.1} µs") } else { format!("{:.1} ms", us / 1000.0) }
}

fn head(server: &Server, figures: &Figures, seconds: f64) -> String {
    let is_replica = value_of(&figures.report, "role") == Some("slave");
    format!(
        "<!doctype html><html lang=en><meta charset=utf-8><title>Sherd</title>\
         <meta name=viewport content='width=device-width'>\
         <meta http-equiv=refresh content={REFRESH_SECONDS}><style>{STYLE}</style><h1>Sherd</h1>\
         <p>Version {}, {}, {} clients. {} Rates are over the last {seconds:.1} s.</p>",
        env!("CARGO_PKG_VERSION"),
        if is_replica { "replica" } else { "primary" },
        server.clients.lock().len(),
        super::unreadiness(server).unwrap_or("Ready."),
    )
}

/// For when the shards do not answer.
pub fn busy() -> String {
    format!(
        "<!doctype html><meta http-equiv=refresh content={REFRESH_SECONDS}>The shards are busy.\n"
    )
}
