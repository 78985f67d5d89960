//! Why a rule cannot be applied.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleError {
    Syntax,
    UnknownCommand,
    ArgumentOfSubcommand,
    KeyAfterAll,
    ChannelAfterAll,
    NoSuchPassword,
    BadHash,
    Databases,
}

impl fmt::Display for RuleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let after_all = |what: &str, list: &str| {
            format!(
                "Adding a pattern after the * pattern (or the 'all{what}' flag) is not valid and \
                 does not have any effect. Try 'reset{what}' to start with an empty list of {list}"
            )
        };
        f.write_str(match self {
            Self::Syntax => "Syntax error",
            Self::UnknownCommand => "Unknown command or category name in ACL",
            Self::ArgumentOfSubcommand => "Allowing first-arg of a subcommand is not supported",
            Self::KeyAfterAll => return f.write_str(&after_all("keys", "patterns")),
            Self::ChannelAfterAll => return f.write_str(&after_all("channels", "channels")),
            Self::NoSuchPassword => {
                "The password you are trying to remove from the user does not exist"
            }
            Self::BadHash => {
                "The password hash must be exactly 64 characters and contain only lowercase \
                 hexadecimal characters"
            }
            Self::Databases => "Rules for databases are unsupported by Sherd",
        })
    }
}

/// Why a list of rules cannot be applied, with the rule at fault.
#[derive(Debug, PartialEq, Eq)]
pub enum RulesError {
    UnclosedSelector(Vec<u8>),
    Rule(Vec<u8>, RuleError),
}

/// Whether a name or pattern would not stay one word in an ACL file or in `CLIENT LIST`.
pub fn breaks_words(text: &[u8]) -> bool {
    text.iter().any(|byte| b" \t\n\x0b\x0c\r\0".contains(byte))
}
