//! The append-only file and its manifest. Cutting off a torn tail must lose no command.

#![no_main]

use sherd::internals::formats::aof::{Batch, Manifest, Reader};

type Command = Vec<Vec<u8>>;

/// The commands, and where the whole part ends.
fn read(data: &[u8]) -> Option<(Vec<Command>, u64)> {
    let (mut reader, mut commands) = (Reader::new(data, 0), Vec::new());
    loop {
        let batches = reader.next_batches().ok()?;
        if batches.is_empty() {
            return Some((commands, reader.whole_bytes()));
        }
        for (_, argv) in batches.iter().flat_map(Batch::commands) {
            assert!(!argv.is_empty());
            commands.push(argv.iter().map(<[u8]>::to_vec).collect());
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some((commands, end)) = read(data) {
        assert_eq!(read(&data[..end as usize]), Some((commands, end)));
    }
    if let Ok(manifest) = Manifest::parse(data) {
        assert_eq!(Manifest::parse(manifest.to_string().as_bytes()), Ok(manifest));
    }
});
