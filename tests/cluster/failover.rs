//! Changes of role.

use crate::support::cluster::Cluster;

#[test]
fn a_manual_failover_swaps_roles_and_keeps_the_data() {
    let cluster = Cluster::start(1, 1, &[]);
    for (round, (old, new)) in [(0, 1), (1, 0)].into_iter().enumerate() {
        cluster[old].call("INCR n").is(round as i64 + 1);
        cluster[new].call("CLUSTER FAILOVER").is_ok();
        cluster[old].wait_to_follow(&cluster[new]);
        cluster.wait_for_agreement();
    }
}
