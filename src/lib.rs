//! Sherd is a Redis-compatible, thread-per-core data-structure server.

mod base;
mod collections;
mod config;
