//! Sockets, threads and the process: the only code that knows about I/O readiness.

mod acceptor;
mod cores;
mod embedded;
mod event_loop;
mod listener;
mod logger;
mod metrics;
pub mod process;
mod running;
mod service;
mod sys;
mod tls;
mod transport;

pub use embedded::Server;
pub use running::{Running, StartError};
