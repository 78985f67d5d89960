//! How likely the kernel is to kill this process when memory runs out.

use std::{fs, io};

use parking_lot::Mutex;

use crate::config::{OomScoreAdj, Settings};

const FILE: &str = "/proc/self/oom_score_adj";

/// The score from before the first adjustment, while one is in force.
static ORIGINAL: Mutex<Option<i64>> = Mutex::new(None);

/// Gives the process the score that the settings want for its role.
pub fn adjust(settings: &Settings) -> io::Result<()> {
    let mut original = ORIGINAL.lock();
    let base = match *original {
        Some(score) => score,
        None if settings.oom_score_adj == OomScoreAdj::No => return Ok(()),
        None => fs::read_to_string(FILE)?.trim().parse().map_err(io::Error::other)?,
    };
    let wanted = settings.oom_score_adj_values.0[usize::from(settings.replicaof.is_some())];
    let score = match settings.oom_score_adj {
        OomScoreAdj::No => base,
        OomScoreAdj::Relative => base + wanted,
        OomScoreAdj::Absolute => wanted,
    };
    fs::write(FILE, score.clamp(-1000, 1000).to_string())?;
    *original = Some(base).filter(|_| settings.oom_score_adj != OomScoreAdj::No);
    Ok(())
}
