//! Settings. One table yields the flags, the configuration file, CONFIG, `--help` and the manual.

mod choices;
pub mod command_line;
mod compound;
mod error;
mod file;
mod foreign;
mod generate;
mod kinds;
mod loader;
mod manual;
pub mod notify;
mod preload;
mod process;
mod rewrite;
mod runtime;
mod setting;
mod table;
#[cfg(test)]
mod tests;

pub use choices::{
    AppendFsync, ChannelDefault, DisklessLoad, EndpointType, EvictionPolicy, LogFormat, LogLevel,
    LogTimestampFormat, OomScoreAdj, Permission, PinThreads, PropagationErrors, RdbDialect,
    ScriptKeys, Supervised, SyslogFacility, TlsAuthClients, TlsAuthClientsUser,
};
pub use compound::{
    BindAddress, ClientMemoryLimit, OutputBufferLimit, OutputBufferLimits, PrimaryAddress,
    SavePoint, TlsProtocols,
};
pub use error::{ConfigError, SetError};
pub use kinds::host_name;
pub use loader::{RenamedCommand, UserLine};
pub use preload::Preload;
pub use process::{ShutdownOptions, Version};
pub use rewrite::{RewriteError, rewrite};
pub use runtime::is_sensitive;
pub use table::{MAX_THREADS, Settings};
