//! Reading and changing settings by name: CONFIG GET, CONFIG SET and the embedding API.

use super::Settings;
use super::error::{ConfigError, SetError, ValueError, printable};
use super::loader::Loader;
use super::setting::{Change, Setting};
use crate::base::glob;

/// Whether the value of this setting must stay out of the log, SLOWLOG and MONITOR.
pub fn is_sensitive(name: &[u8]) -> bool {
    Setting::find(name).is_some_and(|setting| setting.change == Change::Secret)
}

impl Settings {
    /// Whether clients are told that this is a node of a cluster.
    pub fn answers_as_cluster(&self) -> bool {
        self.cluster_enabled || self.cluster_emulation
    }

    /// Every name and alias that matches one of the glob patterns, once, with its value.
    pub fn get(&self, patterns: &[&[u8]]) -> Vec<(String, Vec<u8>)> {
        let mut found = Vec::new();
        for setting in Setting::all() {
            for name in setting.spellings() {
                let matches =
                    |pattern: &&&[u8]| glob::matches_ignoring_case(pattern, name.as_bytes());
                if let Some(pattern) = patterns.iter().find(matches) {
                    // A name that was asked for outright comes back in the client's letter case.
                    let is_exact = pattern.eq_ignore_ascii_case(name.as_bytes());
                    let name = if is_exact { printable(pattern) } else { name.to_owned() };
                    found.push((name, setting.value.get(self)));
                }
            }
        }
        found
    }

    /// A copy with all of the changes made. `is_local` matters to `enable-protected-configs`.
    pub fn with_changes_from(
        &self,
        pairs: &[(&[u8], &[u8])],
        is_local: bool,
    ) -> Result<Settings, SetError> {
        let targets = self.changeable(pairs, is_local)?;
        let mut changed = self.clone();
        for (setting, (name, value)) in targets.into_iter().zip(pairs) {
            let refused = |reason| refusal(&name.to_ascii_lowercase(), reason);
            setting.value.set(&mut changed, value).map_err(refused)?;
            changed.derived.remove(setting.name());
            changed.tls_revision += u64::from(setting.name().starts_with("tls-"));
        }
        if changed.dir != self.dir && !changed.dir.is_dir() {
            return Err(refusal(b"dir", ValueError::Invalid("No such file or directory")));
        }
        Ok(changed)
    }

    /// Sets any setting, as `--name value` would on a command line of its own.
    pub fn set_at_start(&mut self, name: &str, value: &str) -> Result<(), ConfigError> {
        Loader::new(self).apply_flag(name.as_bytes(), vec![value.into()])
    }

    /// Valkey checks every name before it looks at any value.
    fn changeable(
        &self,
        pairs: &[(&[u8], &[u8])],
        is_local: bool,
    ) -> Result<Vec<&'static Setting>, SetError> {
        let mut targets = Vec::new();
        for (index, (name, _)) in pairs.iter().enumerate() {
            let setting =
                Setting::find(name).ok_or_else(|| SetError::Unknown { name: printable(name) })?;
            let repeated = pairs[..index].iter().any(|(seen, _)| seen.eq_ignore_ascii_case(name));
            match setting.change {
                Change::AtStart => return Err(refusal(name, ValueError::Immutable)),
                Change::Protected if !self.enable_protected_configs.allows(is_local) => {
                    return Err(refusal(name, ValueError::Protected));
                }
                _ if repeated => return Err(refusal(name, ValueError::Duplicate)),
                _ => targets.push(setting),
            }
        }
        Ok(targets)
    }
}

fn refusal(name: &[u8], reason: ValueError) -> SetError {
    SetError::Refused { name: printable(name), reason }
}
