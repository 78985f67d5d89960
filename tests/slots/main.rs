//! What a cluster's clients meet: redirections, and slots that move while they are in use.

#[allow(dead_code)]
#[path = "../server/clients/program.rs"]
mod program;
#[path = "../support/mod.rs"]
mod support;

mod clients;
mod differential;
mod moving;
mod reshard;
mod scripts;
