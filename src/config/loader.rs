//! Applies directives, from files and flags alike, in the order that they come.

use std::collections::BTreeSet;
use std::path::Path;

use super::error::{ConfigError, Problem, ValueError, printable};
use super::kinds::path_of;
use super::setting::{Setting, Support};
use super::{Settings, file};
use crate::base::words;

const MAX_INCLUDE_DEPTH: usize = 16;

/// Directives that take a list of words and that CONFIG knows nothing of.
const LIST_DIRECTIVES: [&str; 2] = ["user", "rename-command"];

/// `user name rule ...`
#[derive(Clone, PartialEq, Eq)]
pub struct UserLine {
    pub name: Vec<u8>,
    pub rules: Vec<Vec<u8>>,
}

/// `rename-command name new-name`, both in lower case.
#[derive(Clone, PartialEq, Eq)]
pub struct RenamedCommand {
    pub name: Vec<u8>,
    /// Empty if the command is removed.
    pub new_name: Vec<u8>,
}

pub struct Loader<'a> {
    settings: &'a mut Settings,
    without_effect: BTreeSet<&'static str>,
    /// The first `save` line replaces the default; later ones add to it.
    has_seen_save: bool,
    include_depth: usize,
}

impl<'a> Loader<'a> {
    pub fn new(settings: &'a mut Settings) -> Self {
        Self { settings, without_effect: BTreeSet::new(), has_seen_save: false, include_depth: 0 }
    }

    /// Starts from the settings' preamble, which counts as defaults.
    pub fn with_preamble(settings: &'a mut Settings) -> Result<Self, ConfigError> {
        let preamble = settings.preamble.clone();
        Loader::new(settings).apply_text(&preamble, Path::new("SHERD_DEFAULTS"))?;
        Ok(Self::new(settings))
    }

    pub fn apply_file(&mut self, path: &Path) -> Result<(), ConfigError> {
        self.apply_text(&file::read(path)?, path)
    }

    /// `origin` only names the text in errors.
    pub fn apply_text(&mut self, text: &[u8], origin: &Path) -> Result<(), ConfigError> {
        for (line, number) in file::lines(text).zip(1u64..) {
            self.apply_line(line)
                .map_err(|error| error.at(format_args!("{}:{number}", origin.display())))?;
        }
        Ok(())
    }

    /// A flag's list of words may come as one argument, as in `--user "app on >secret"`.
    pub fn apply_flag(&mut self, name: &[u8], mut values: Vec<Vec<u8>>) -> Result<(), ConfigError> {
        let is_list = LIST_DIRECTIVES.iter().any(|list| name.eq_ignore_ascii_case(list.as_bytes()));
        if let (true, [value]) = (is_list, &values[..]) {
            values = words::split(value).map_err(|_| Problem::UnbalancedQuotes)?;
        }
        self.apply(name, &values)
    }

    /// Checks the settings against each other, and returns the lines to log at start-up.
    pub fn finish(self) -> Result<Vec<String>, ConfigError> {
        if self.settings.aclfile.is_some() && !self.settings.users.is_empty() {
            return Err(Problem::UsersTwice.into());
        }
        let mut notices = Vec::new();
        if !self.without_effect.is_empty() {
            let names = Vec::from_iter(self.without_effect).join(", ");
            notices.push(format!("These settings have no effect in Sherd: {names}"));
        }
        Ok(notices)
    }

    fn apply_line(&mut self, line: &[u8]) -> Result<(), ConfigError> {
        match file::words_of(line)?.split_first() {
            Some((name, values)) => self.apply(name, values),
            None => Ok(()),
        }
    }

    fn apply(&mut self, name: &[u8], values: &[Vec<u8>]) -> Result<(), ConfigError> {
        let refused = |name, reason| {
            let trailing_comment = values.iter().skip(1).any(|word| word.starts_with(b"#"));
            ConfigError::from(Problem::Value { name, reason, trailing_comment })
        };
        match (&name.to_ascii_lowercase()[..], values) {
            (b"include", [pattern]) => self.include(pattern),
            (b"include", _) => Err(refused("include", ValueError::WordCount)),
            (b"user", _) => self.add_user(values).map_err(|reason| refused("user", reason)),
            (b"rename-command", [name, new_name]) => {
                let (name, new_name) = (name.to_ascii_lowercase(), new_name.to_ascii_lowercase());
                self.settings.renamed_commands.push(RenamedCommand { name, new_name });
                Ok(())
            }
            (b"rename-command", _) => Err(refused("rename-command", ValueError::WordCount)),
            (b"loadmodule", _) => Err(Problem::Unsupported("loadmodule").into()),
            (b"sentinel", _) => Err(Problem::Unsupported("sentinel").into()),
            (name, _) => {
                let setting = Setting::find(name).ok_or_else(|| unknown(name))?;
                self.set(setting, values).map_err(|reason| refused(setting.name(), reason))
            }
        }
    }

    fn set(&mut self, setting: &Setting, values: &[Vec<u8>]) -> Result<(), ValueError> {
        if values.is_empty() || (values.len() > 1 && !setting.value.has_many_words()) {
            return Err(ValueError::WordCount);
        }
        if setting.support == Support::NoEffect {
            self.without_effect.insert(setting.name());
        }
        let text = match values {
            // As in Redis, a list that comes as one argument is split, and so unquoted, once more.
            [list] if setting.value.has_many_words() => words::split(list)
                .map_err(|_| ValueError::Invalid("unbalanced quotes"))?
                .join(&b' '),
            _ => values.join(&b' '),
        };
        let adds_save_points = setting.name() == "save"
            && std::mem::replace(&mut self.has_seen_save, true)
            && !text.is_empty();
        if adds_save_points {
            let mut points = std::mem::take(&mut self.settings.save);
            setting.value.set(self.settings, &text)?;
            points.append(&mut self.settings.save);
            self.settings.save = points;
            return Ok(());
        }
        setting.value.set(self.settings, &text)
    }

    fn add_user(&mut self, words: &[Vec<u8>]) -> Result<(), ValueError> {
        let (name, rules) = words.split_first().ok_or(ValueError::WordCount)?;
        if self.settings.users.iter().any(|user| user.name == *name) {
            return Err(ValueError::Invalid("a user can be defined only once"));
        }
        self.settings.users.push(UserLine { name: name.clone(), rules: rules.to_vec() });
        Ok(())
    }

    fn include(&mut self, pattern: &[u8]) -> Result<(), ConfigError> {
        if self.include_depth == MAX_INCLUDE_DEPTH {
            return Err(Problem::IncludesTooDeep.into());
        }
        self.include_depth += 1;
        for path in file::expand(&self.settings.dir.join(path_of(pattern)))? {
            self.apply_file(&path)?;
        }
        self.include_depth -= 1;
        Ok(())
    }
}

fn unknown(name: &[u8]) -> Problem {
    let name = printable(name);
    let known = Setting::all().iter().flat_map(Setting::spellings);
    let nearest = known
        .chain(LIST_DIRECTIVES)
        .chain(["include"])
        .min_by_key(|known| strsim::osa_distance(known, &name))
        .unwrap_or_default();
    Problem::Unknown { name, nearest }
}
