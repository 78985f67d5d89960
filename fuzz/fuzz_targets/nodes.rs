//! `nodes.conf`. One that is accepted must start a node, and mean the same once that has saved it.

#![no_main]

use sherd::internals::cluster::protocol::{Machine, Options, Time, nodes_file};

fn rewrite(file: &[u8], is_tls: bool) -> Result<String, nodes_file::Damage> {
    let (saved, options) =
        (nodes_file::read(file, is_tls)?, Options { is_tls, ..Options::default() });
    let mut machine = Machine::new(saved, options, Time::default(), fastrand::Rng::with_seed(1));
    let text = machine.nodes_file();
    machine.tick();
    Ok(text)
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let is_tls = data.len() % 2 == 0;
    let Ok(first) = rewrite(data, is_tls) else { return };
    let second = rewrite(first.as_bytes(), is_tls).unwrap();
    // A replica's shard and epoch are its primary's, which a damaged file may not agree with.
    let primaries = |text: &str| {
        Vec::from_iter(text.lines().filter(|it| !it.contains("slave")).map(str::to_owned))
    };
    assert_eq!(primaries(&first), primaries(&second));
});
