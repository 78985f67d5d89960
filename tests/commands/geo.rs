//! The geospatial commands over TCP. The expected figures are Valkey's.

use crate::support::{Client, Server};

fn sicily(test: impl Fn(&mut Client)) {
    for (threads, max_entries) in [(1, "128"), (4, "0")] {
        let server = Server::start(threads, &["--zset-max-listpack-entries", max_entries]);
        let mut client = server.client();
        client.call("GEOADD g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania").is(2);
        test(&mut client);
    }
}

#[test]
fn positions_are_stored_as_geohashes() {
    sicily(|client| {
        client.call("ZSCORE g Palermo").is("3479099956230698");
        client.call("GEOPOS g Palermo").is([["13.36138933897018433", "38.11555639549629859"]]);
        client.call("GEOHASH g Palermo").is(["sqc8b49rny0"]);
        client.call("GEODIST g Palermo Catania").is("166274.1516");
        client.call("GEODIST g Palermo Catania KM").is("166.2742");
        client.call("GEODIST g Palermo Rome").is_nil();
        client.call("GEOADD g XX CH 180 85.05112878 Palermo 0 0 Rome").is(1);
        client.call("GEOPOS g Palermo").is([["180", "85.0511287799999991"]]);
    });
}

#[test]
fn a_bad_position_adds_nothing() {
    sicily(|client| {
        let error = "ERR invalid longitude,latitude pair 181.000000,0.000000";
        client.call("GEOADD g 1 1 good 181 0 bad").is_error(error);
        client.call("ZCARD g").is(2);
    });
}

#[test]
fn searches_select_order_and_store() {
    sicily(|client| {
        let found = client.call("GEORADIUS g 15 37 200 km ASC WITHDIST");
        found.is([["Catania", "56.4413"], ["Palermo", "190.4424"]]);
        client.call("GEORADIUS_RO g 15 37 inf km COUNT 1").is(["Catania"]);
        client.call("GEOSEARCH g FROMMEMBER Palermo BYBOX 400 100 km").is(["Palermo"]);
        client.call("GEOSEARCHSTORE a g FROMLONLAT 15 37 BYBOX 400 400 km DESC COUNT 1").is(1);
        client.call("ZRANGE a 0 -1 WITHSCORES").is(["Palermo", "3479099956230698"]);
        client.call("GEORADIUSBYMEMBER g Catania 1 m STORE b STOREDIST a").is(1);
        client.call("ZRANGE a 0 -1 WITHSCORES").is(["Catania", "0"]);
        client.call("GEORADIUS g 0 0 1 m STORE a").is(0);
        client.call("EXISTS a b").is(0);
        client.call("GEOADD g 179.99 0 west -179.99 0 east").is(2);
        client.call("GEORADIUSBYMEMBER_RO g east 3 km DESC").is(["west", "east"]);
    });
}

#[test]
fn access_rules_tell_the_source_from_the_destination() {
    sicily(|client| {
        client.call("ACL SETUSER maps on nopass +@geo %R~g %W~out").is_ok();
        client.call("AUTH maps any").is_ok();
        client.call("GEORADIUS g 15 37 200 km STORE out").is(2);
        client.call("GEORADIUS g 15 37 200 km STORE out STORE g").is_error("NOPERM");
    });
}
