//! What other servers save and Sherd cannot hold: passing over it where no key is lost by that,
//! and naming it otherwise.

use super::fault::{Fault, Result};
use super::source::Source;
use super::version::Version;

/// Passes over a module's own record, and returns the name of its type.
pub fn skip_module_record(input: &mut impl Source) -> Result<String> {
    let name = module_name(input)?;
    skip_module_fields(input).map(|()| name)
}

/// Passes over what modules have attached to the next key. Returns the first class of it that its
/// module does not allow to be left out.
pub fn skip_key_metadata(input: &mut impl Source) -> Result<Option<String>> {
    const MAY_BE_IGNORED: u32 = 1;
    let mut essential = None;
    input.repeat(|input| {
        // Four characters, above five bits of version and three of flags.
        let class = u32::from_le_bytes(input.array()?);
        if class & MAY_BE_IGNORED == 0 {
            essential.get_or_insert_with(|| spell((class >> 8).into(), 4));
        }
        skip_module_fields(input)
    })?;
    Ok(essential.map(|class| format!("which has module metadata of the class {class}")))
}

/// Each field follows a tag that gives its form.
fn skip_module_fields(input: &mut impl Source) -> Result {
    loop {
        match input.length()? {
            0 => return Ok(()),
            1 | 2 => input.skip_lengths(1)?,
            3 => _ = input.advance(size_of::<f32>() as u64)?,
            4 => _ = input.advance(size_of::<f64>() as u64)?,
            5 => input.skip_string()?,
            _ => return Err(Fault::Damaged("a module's data has a field of an unknown kind")),
        }
    }
}

/// What the value that `input` starts with is, if its type is known by name only.
pub fn describe_value(
    code: u8,
    version: Version,
    input: &mut impl Source,
) -> Result<Option<String>> {
    let what = match (code, version) {
        (6 | 7, _) => return Ok(Some(format!("of the module type {}", module_name(input)?))),
        (23, Version::Valkey(_)) => "a path hash",
        (28, Version::Redis(14..)) => "an array",
        (33, Version::Redis(16..)) => "a compressed bitmap",
        (34 | 35, Version::Redis(16..)) => "a set whose members expire",
        (33 | 36, Version::Redis(14..)) => "a GCRA rate limiter",
        _ => return Ok(None),
    };
    Ok(Some(format!("which is {what}")))
}

/// A module type's id is nine characters, above ten bits of version.
fn module_name(input: &mut impl Source) -> Result<String> {
    Ok(spell(input.length()? >> 10, 9))
}

/// Each character has six bits.
fn spell(bits: u64, characters: usize) -> String {
    const ALPHABET: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let character = |index| char::from(ALPHABET[(bits >> (6 * index)) as usize & 63]);
    (0..characters).rev().map(character).collect()
}
