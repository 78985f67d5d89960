//! Sherd is a Redis-compatible, thread-per-core data-structure server.
//!
//! It is mainly a program. As a library, it offers a [`Server`] that runs inside your tests.

mod access;
mod base;
mod cluster;
mod collections;
mod commands;
mod config;
mod engine;
mod formats;
mod keyspace;
mod lua;
mod net;
mod replication;
mod resp;
mod server;
mod storage;

pub use net::{Server, StartError};

/// For the project's own binaries, benchmarks and fuzz targets. Any release may change it.
#[doc(hidden)]
pub mod internals {
    pub use crate::base::*;
    pub use crate::net::process;

    pub mod cluster {
        pub use crate::cluster::*;
    }
    pub mod collections {
        pub use crate::collections::*;
    }
    pub mod commands {
        pub use crate::commands::*;
    }
    pub mod engine {
        pub use crate::engine::*;
    }
    pub mod config {
        pub use crate::config::*;
    }
    pub mod keyspace {
        pub use crate::keyspace::*;
    }
    pub mod formats {
        pub use crate::formats::*;
    }
    pub mod server {
        pub use crate::server::*;
    }
    pub mod storage {
        pub use crate::storage::*;
    }
    pub mod resp {
        pub use crate::resp::*;
    }
}
