//! Threads for work on files.

use std::io;

use crate::base::os::thread::{Builder, JoinHandle};
use crate::base::system::affinity;

pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    Builder::new().name(name.into()).spawn(|| {
        affinity::unpin();
        work();
    })
}
