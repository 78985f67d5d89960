//! The append-only file and its manifest. Cutting off a torn tail must lose no command.

#![no_main]

use sherd::internals::commands;
use sherd::internals::formats::aof::Manifest;
use sherd::internals::storage::replay::{Medium, Position, Reader};

type Command = Vec<Vec<u8>>;

/// The commands, and where the whole part ends.
fn read(data: &[u8], part_bytes: usize) -> Option<(Vec<Command>, u64)> {
    let (names, mut commands) = (commands::names(), Vec::new());
    let mut reader = Reader::new(Medium::Log, &names, 16, Position::default());
    for part in data.chunks(part_bytes) {
        let (batch, None) = reader.take_in(part) else { return None };
        let Some(batch) = batch else { continue };
        for command in (0..batch.unit_count()).flat_map(|unit| batch.unit(unit)) {
            commands.push(command.argv.iter().map(<[u8]>::to_vec).collect());
        }
    }
    Some((commands, reader.whole().offset))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some((commands, end)) = read(data, usize::MAX) {
        assert_eq!(read(&data[..end as usize], 7), Some((commands, end)));
    }
    if let Ok(manifest) = Manifest::parse(data) {
        assert_eq!(Manifest::parse(manifest.to_string().as_bytes()), Ok(manifest));
    }
});
