//! Puts a workload's keys on a server, and takes them off again.

use fastrand::Rng;

use crate::control::Control;
use crate::error::{Error, Fault};
use crate::options::Options;
use crate::progress::Progress;
use crate::report::units;
use crate::server::Server;
use crate::system;
use crate::workload::Workload;

/// The replies to this much input fit in the socket's buffers, so a blocking write is safe.
const LOAD_BATCH_BYTES: usize = 128 << 10;
const SCAN_COUNT: &[u8] = b"2000";

pub fn load(server: &Server, options: &Options, workload: &Workload) -> Result<(), Error> {
    // Leftovers would lengthen the lists. A plain template may be meant to read kept keys.
    if !workload.load.is_empty() || workload.roles.len() > 1 {
        remove(server, options, workload)?;
    }
    if workload.load.is_empty() {
        return Ok(());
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
            control.pipeline("load the data", &batch, std::mem::take(&mut count))?;
            batch.clear();
            progress.show(|| Progress::bar(id as f64 / workload.ids as f64));
            system::check_interrupt()?;
        }
    }
    Ok(())
}

/// Deletes the keys under the workload's prefix, and no others.
pub fn remove(server: &Server, options: &Options, workload: &Workload) -> Result<(), Error> {
    const ACTION: &str = "remove the workload's keys";
    if !workload.has_keys {
        return Ok(());
    }
    let mut control = Control::open(server, options)?;
    let mut progress = Progress::new(format!("{} on {}: removing", workload.name, server.name));
    let pattern = prefix_pattern(&workload.prefix);
    let (mut cursor, mut removed) = (b"0".to_vec(), 0);
    loop {
        let scan = [b"SCAN", &cursor[..], b"MATCH", pattern.as_bytes(), b"COUNT", SCAN_COUNT];
        let reply = control.call(ACTION, &scan)?;
        let (next, keys) = reply.split_first().ok_or_else(|| server.blame(Fault::Malformed))?;
        // What is deleted must not depend on how a server reads the pattern.
        let own = keys.iter().filter(|key| key.starts_with(workload.prefix.as_bytes()));
        let unlink: Vec<&[u8]> =
            [&b"UNLINK"[..]].into_iter().chain(own.map(Vec::as_slice)).collect();
        if unlink.len() > 1 {
            control.call(ACTION, &unlink)?;
            removed += unlink.len() - 1;
        }
        if next == b"0" {
            return Ok(());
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
