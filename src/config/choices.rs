//! Settings whose value is one of a few words.

use super::error::ValueError;
use super::kinds::Kind;

/// One of the words of an enum declared here.
pub struct Choice;

macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $($variant:ident = $word:literal $(| $alias:literal)?),* })*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $name {
            #[default]
            $($variant),*
        }

        impl $name {
            /// The word that selects this value.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word),*
                }
            }
        }

        impl Kind<$name> for Choice {
            fn parse(&self, text: &[u8], _: &$name) -> Result<$name, ValueError> {
                [$(($word, $name::$variant) $(, ($alias, $name::$variant))?),*]
                    .into_iter()
                    .find(|(word, _)| word.as_bytes().eq_ignore_ascii_case(text))
                    .map(|(_, value)| value)
                    .ok_or(ValueError::NotOneOf(&[$($word $(, $alias)?),*]))
            }

            fn show(&self, value: &$name) -> Vec<u8> {
                value.name().into()
            }

            fn syntax(&self) -> String {
                [$($word $(, $alias)?),*].join(", ")
            }
        }
    )*};
}

choices! {
    /// The keys that a script may use besides those that it declares.
    ScriptKeys { Any = "any", Tagged = "tagged" }
    /// What cluster clients are told to connect to.
    EndpointType { Ip = "ip", Hostname = "hostname", Unknown = "unknown-endpoint" }
    /// When the append-only file is synced.
    AppendFsync { EverySec = "everysec", Always = "always", No = "no" }
    /// The channels that a new ACL user may use.
    ChannelDefault { AllChannels = "allchannels", ResetChannels = "resetchannels" }
    /// Which keys make room at `maxmemory`.
    EvictionPolicy {
        VolatileLru = "volatile-lru", VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random", VolatileTtl = "volatile-ttl",
        VolatileLrm = "volatile-lrm", AllKeysLru = "allkeys-lru", AllKeysLfu = "allkeys-lfu",
        AllKeysRandom = "allkeys-random", AllKeysLrm = "allkeys-lrm", NoEviction = "noeviction"
    }
    /// The form of a line of the log.
    LogFormat { Legacy = "legacy", Logfmt = "logfmt", Json = "json" }
    /// The form of the time in it.
    LogTimestampFormat { Legacy = "legacy", Iso8601 = "iso8601", Milliseconds = "milliseconds" }
    /// The least important message that is logged.
    LogLevel {
        Debug = "debug", Verbose = "verbose", Notice = "notice", Warning = "warning",
        Nothing = "nothing"
    }
    /// How the kernel's score for killing the process is set.
    OomScoreAdj { No = "no", Relative = "yes" | "relative", Absolute = "absolute" }
    /// Who may do something risky: nobody, anybody, or clients on this machine.
    Permission { No = "no", Yes = "yes", Local = "local" }
    /// Whether each thread stays on one core.
    PinThreads { Auto = "auto", Yes = "yes", No = "no" }
    /// What a replica does with its primary's snapshot, and with its old data meanwhile.
    DisklessLoad {
        Disabled = "disabled", OnEmptyDb = "on-empty-db", SwapDb = "swapdb", FlushDb = "flushdb",
        FlushBeforeLoad = "flush-before-load"
    }
    /// Where a replayed command that fails is not passed over.
    PropagationErrors { Ignore = "ignore", Panic = "panic", PanicOnReplicas = "panic-on-replicas" }
    /// Whose format holds hash fields that expire, which Redis and Valkey store differently.
    RdbDialect { Redis = "redis", Valkey = "valkey" }
    /// The service manager that is told when the server is ready.
    Supervised { Upstart = "upstart", Systemd = "systemd", Auto = "auto", No = "no" }
    /// The part of the system that syslog files the messages under.
    SyslogFacility {
        User = "user", Local0 = "local0", Local1 = "local1", Local2 = "local2", Local3 = "local3",
        Local4 = "local4", Local5 = "local5", Local6 = "local6", Local7 = "local7"
    }
    /// The field of a client's certificate that names its user.
    TlsAuthClientsUser { CommonName = "CN", Uri = "URI", Off = "off" }
    /// Whether a TLS client must show a certificate.
    TlsAuthClients { No = "no", Yes = "yes", Optional = "optional" }
}

impl EvictionPolicy {
    /// Whether it takes only keys that have an expiry time.
    pub fn is_volatile(self) -> bool {
        self <= Self::VolatileLrm
    }

    pub fn is_random(self) -> bool {
        matches!(self, Self::VolatileRandom | Self::AllKeysRandom)
    }
}

impl super::Settings {
    /// How many keys are compared for each that is evicted.
    pub fn eviction_samples(&self) -> usize {
        if self.maxmemory_policy.is_random() { 1 } else { self.maxmemory_samples }
    }
}

impl Permission {
    /// Whether a client on loopback or the Unix socket (`is_local`), or elsewhere, is allowed.
    pub fn allows(self, is_local: bool) -> bool {
        self == Self::Yes || (self == Self::Local && is_local)
    }
}
