//! What `DUMP` gives and `RESTORE` takes: a value, its RDB version and a checksum.

use std::borrow::Cow;

use super::checksum;
use super::decode::Decoder;
use super::encode::Chunk;
use super::fault::{Fault, ensure};
use super::format::{Layout, Version, opcode};
use super::source::{Slice, Source};
use crate::config::RdbDialect;
use crate::config::Settings;
use crate::keyspace::{Value, ValueRef};

#[derive(Debug)]
pub enum PayloadError {
    /// The version is unknown, or the checksum is wrong.
    Footer,
    Value(Fault),
}

pub fn dump(value: ValueRef, dialect: RdbDialect, compress: bool) -> Vec<u8> {
    let mut chunk = Chunk::default();
    chunk.value(None, value, dialect);
    if compress {
        chunk.compress();
    }
    seal(chunk, dialect)
}

/// The same value in a form that every Redis and Valkey since 7.0 loads, if `payload` may not be
/// one and there is one.
pub fn portable(payload: &[u8], value: ValueRef, compress: bool) -> Option<Vec<u8>> {
    let is_old = |payload: &[u8]| {
        let version = payload.iter().rev().skip(size_of::<u64>()).take(size_of::<u16>());
        version.fold(0, |high, &low| high << 8 | u16::from(low))
            <= Version::oldest(RdbDialect::Redis, false).0
    };
    // A stream may have counters that Redis refuses.
    let is_doubtful = !is_old(payload) || matches!(value, ValueRef::Stream(_));
    is_doubtful.then(|| dump(value, RdbDialect::Redis, compress)).filter(|dumped| is_old(dumped))
}

/// What `FUNCTION DUMP` gives.
pub fn dump_libraries(sources: &[Vec<u8>], dialect: RdbDialect) -> Vec<u8> {
    let mut chunk = Chunk::default();
    chunk.libraries(sources);
    seal(chunk, dialect)
}

fn seal(mut chunk: Chunk, dialect: RdbDialect) -> Vec<u8> {
    chunk.raw(&Version::oldest(dialect, chunk.has_field_expiry).0.to_le_bytes());
    let mut bytes = chunk.into_bytes();
    bytes.extend(checksum::extend(0, &bytes).to_le_bytes());
    bytes
}

pub fn restore(payload: &[u8], settings: &Settings) -> Result<Value, PayloadError> {
    let (body, version) = unseal(payload)?;
    decode(body, version, settings).map_err(PayloadError::Value)
}

/// The sources in what `FUNCTION RESTORE` is given.
pub fn restore_libraries(payload: &[u8]) -> Result<Vec<Vec<u8>>, PayloadError> {
    let (mut body, _) = unseal(payload)?;
    let sources = std::iter::from_fn(|| {
        let is_library = body.byte().ok()? == opcode::FUNCTION;
        let source = ensure(is_library, "given type is not a function").and_then(|()| body.bytes());
        Some(source.map(Cow::into_owned).map_err(PayloadError::Value))
    });
    sources.collect()
}

fn unseal(payload: &[u8]) -> Result<(Slice<'_>, Version), PayloadError> {
    let (covered, stated) = payload.split_last_chunk().ok_or(PayloadError::Footer)?;
    let (body, version) = covered.split_last_chunk().ok_or(PayloadError::Footer)?;
    let version = Version(u16::from_le_bytes(*version));
    if !version.is_known() || checksum::extend(0, covered) != u64::from_le_bytes(*stated) {
        return Err(PayloadError::Footer);
    }
    Ok((Slice(body), version))
}

fn decode(mut input: Slice, version: Version, settings: &Settings) -> Result<Value, Fault> {
    let value = Decoder::new(settings).value(Layout::of(input.byte()?, version)?, &mut input)?;
    ensure(input.0.is_empty(), "bytes follow the value").map(|()| value)
}
