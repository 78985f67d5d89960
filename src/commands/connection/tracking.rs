//! The commands of client-side caching.

use crate::commands::prelude::*;
use crate::server::client::state;
use crate::server::tracking::{self, Mode, Options};

pub fn tracking(ctx: &mut Ctx, mut args: Args) -> Result {
    let (switch, mut options, mut prefixes) = (args.next()?, Options::default(), Vec::new());
    let [mut broadcast, mut opt_in, mut opt_out] = [false; 3];
    while let Some(word) = args.optional() {
        if is(word, "redirect") && !args.is_empty() {
            if options.redirect.is_some() {
                return Err(Error::new("ERR A client can only redirect to a single other client"));
            }
            let to = ctx.server.clients.lock().get(&(to_i64(args.next()?)? as u64)).cloned();
            let missing = Error::new("ERR The client ID you want redirect to does not exist");
            options.redirect = Some(to.ok_or(missing)?);
        } else if is(word, "prefix") && !args.is_empty() {
            prefixes.push(args.next()?);
        } else {
            let flags = [
                ("bcast", &mut broadcast),
                ("optin", &mut opt_in),
                ("optout", &mut opt_out),
                ("noloop", &mut options.no_loop),
            ];
            *flags.into_iter().find(|flag| is(word, flag.0)).ok_or(Error::SYNTAX)?.1 = true;
        }
    }
    let new = if is(switch, "on") {
        let old = ctx.server.tracking.options(ctx.client);
        let old_mode = old.as_ref().map(|old| old.mode);
        options.mode = choose_mode(old_mode, [broadcast, opt_in, opt_out], !prefixes.is_empty())?;
        options.prefixes = old.unwrap_or_default().prefixes;
        check_overlaps(&options, &prefixes)?;
        prefixes.extend((broadcast && prefixes.is_empty()).then_some(&b""[..]));
        options.prefixes.extend(prefixes.into_iter().map(Box::from));
        Some((ctx.client.clone(), options))
    } else if is(switch, "off") {
        None
    } else {
        return Err(Error::SYNTAX);
    };
    // A connection that has closed is forgotten by a task that may have run already.
    tracking::set(ctx.server, ctx.client, new.filter(|_| ctx.client.is_connected()));
    ctx.out.ok();
    Ok(())
}

fn choose_mode(old: Option<Mode>, flags: [bool; 3], has_prefix: bool) -> Result<Mode> {
    let [broadcast, opt_in, opt_out] = flags;
    let refusal = if has_prefix && !broadcast {
        "ERR PREFIX option requires BCAST mode to be enabled"
    } else if old.is_some_and(|old| (old == Mode::Broadcast) != broadcast) {
        "ERR You can't switch BCAST mode on/off before disabling tracking for this client, and \
         then re-enabling it with a different mode."
    } else if broadcast && (opt_in || opt_out) {
        "ERR OPTIN and OPTOUT are not compatible with BCAST"
    } else if opt_in && opt_out {
        "ERR You can't specify both OPTIN mode and OPTOUT mode"
    } else if opt_in && old == Some(Mode::OptOut) || opt_out && old == Some(Mode::OptIn) {
        "ERR You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, and \
         then re-enabling it with a different mode."
    } else {
        let modes = flags.into_iter().zip([Mode::Broadcast, Mode::OptIn, Mode::OptOut]);
        return Ok(modes
            .filter_map(|(is_on, mode)| is_on.then_some(mode))
            .next()
            .unwrap_or_default());
    };
    Err(Error::new(refusal))
}

fn check_overlaps(old: &Options, prefixes: &[&[u8]]) -> Result {
    for (index, prefix) in prefixes.iter().enumerate() {
        let existing = old.prefixes.iter().map(|other| ("an existing", &**other));
        let provided = prefixes[index + 1..].iter().map(|&other| ("another provided", other));
        let overlaps =
            |(_, other): &(_, &[u8])| prefix.starts_with(other) || other.starts_with(prefix);
        if let Some((kind, other)) = existing.chain(provided).find(overlaps) {
            let (prefix, other) = (String::from_utf8_lossy(prefix), String::from_utf8_lossy(other));
            return Err(Error::from_text(format!(
                "ERR Prefix '{prefix}' overlaps with {kind} prefix '{other}'. Prefixes for a \
                 single client must not overlap."
            )));
        }
    }
    Ok(())
}

pub fn caching(ctx: &mut Ctx, mut args: Args) -> Result {
    let own_mode = ctx.client.profile.lock().tracking.map(|(mode, _)| mode).ok_or(Error::new(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
         OPTOUT mode enabled",
    ))?;
    let choices = [("yes", (Mode::OptIn, "YES", "OPTIN")), ("no", (Mode::OptOut, "NO", "OPTOUT"))];
    let (mode, word, mode_name) = args.choice(&choices)?;
    if own_mode != mode {
        return Err(Error::from_text(format!(
            "ERR CLIENT CACHING {word} is only valid when tracking is enabled in {mode_name} mode."
        )));
    }
    // In a transaction it holds for the rest of that. Otherwise the connection's loop passes it on.
    ctx.local.is_caching = true;
    ctx.client.set(state::CACHING, ctx.may_block());
    ctx.out.ok();
    Ok(())
}

pub fn getredir(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.int(ctx.client.profile.lock().redirect_id());
    Ok(())
}

pub fn trackinginfo(ctx: &mut Ctx, _: Args) -> Result {
    let options = ctx.server.tracking.options(ctx.client);
    let (mode, is_caching) = (options.as_ref().map(|options| options.mode), ctx.local.is_caching);
    let flags = [
        ("off", mode.is_none()),
        ("on", mode.is_some()),
        ("bcast", mode == Some(Mode::Broadcast)),
        ("optin", mode == Some(Mode::OptIn)),
        ("caching-yes", mode == Some(Mode::OptIn) && is_caching),
        ("optout", mode == Some(Mode::OptOut)),
        ("caching-no", mode == Some(Mode::OptOut) && is_caching),
        ("noloop", options.as_ref().is_some_and(|options| options.no_loop)),
        ("broken_redirect", ctx.client.is(state::REDIRECT_BROKEN)),
    ];
    let (out, flags) = (&mut *ctx.out, flags.iter().filter(|flag| flag.1));
    out.map(3);
    out.bulk("flags");
    out.set(flags.clone().count());
    flags.for_each(|flag| out.bulk(flag.0));
    out.bulk("redirect");
    out.int(ctx.client.profile.lock().redirect_id());
    out.bulk("prefixes");
    out.bulks(options.unwrap_or_default().prefixes.iter());
    Ok(())
}
