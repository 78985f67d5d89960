//! Values that concern the process: its title, cores, signals and standing with the kernel.

use std::fmt::{self, Display, Formatter};

use super::compound::{Words, joined, words_of};
use super::error::ValueError;
use super::kinds::Kind;
use crate::base::integer::parse_i64;

/// A value of one word, in the syntax that belongs to one of the types declared here.
pub struct Word;

/// How to stop: the options of `SHUTDOWN`, which a setting also gives to each signal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ShutdownOptions {
    /// Save even without save points.
    pub save: bool,
    pub no_save: bool,
    /// Stop even if data is lost by it.
    pub force: bool,
    /// Do not wait for replicas.
    pub now: bool,
}

impl Kind<ShutdownOptions> for Words {
    const MANY_WORDS: bool = true;

    fn parse(&self, text: &[u8], _: &ShutdownOptions) -> Result<ShutdownOptions, ValueError> {
        const UNKNOWN: ValueError =
            ValueError::NotOneOf(&["default", "save", "nosave", "now", "force"]);
        let mut options = ShutdownOptions::default();
        for word in text.to_ascii_lowercase().split(|&byte| byte == b' ') {
            match word {
                b"default" => {}
                b"save" => options.save = true,
                b"nosave" => options.no_save = true,
                b"now" => options.now = true,
                b"force" => options.force = true,
                _ => return Err(UNKNOWN),
            }
        }
        let both = "shutdown options SAVE and NOSAVE can't be used simultaneously";
        if options.save && options.no_save { Err(ValueError::Invalid(both)) } else { Ok(options) }
    }

    fn show(&self, &ShutdownOptions { save, no_save, force, now }: &ShutdownOptions) -> Vec<u8> {
        let none = !(save || no_save || now || force);
        let words = [
            ("default", none),
            ("save", save),
            ("nosave", no_save),
            ("now", now),
            ("force", force),
        ];
        joined(words.iter().filter(|word| word.1).map(|word| word.0.to_owned()))
    }

    fn syntax(&self) -> String {
        "default, or any of save, nosave, now, force".into()
    }
}

/// For a primary, a replica, and the child processes that only Redis has.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct OomScores(pub [i64; 3]);

impl Kind<OomScores> for Words {
    const MANY_WORDS: bool = true;

    fn parse(&self, text: &[u8], _: &OomScores) -> Result<OomScores, ValueError> {
        const RANGE: &str =
            "Invalid oom-score-adj-values, elements must be between -2000 and 2000.";
        let score = |word| parse_i64(word).filter(|score| (-2000..=2000).contains(score));
        match words_of(text).into_iter().map(score).collect::<Vec<_>>()[..] {
            [Some(primary), Some(replica), Some(child)] => Ok(OomScores([primary, replica, child])),
            [_, _, _] => Err(ValueError::Invalid(RANGE)),
            _ => Err(ValueError::WordCount),
        }
    }

    fn show(&self, scores: &OomScores) -> Vec<u8> {
        joined(scores.0.iter().map(i64::to_string))
    }

    fn syntax(&self) -> String {
        "primary replica child".into()
    }
}

/// Cores in the notation of `taskset`, such as `0-7:2,9`. An empty list restricts nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct CoreList {
    text: String,
    pub cores: Vec<usize>,
}

impl Kind<CoreList> for Word {
    fn parse(&self, text: &[u8], _: &CoreList) -> Result<CoreList, ValueError> {
        const MAX_CORES: usize = 1024;
        const INVALID: ValueError = ValueError::Invalid("argument must list cores, as in 0-7:2,9");
        let range = |item: &str| {
            let (span, step) = item.split_once(':').unwrap_or((item, "1"));
            let (first, last) = span.split_once('-').unwrap_or((span, span));
            let [first, last, step] = [first, last, step].map(|n| n.trim().parse::<usize>().ok());
            let (first, last, step) = (first?, last?, step?);
            (first <= last && step > 0).then(|| (first..=last.min(MAX_CORES - 1)).step_by(step))
        };
        let text = str::from_utf8(text).map_err(|_| INVALID)?;
        let mut listed = [false; MAX_CORES];
        for item in text.split_terminator(',') {
            range(item).ok_or(INVALID)?.for_each(|core| listed[core] = true);
        }
        Ok(CoreList { text: text.into(), cores: (0..MAX_CORES).filter(|&n| listed[n]).collect() })
    }

    fn show(&self, list: &CoreList) -> Vec<u8> {
        list.text.clone().into()
    }

    fn syntax(&self) -> String {
        "cores".into()
    }
}

/// The process's title, with variables in braces.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TitleTemplate(String);

impl TitleTemplate {
    pub const VARIABLES: [&str; 7] =
        ["title", "listen-addr", "server-mode", "port", "tls-port", "unixsocket", "config-file"];

    /// `values` are those of [`Self::VARIABLES`]. A template that was parsed always expands.
    pub fn expand(&self, values: [&str; 7]) -> Option<String> {
        let (mut title, mut rest) = (String::new(), &self.0[..]);
        while let Some((before, after)) = rest.split_once('{') {
            let (value, after) = match after.strip_prefix('{') {
                Some(after) => ("{", after),
                None => {
                    let (name, after) = after.split_once('}')?;
                    (values[Self::VARIABLES.iter().position(|known| *known == name)?], after)
                }
            };
            title.extend([before, value]);
            rest = after;
        }
        Some((title + rest).trim().to_owned())
    }
}

impl Kind<TitleTemplate> for Word {
    fn parse(&self, text: &[u8], _: &TitleTemplate) -> Result<TitleTemplate, ValueError> {
        let template = TitleTemplate(String::from_utf8_lossy(text).into_owned());
        match template.expand(TitleTemplate::VARIABLES) {
            Some(title) if !title.is_empty() => Ok(template),
            _ => {
                Err(ValueError::Invalid("template format is invalid or contains unknown variables"))
            }
        }
    }

    fn show(&self, template: &TitleTemplate) -> Vec<u8> {
        template.0.clone().into()
    }

    fn syntax(&self) -> String {
        "text".into()
    }
}

/// A version of Redis: major, minor and patch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Version(pub [u8; 3]);

impl Display for Version {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [major, minor, patch] = self.0;
        write!(f, "{major}.{minor}.{patch}")
    }
}

impl Kind<Version> for Word {
    fn parse(&self, text: &[u8], _: &Version) -> Result<Version, ValueError> {
        let parts = text.split(|&byte| byte == b'.').map(|part| parse_i64(part)?.try_into().ok());
        let parts = parts.collect::<Option<Vec<u8>>>().and_then(|parts| parts.try_into().ok());
        parts.map(Version).ok_or(ValueError::Invalid("argument must be a version, such as 8.2.0"))
    }

    fn show(&self, version: &Version) -> Vec<u8> {
        version.to_string().into()
    }

    fn syntax(&self) -> String {
        "version".into()
    }
}
