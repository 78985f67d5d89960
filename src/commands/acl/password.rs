//! `ACL GENPASS`.

use crate::access::password;
use crate::commands::prelude::*;

const DEFAULT_GENERATED_BITS: i64 = 256;
const MAX_GENERATED_BITS: i64 = 4096;

pub fn genpass(ctx: &mut Ctx, mut args: Args) -> Result {
    let bits = match args.len() {
        0 => DEFAULT_GENERATED_BITS,
        1 => args.i64()?,
        _ => return Err(misused(args)),
    };
    if !(1..=MAX_GENERATED_BITS).contains(&bits) {
        return Err(Error::from_text(format!(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a \
             positive number up to {MAX_GENERATED_BITS}"
        )));
    }
    let password = password::generate(bits as usize);
    ctx.out
        .bulk(password.map_err(|error| Error::from_text(format!("ERR no random bytes: {error}")))?);
    Ok(())
}
