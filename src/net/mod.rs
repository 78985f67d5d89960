//! Sockets, threads and the process: the only code that knows about I/O readiness.

mod acceptor;
mod cores;
mod event_loop;
mod listener;
mod logger;
pub mod process;
mod running;
mod sys;
mod tls;
mod transport;

pub use running::{Running, StartError};
