//! What `DUMP` gives and `RESTORE` takes: a value, its RDB version and a checksum.

use std::borrow::Cow;

use super::checksum;
use super::decode::Decoder;
use super::encode::Chunk;
use super::fault::{Fault, ensure};
use super::foreign;
use super::format::{Layout, opcode};
use super::source::{Slice, Source};
use super::template::Templates;
use super::version::Version;
use crate::config::RdbDialect;
use crate::config::Settings;
use crate::keyspace::{Value, ValueRef};

#[derive(Debug)]
pub enum PayloadError {
    /// The checksum is wrong, or the version and the type are both unknown.
    Footer,
    Value(Fault),
}

pub fn dump(value: ValueRef, dialect: RdbDialect, compress: bool) -> Vec<u8> {
    let mut chunk = Chunk::default();
    chunk.value(None, value, dialect);
    if compress {
        chunk.compress();
    }
    seal(chunk)
}

/// The same value in a form that every Redis and Valkey since 7.0 loads, if `payload` may not be
/// one and there is one.
pub fn portable(payload: &[u8], value: ValueRef, compress: bool) -> Option<Vec<u8>> {
    let is_old = |payload: &[u8]| {
        let version = payload.iter().rev().skip(size_of::<u64>()).take(size_of::<u16>());
        version.fold(0, |high, &low| high << 8 | u16::from(low)) <= Version::default().number()
    };
    // A stream may have counters that Redis refuses.
    let is_doubtful = !is_old(payload) || matches!(value, ValueRef::Stream(_));
    is_doubtful.then(|| dump(value, RdbDialect::Redis, compress)).filter(|dumped| is_old(dumped))
}

/// What `FUNCTION DUMP` gives.
pub fn dump_libraries(sources: &[Vec<u8>]) -> Vec<u8> {
    let mut chunk = Chunk::default();
    chunk.libraries(sources);
    seal(chunk)
}

fn seal(mut chunk: Chunk) -> Vec<u8> {
    chunk.raw(&chunk.version.number().to_le_bytes());
    let mut bytes = chunk.into_bytes();
    bytes.extend(checksum::extend(0, &bytes).to_le_bytes());
    bytes
}

pub fn restore(payload: &[u8], settings: &Settings) -> Result<Value, PayloadError> {
    let (body, version) = unseal(payload)?;
    match decode(body, version, settings) {
        Ok(Some(value)) => Ok(value),
        Ok(None) if !version.is_known() => Err(PayloadError::Footer),
        Ok(None) => Err(PayloadError::Value(Fault::Damaged("the value is of an unknown type"))),
        Err(fault) => Err(PayloadError::Value(fault)),
    }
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
    // Redis leaves the checksum out of the payloads that it makes for its log.
    let stated = u64::from_le_bytes(*stated);
    if stated != 0 && stated != checksum::extend(0, covered) {
        return Err(PayloadError::Footer);
    }
    Ok((Slice(body), Version::from_number(u16::from_le_bytes(*version))))
}

/// Gives nothing for a type that is not even known by name.
fn decode(mut input: Slice, version: Version, settings: &Settings) -> Result<Option<Value>, Fault> {
    let refusal = |what| Fault::unsupported(format!("this value, {what}"));
    let code = loop {
        match (input.byte()?, version) {
            (opcode::NO_EVICTION, Version::Redis(16..)) => {}
            (opcode::KEY_METADATA, Version::Redis(13..)) => {
                foreign::skip_key_metadata(&mut input)?.map(refusal).map_or(Ok(()), Err)?;
            }
            (code, _) => break code,
        }
    };
    let Some(layout) = Layout::of(code, version) else {
        return foreign::describe_value(code, version, &mut input)?
            .map(refusal)
            .map_or(Ok(None), Err);
    };
    let value = Decoder::new(settings).value(layout, &mut input, &Templates::default())?;
    ensure(input.0.is_empty(), "bytes follow the value").map(|()| Some(value))
}
