//! The rows of the geospatial commands.

use super::*;

pub const COMMANDS: &[Command] = &[
    command(
        "GEOADD key [NX|XX] [CH] longitude latitude member [longitude latitude member ...]",
        geoadd,
    )
    .about("Adds members at positions, or moves them.")
    .flags(WRITE | GROWS)
    .keys(&[UPDATE]),
    command("GEOPOS key [member ...]", geopos)
        .about("Gives the positions of members.")
        .flags(READONLY)
        .keys(&[READ]),
    command("GEOHASH key [member ...]", geohash)
        .about("Gives the positions of members as standard geohashes.")
        .flags(READONLY)
        .keys(&[READ]),
    command("GEODIST key member1 member2 [M|KM|FT|MI]", geodist)
        .about("Gives the distance between two members.")
        .flags(READONLY)
        .keys(&[READ]),
    command(
        "GEOSEARCH key <FROMMEMBER member|FROMLONLAT longitude latitude> \
         <BYRADIUS radius <M|KM|FT|MI>|BYBOX width height <M|KM|FT|MI>> [ASC|DESC] \
         [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
        geosearch,
    )
    .about("Lists the members in a circle or a box.")
    .flags(READONLY)
    .keys(&[READ]),
    command(
        "GEOSEARCHSTORE destination source <FROMMEMBER member|FROMLONLAT longitude latitude> \
         <BYRADIUS radius <M|KM|FT|MI>|BYBOX width height <M|KM|FT|MI>> [ASC|DESC] \
         [COUNT count [ANY]] [STOREDIST]",
        geosearchstore,
    )
    .about("Stores the members in a circle or a box.")
    .flags(WRITE | GROWS)
    .keys(&[OVERWRITE, READ]),
    command(
        "GEORADIUS key longitude latitude radius <M|KM|FT|MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
         [COUNT count [ANY]] [ASC|DESC] [STORE destination|STOREDIST destination]",
        georadius,
    )
    .about("Lists or stores the members near a position.")
    .flags(WRITE | GROWS)
    .keys(&[READ, OVERWRITE, OVERWRITE])
    .keys_found_by(radius_keys::<6>),
    command(
        "GEORADIUS_RO key longitude latitude radius <M|KM|FT|MI> [WITHCOORD] [WITHDIST] \
         [WITHHASH] [COUNT count [ANY]] [ASC|DESC]",
        georadius_ro,
    )
    .about("Lists the members near a position.")
    .flags(READONLY)
    .keys(&[READ]),
    command(
        "GEORADIUSBYMEMBER key member radius <M|KM|FT|MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
         [COUNT count [ANY]] [ASC|DESC] [STORE destination|STOREDIST destination]",
        georadiusbymember,
    )
    .about("Lists or stores the members near a member.")
    .flags(WRITE | GROWS)
    .keys(&[READ, OVERWRITE, OVERWRITE])
    .keys_found_by(radius_keys::<5>),
    command(
        "GEORADIUSBYMEMBER_RO key member radius <M|KM|FT|MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
         [COUNT count [ANY]] [ASC|DESC]",
        georadiusbymember_ro,
    )
    .about("Lists the members near a member.")
    .flags(READONLY)
    .keys(&[READ]),
];
