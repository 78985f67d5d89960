//! Puts a workload's keys on a server, and takes them off again.

use fastrand::Rng;
use mio::Poll;

use crate::cluster::{Cluster, Router};
use crate::control::Control;
use crate::error::{Error, Fault};
use crate::options::Options;
use crate::progress::Progress;
use crate::report::units;
use crate::server::Server;
use crate::system;
use crate::template::encode;
use crate::workload::Workload;

/// The replies to this much input fit in the socket's buffers, so a blocking write is safe.
const LOAD_BATCH_BYTES: usize = 128 << 10;
const MAX_CLUSTER_SWEEPS: usize = 8;
const LOAD: &str = "load the data";
const REMOVE: &str = "remove the workload's keys";
const SCAN_COUNT: &[u8] = b"2000";

pub fn load(server: &Server, options: &Options, workload: &Workload) -> Result<(), Error> {
    // Leftovers would lengthen the lists. A plain template may be meant to read kept keys.
    if !workload.load.is_empty() || workload.roles.len() > 1 {
        remove(server, options, workload)?;
    }
    if workload.load.is_empty() {
        return Ok(());
    }
    if options.cluster {
        return load_cluster(server, options, workload);
    }
    let mut control = Control::open(server, options)?;
    if let Some(script) = workload.script {
        control.call("load the script", &[b"SCRIPT", b"LOAD", script.as_bytes()])?;
    }
    let mut progress = Progress::new(format!("{} on {}: loading", workload.name, server.name));
    let mut source = workload.source(Rng::with_seed(options.seed), 0);
    let (mut batch, mut count) = (Vec::new(), 0);
    for id in 0..workload.ids {
        source.id = id;
        workload.load.iter().for_each(|template| template.render(&mut source, 0, &mut batch));
        count += workload.load.len();
        if batch.len() >= LOAD_BATCH_BYTES || id + 1 == workload.ids {
            control.pipeline(LOAD, &batch, std::mem::take(&mut count))?;
            batch.clear();
            progress.show(|| Progress::bar(id as f64 / workload.ids as f64));
            system::check_interrupt()?;
        }
    }
    Ok(())
}

fn load_cluster(server: &Server, options: &Options, workload: &Workload) -> Result<(), Error> {
    let (cluster, mut poll) = (Cluster::discover(server, options)?, new_poll()?);
    let mut router = Router::connect(&cluster, poll.registry(), 0, None, false)?;
    let mut progress = Progress::new(format!("{} on {}: loading", workload.name, server.name));
    let mut source = workload.source(Rng::with_seed(options.seed), 0);
    for id in 0..workload.ids {
        source.id = id;
        for template in &workload.load {
            router.add(0, template.key_word, |output| template.render(&mut source, 0, output));
        }
        if router.batch_bytes() >= LOAD_BATCH_BYTES || id + 1 == workload.ids {
            router.complete(&mut poll, LOAD)?;
            progress.show(|| Progress::bar(id as f64 / workload.ids as f64));
            system::check_interrupt()?;
        }
    }
    Ok(())
}

fn new_poll() -> Result<Poll, Error> {
    Poll::new().map_err(Error::system("create an event loop"))
}

/// Deletes the keys under the workload's prefix, and no others.
pub fn remove(server: &Server, options: &Options, workload: &Workload) -> Result<(), Error> {
    if !workload.has_keys {
        return Ok(());
    } else if !options.cluster {
        let unlink = |control: &mut Control, keys: &[&[u8]]| {
            control.call(REMOVE, &[&[&b"UNLINK"[..]], keys].concat()).map(drop)
        };
        return sweep(server, options, workload, unlink).map(drop);
    }
    // A key may move to a node that has been swept already.
    for _ in 0..MAX_CLUSTER_SWEEPS {
        let (cluster, mut poll) = (Cluster::discover(server, options)?, new_poll()?);
        let mut router = Router::connect(&cluster, poll.registry(), 0, None, false)?;
        let mut unlink = |_: &mut Control, keys: &[&[u8]]| {
            for key in keys {
                router.add(0, 1, |output| output.extend(encode(&[b"UNLINK", key])));
            }
            router.complete(&mut poll, REMOVE)
        };
        let nodes = cluster.nodes();
        let counts = nodes.iter().map(|node| sweep(node, options, workload, &mut unlink));
        if counts.sum::<Result<usize, _>>()? == 0 {
            break;
        }
    }
    Ok(())
}

/// Gives `unlink` the workload's keys on one server, and says how many they were.
fn sweep(
    server: &Server,
    options: &Options,
    workload: &Workload,
    mut unlink: impl FnMut(&mut Control, &[&[u8]]) -> Result<(), Error>,
) -> Result<usize, Error> {
    let mut control = Control::open(server, options)?;
    let mut progress = Progress::new(format!("{} on {}: removing", workload.name, server.name));
    let pattern = prefix_pattern(&workload.prefix);
    let (mut cursor, mut removed) = (b"0".to_vec(), 0);
    loop {
        let scan = [b"SCAN", &cursor[..], b"MATCH", pattern.as_bytes(), b"COUNT", SCAN_COUNT];
        let reply = control.call(REMOVE, &scan)?;
        let (next, keys) = reply.split_first().ok_or_else(|| server.blame(Fault::Malformed))?;
        // What is deleted must not depend on how a server reads the pattern.
        let own = keys.iter().filter(|key| key.starts_with(workload.prefix.as_bytes()));
        let own: Vec<_> = own.map(Vec::as_slice).collect();
        if !own.is_empty() {
            unlink(&mut control, &own)?;
            removed += own.len();
        }
        if next == b"0" {
            return Ok(removed);
        }
        cursor.clone_from(next);
        progress.show(|| format!("{} keys", units::grouped(removed as u64)));
    }
}

fn prefix_pattern(prefix: &str) -> String {
    let escape = |letter| "*?[]\\".contains(letter).then_some('\\').into_iter().chain([letter]);
    prefix.chars().flat_map(escape).chain(['*']).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_prefix_matches_only_itself() {
        assert_eq!(super::prefix_pattern(r"a*[b]?\:"), r"a\*\[b\]\?\\:*");
    }
}
