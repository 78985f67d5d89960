//! `AUTH`.

use crate::access::DEFAULT_USER;
use crate::commands::prelude::*;
use crate::server::login::log_in;

pub fn auth(ctx: &mut Ctx, mut args: Args) -> Result {
    let name = match args.len() {
        1 if ctx.server.acl.is_unprotected() => {
            return Err(Error::new(
                "ERR AUTH <password> called without any password configured for the default \
                 user. Are you sure your configuration is correct?",
            ));
        }
        1 => DEFAULT_USER,
        2 => args.next()?,
        _ => return Err(Error::SYNTAX),
    };
    log_in(ctx, args.argv().at(0), name, args.next()?)?;
    ctx.out.ok();
    Ok(())
}
