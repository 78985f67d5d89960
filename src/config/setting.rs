//! What the table says about one setting, and how a setting is found by name.

use std::sync::LazyLock;

use super::error::ValueError;
use super::kinds::Kind;
use super::{Settings, foreign, table};

/// When a setting may change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    AtStart,
    Live,
    /// Live, and its value is kept out of logs.
    Secret,
    /// Live only where `enable-protected-configs` allows.
    Protected,
}

/// What Sherd does about a setting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Support {
    Honoured {
        section: &'static str,
        doc: &'static str,
    },
    /// Accepted and remembered, but it tunes something that Sherd does not have.
    NoEffect,
    /// Only the default is accepted.
    Unsupported,
}

/// A setting's value as text, whatever its type.
pub trait Value: Send + Sync {
    fn set(&self, settings: &mut Settings, text: &[u8]) -> Result<(), ValueError>;
    fn get(&self, settings: &Settings) -> Vec<u8>;
    /// What the value may be, for the manual.
    fn syntax(&self) -> String;
    fn has_many_words(&self) -> bool;
}

pub struct Setting {
    /// The name, then its aliases, with spaces between.
    pub names: &'static str,
    pub default: &'static str,
    pub change: Change,
    pub support: Support,
    pub value: Box<dyn Value>,
}

impl Setting {
    pub fn all() -> &'static [Setting] {
        static ALL: LazyLock<Vec<Setting>> =
            LazyLock::new(|| table::rows().into_iter().chain(foreign::rows()).collect());
        &ALL
    }

    pub fn find(name: &[u8]) -> Option<&'static Setting> {
        let is_name = |known: &str| known.as_bytes().eq_ignore_ascii_case(name);
        Self::all().iter().find(|setting| setting.spellings().any(is_name))
    }

    pub fn name(&self) -> &'static str {
        self.names.split_once(' ').map_or(self.names, |(name, _)| name)
    }

    pub fn spellings(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.names.split(' ')
    }
}

/// A value that lives in a typed field of [`Settings`].
pub struct Field<T, K> {
    pub kind: K,
    pub field: fn(&Settings) -> &T,
    pub field_mut: fn(&mut Settings) -> &mut T,
}

impl<T, K: Kind<T>> Value for Field<T, K> {
    fn set(&self, settings: &mut Settings, text: &[u8]) -> Result<(), ValueError> {
        let field = (self.field_mut)(settings);
        *field = self.kind.parse(text, field)?;
        Ok(())
    }

    fn get(&self, settings: &Settings) -> Vec<u8> {
        self.kind.show((self.field)(settings))
    }

    fn syntax(&self) -> String {
        self.kind.syntax()
    }

    fn has_many_words(&self) -> bool {
        K::MANY_WORDS
    }
}

/// Declares [`Settings`] and its rows together. A row reads
/// `field: Type = "name aliases", "default", kind, change;`.
macro_rules! settings {
    ($($section:literal {$(
        #[doc = $doc:literal]
        $field:ident: $type:ty = $names:literal, $default:literal, $kind:expr, $change:ident;
    )*})*) => {
        /// Everything that flags, the configuration file and CONFIG SET can choose.
        #[derive(Clone)]
        pub struct Settings {
            $($(#[doc = $doc] pub $field: $type,)*)*
            /// The absolute path of the file that was read, which CONFIG REWRITE updates.
            pub config_file: Option<PathBuf>,
            /// The `user` lines, in order.
            pub users: Vec<UserLine>,
            /// The `rename-command` lines, in order.
            pub renamed_commands: Vec<RenamedCommand>,
            /// Where the process started, which a relative `dir` is relative to.
            pub(crate) start_dir: PathBuf,
            /// The lines that were read before the file.
            pub(crate) preamble: Vec<u8>,
            /// The settings whose value the server worked out, and CONFIG REWRITE leaves out.
            pub(crate) derived: BTreeSet<&'static str>,
            /// Counts the times that TLS settings were set, each of which reads the files again.
            pub(crate) tls_revision: u64,
            /// Values given to settings that have no effect, for CONFIG GET.
            pub(crate) remembered: BTreeMap<&'static str, Vec<u8>>,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self {
                    $($($field: Kind::<$type>::parse(&$kind, $default.as_bytes(), &Default::default())
                        .expect("the table's defaults are valid"),)*)*
                    config_file: None,
                    users: Vec::new(),
                    renamed_commands: Vec::new(),
                    start_dir: std::env::current_dir().unwrap_or_default(),
                    preamble: Vec::new(),
                    derived: BTreeSet::new(),
                    tls_revision: 0,
                    remembered: BTreeMap::new(),
                }
            }
        }

        pub(super) fn rows() -> Vec<Setting> {
            vec![$($(Setting {
                names: $names,
                default: $default,
                change: Change::$change,
                support: Support::Honoured { section: $section, doc: $doc.trim_ascii() },
                value: Box::new(Field {
                    kind: $kind,
                    field: |settings| &settings.$field,
                    field_mut: |settings| &mut settings.$field,
                }),
            },)*)*]
        }
    };
}
pub(super) use settings;
