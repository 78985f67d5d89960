//! What ends a stream from revision 4 on: the messages that it remembers.
//!
//! ```text
//! seconds and messages retained, producer count, then for each producer: its name, a count, and
//! each message with its entry's id; messages ever added, duplicates ever seen
//! ```

use super::encode::Chunk;
use super::fault::{Result, ensure};
use super::source::{Slice, Source};
use crate::collections::stream::{Idempotence, Retention, Stream, StreamId};
use crate::config::RdbDialect;

/// Valkey has no such section, so the two counters alone do not keep a stream from going there.
pub fn must_be_written(stream: &Stream, dialect: RdbDialect) -> bool {
    let idempotence = stream.idempotence();
    match dialect {
        RdbDialect::Redis => stream.uses_idempotence(),
        RdbDialect::Valkey => {
            idempotence.producers().len() > 0 || idempotence.retention() != Retention::DEFAULT
        }
    }
}

pub fn write(out: &mut Chunk, idempotence: &Idempotence) {
    out.length(idempotence.retention().seconds);
    out.length(idempotence.retention().messages);
    out.count(idempotence.producers().len());
    for (name, producer) in idempotence.producers() {
        out.string(name);
        out.count(producer.messages().len());
        for (message, entry) in producer.messages() {
            out.string(message);
            out.length(entry.ms);
            out.length(entry.seq);
        }
    }
    out.length(idempotence.added);
    out.length(idempotence.duplicates);
}

pub fn read(input: &mut Slice, stream: &mut Stream) -> Result {
    let (seconds, messages) = (input.length()?, input.length()?);
    let in_range = Retention::SECONDS.contains(&seconds) && Retention::MESSAGES.contains(&messages);
    ensure(in_range, "a stream's retention of messages is out of range")?;
    stream.set_retention(Retention { seconds, messages });
    input.repeat(|input| {
        let name = input.bytes()?;
        input.repeat(|input| {
            let (message, entry) =
                (input.bytes()?, StreamId::new(input.length()?, input.length()?));
            let is_new = stream.idempotence_mut().remember(&name, &message, entry);
            ensure(is_new, "a stream remembers a message twice")
        })
    })?;
    let counters = (input.length()?, input.length()?);
    if counters != (0, 0) || stream.uses_idempotence() {
        let idempotence = stream.idempotence_mut();
        (idempotence.added, idempotence.duplicates) = counters;
    }
    Ok(())
}

pub fn skip(input: &mut impl Source) -> Result {
    input.skip_lengths(2)?;
    input.repeat(|input| {
        input.skip_string()?;
        input.repeat(|input| input.skip_string().and_then(|()| input.skip_lengths(2)))
    })?;
    input.skip_lengths(2)
}
