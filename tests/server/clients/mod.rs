//! Unmodified clients, frameworks and tools against Sherd at four threads.
//!
//! `tests/clients/install.sh` installs the Python and Node packages; then run
//! `cargo test --test server clients -- --include-ignored`.

mod frameworks;
mod program;
mod redis_crate;
mod tools;

use crate::support::Server;

fn start_server() -> Server {
    Server::start(4, &[])
}

fn url_of(server: &Server) -> String {
    format!("redis://127.0.0.1:{}", server.port())
}
