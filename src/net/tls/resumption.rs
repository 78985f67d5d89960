//! The sessions that clients may resume without a full handshake.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache, StoresServerSessions};

use crate::base::clock;
use crate::config::Settings;

/// Room for the cache's index is taken up front.
const MAX_SESSIONS: usize = 1 << 18;

pub fn configure(config: &mut ServerConfig, settings: &Settings) {
    if !settings.tls_session_caching {
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        return;
    }
    let size = Some(settings.tls_session_cache_size).filter(|&size| size != 0);
    // The cache holds one less than it is told.
    let cache = ServerSessionMemoryCache::new(size.unwrap_or(usize::MAX).min(MAX_SESSIONS) + 1);
    let lifetime_us = settings.tls_session_cache_timeout_seconds * 1_000_000;
    config.session_storage = Arc::new(Expiring { cache, lifetime_us });
}

/// Puts the time of its end after each session.
#[derive(Debug)]
struct Expiring {
    cache: Arc<ServerSessionMemoryCache>,
    lifetime_us: u64,
}

fn if_current(stored: Vec<u8>) -> Option<Vec<u8>> {
    let (session, end_us) = stored.split_last_chunk()?;
    (clock::monotonic_us() < u64::from_ne_bytes(*end_us)).then(|| session.to_vec())
}

impl StoresServerSessions for Expiring {
    fn put(&self, key: Vec<u8>, mut session: Vec<u8>) -> bool {
        session.extend((clock::monotonic_us() + self.lifetime_us).to_ne_bytes());
        self.cache.put(key, session)
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.cache.get(key).and_then(if_current)
    }

    fn take(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.cache.take(key).and_then(if_current)
    }

    fn can_cache(&self) -> bool {
        true
    }
}
