//! The rows of the HyperLogLog commands.

use super::*;

pub const COMMANDS: &[Command] = &[
    command("PFADD key [element ...]", pfadd)
        .about("Shows elements to a counter.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[INSERT]),
    command("PFCOUNT key [key ...]", pfcount)
        .about("Estimates how many distinct elements some counters have seen.")
        .flags(READONLY | MAY_WRITE)
        .keys(&[READ | REARRANGE]),
    command("PFMERGE destination [source ...]", pfmerge)
        .about("Adds to a counter all that others have seen.")
        .flags(WRITE | GROWS)
        .keys(&[READ | INSERT, READ]),
    command("PFDEBUG subcommand key", debug::pfdebug)
        .about(
            "Shows or changes how a counter is stored: `ENCODING`, `DECODE`, `GETREG`, `TODENSE`.",
        )
        .flags(WRITE | GROWS | ADMIN)
        .keys(&[READ | REARRANGE]),
    command("PFSELFTEST", debug::pfselftest)
        .about("Checks the counters' packing and accuracy.")
        .flags(ADMIN),
];
