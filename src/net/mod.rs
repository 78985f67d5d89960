//! Sockets, threads and the process: the only code that knows about I/O readiness.

mod acceptor;
mod balance;
mod bus;
mod cores;
mod embedded;
mod entrances;
mod event_loop;
mod listener;
mod logger;
mod metrics;
mod oom;
mod overseer;
pub mod process;
mod rally;
mod running;
mod service;
mod sys;
mod title;
mod tls;
mod transport;

pub use embedded::Server;
pub use running::{Running, StartError};
