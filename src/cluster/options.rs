//! The settings of cluster mode: which go together, and what they mean to the protocol.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::protocol::nodes_file::BUS_PORT_OFFSET;
use super::protocol::{Address, Labels, Options, is_label, is_nickname};
use crate::config::Settings;

/// Checks the settings at the start, and gives the port that the bus is to listen on. With
/// `any_port` that is 0, for the system to choose, unless `cluster-port` is set.
pub fn bus_port(settings: &Settings, any_port: bool) -> Result<u16, String> {
    let (name, port) = match settings.tls_cluster {
        true => ("tls-port", settings.tls_port),
        false => ("port", settings.port),
    };
    if settings.cluster_emulation {
        return Err("cluster-enabled and cluster-emulation cannot both be yes".into());
    } else if settings.replicaof.is_some() {
        return Err("replicaof is not allowed in cluster mode: use CLUSTER REPLICATE".into());
    } else if port == 0 && (settings.tls_port == 0 || settings.cluster_port == 0) {
        return Err(format!("cluster-enabled needs a {name}"));
    }
    check_live(settings)?;
    match settings.cluster_port {
        0 if any_port => Ok(0),
        0 => port.checked_add(BUS_PORT_OFFSET).ok_or_else(|| {
            format!("The cluster's bus cannot be at {name} + {BUS_PORT_OFFSET}: set cluster-port")
        }),
        bus_port => Ok(bus_port),
    }
}

pub fn check_live(settings: &Settings) -> Result<(), String> {
    let Labels { hostname, nickname, client_ipv4, client_ipv6, .. } = labels(settings);
    let ip = settings.cluster_announce_ip.as_deref().unwrap_or_default();
    Err(if settings.cluster_bus_port_protected_mode && !settings.tls_cluster {
        "cluster-bus-port-protected-mode needs tls-cluster, without which the bus lets anyone in"
    } else if ip.len() > Address::MAX_IP_BYTES {
        "Hostnames for cluster-announce-ip must be less than 46 characters"
    } else if !is_label(hostname.as_bytes()) {
        "Hostnames must be less than 256 characters"
    } else if !is_nickname(&nickname) {
        "Announced human node name contained invalid character"
    } else if !client_ipv4.is_empty() && client_ipv4.parse::<Ipv4Addr>().is_err() {
        "Invalid IPv4 address"
    } else if !client_ipv6.is_empty() && client_ipv6.parse::<Ipv6Addr>().is_err() {
        "Invalid IPv6 address"
    } else {
        return Ok(());
    }
    .into())
}

fn labels(settings: &Settings) -> Labels {
    let nickname = settings.cluster_announce_human_nodename.as_deref().unwrap_or_default();
    Labels {
        hostname: settings.cluster_announce_hostname.clone().unwrap_or_default(),
        nickname: String::from_utf8_lossy(nickname).into_owned(),
        client_ipv4: settings.cluster_announce_client_ipv4.clone().unwrap_or_default(),
        client_ipv6: settings.cluster_announce_client_ipv6.clone().unwrap_or_default(),
        client_port: settings.cluster_announce_client_port,
        client_tls_port: settings.cluster_announce_client_tls_port,
    }
}

pub fn from_settings(settings: &Settings, bus_port: u16) -> Options {
    let either = |announced, real| if announced == 0 { real } else { announced };
    let timeout = settings.cluster_node_timeout_ms;
    let factor = settings.cluster_replica_validity_factor;
    let ping_period = settings.repl_ping_replica_period_seconds * 1000;
    Options {
        address: Address {
            ip: settings.cluster_announce_ip.clone().unwrap_or_default(),
            port: either(settings.cluster_announce_port, settings.port),
            tls_port: either(settings.cluster_announce_tls_port, settings.tls_port),
            bus_port: either(settings.cluster_announce_bus_port, bus_port),
        },
        labels: labels(settings),
        is_tls: settings.tls_cluster,
        node_timeout: timeout,
        ping_interval: match settings.cluster_ping_interval_ms {
            0 => timeout / 2,
            interval => interval,
        },
        ban_time: settings.cluster_blacklist_ttl_seconds.saturating_mul(1000),
        manual_failover_timeout: settings.cluster_manual_failover_timeout_ms,
        max_data_age: (factor > 0)
            .then(|| timeout.saturating_mul(factor).saturating_add(ping_period)),
        never_fails_over: settings.cluster_replica_no_failover,
        needs_full_coverage: settings.cluster_require_full_coverage,
        allows_replica_migration: settings.cluster_allow_replica_migration,
        migration_barrier: settings.cluster_migration_barrier,
    }
}
