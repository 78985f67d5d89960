//! The `redis` table, which is also called `server`.

use log::Level;

use super::libraries::{define, define_text, give_bytes};
use super::vm::{Fault, Native, Outcome, Service, Vm};
use crate::config::Version;

const TO_LOG: i64 = 1;
const TO_REPLICAS: i64 = 2;
const TO_ALL: i64 = TO_LOG | TO_REPLICAS;

const DESTINATIONS: &[(&str, i64)] = &[
    ("REPL_NONE", 0),
    ("REPL_AOF", TO_LOG),
    ("REPL_SLAVE", TO_REPLICAS),
    ("REPL_REPLICA", TO_REPLICAS),
    ("REPL_ALL", TO_ALL),
];

/// A level's number is its position.
const LOG_LEVELS: &[(&str, Level)] = &[
    ("LOG_DEBUG", Level::Trace),
    ("LOG_VERBOSE", Level::Debug),
    ("LOG_NOTICE", Level::Info),
    ("LOG_WARNING", Level::Warn),
];

const SCRIPT_FUNCTIONS: &[(&str, Native)] = &[
    ("call", |vm| vm.serve(Service::Call)),
    ("pcall", |vm| vm.serve(Service::ProtectedCall)),
    ("setresp", |vm| vm.serve(Service::SetProtocol)),
    ("set_repl", |vm| vm.serve(Service::SetReplication)),
    ("acl_check_cmd", |vm| vm.serve(Service::CheckAccess)),
    ("error_reply", |vm| reply_table(vm, push_error_reply)),
    ("status_reply", |vm| reply_table(vm, |vm, text| vm.push_record("ok", text))),
    ("sha1hex", sha1hex),
    // Effects are what is replicated, asked for or not.
    ("replicate_commands", |vm| give_bool(vm, true)),
    // As in Redis when no debugger is attached.
    ("breakpoint", |vm| give_bool(vm, false)),
    ("debug", |_| Ok(0)),
];

pub fn push_for_scripts(vm: Vm, version: Version) {
    push_common(vm, version);
    define(vm, SCRIPT_FUNCTIONS);
    DESTINATIONS.iter().for_each(|&(name, value)| define_number(vm, name, value));
}

/// All that a library can use while it loads.
pub fn push_for_libraries(vm: Vm, version: Version) {
    push_common(vm, version);
    define(vm, &[("register_function", |vm| vm.serve(Service::Register))]);
}

fn push_common(vm: Vm, version: Version) {
    vm.push_table(0, 0);
    define(vm, &[("log", write_log)]);
    (0..).zip(LOG_LEVELS).for_each(|(number, (name, _))| define_number(vm, name, number));
    let parts = version.0.into_iter().map(i64::from);
    define_number(vm, "REDIS_VERSION_NUM", parts.fold(0, |number, part| number << 8 | part));
    define_text(vm, "REDIS_VERSION", &version.to_string());
    define_text(vm, "SERVER_NAME", "sherd");
}

fn define_number(vm: Vm, name: &str, value: i64) {
    vm.push_number(value as f64);
    vm.set_field(-2, name);
}

pub fn give_bool(vm: Vm, value: bool) -> Outcome {
    vm.push_bool(value);
    Ok(1)
}

pub type Digest = [u8; 40];

/// SHA-1 in lower-case hexadecimal.
pub fn digest(bytes: &[u8]) -> Digest {
    let sum = sha1_smol::Sha1::from(bytes).digest().bytes();
    std::array::from_fn(|at| b"0123456789abcdef"[usize::from(sum[at / 2] >> (4 - at % 2 * 4) & 15)])
}

/// redis.sha1hex(text)
fn sha1hex(vm: Vm) -> Outcome {
    if vm.top() != 1 {
        return Err(Fault::reply("ERR wrong number of arguments"));
    }
    give_bytes(vm, digest(vm.bytes(1).unwrap_or_default()))
}

/// redis.error_reply(text), redis.status_reply(text)
fn reply_table(vm: Vm, push: fn(Vm, &[u8])) -> Outcome {
    match vm.string(1).filter(|_| vm.top() == 1) {
        Some(text) => push(vm, text),
        None => vm.push_record("err", "ERR wrong number or type of arguments"),
    }
    Ok(1)
}

/// The first of several words is the error's code.
fn push_error_reply(vm: Vm, text: &[u8]) {
    let text = text.strip_prefix(b"-").unwrap_or(text);
    let code: &[u8] = if text.contains(&b' ') { b"" } else { b"ERR " };
    let mut text = [code, text].concat();
    while text.pop_if(|last| b"\r\n".contains(last)).is_some() {}
    vm.push_record("err", text);
}

/// redis.log(level, text, ...)
fn write_log(vm: Vm) -> Outcome {
    if vm.top() < 2 {
        return Err(Fault::reply("ERR redis.log() requires two arguments or more."));
    }
    let number = vm.integer_argument(1);
    let number =
        number.map_err(|_| Fault::reply("ERR First argument must be a number (log level)."))?;
    let level = usize::try_from(number).ok().and_then(|number| LOG_LEVELS.get(number));
    let &(_, level) = level.ok_or_else(|| Fault::reply("ERR Invalid log level."))?;
    if log::log_enabled!(level) && !vm.shared().is_muted.get() {
        let words: Vec<_> = (2..=vm.top()).filter_map(|position| vm.bytes(position)).collect();
        vm.check_room(words.iter().map(|word| word.len()).sum())?;
        log::log!(level, "{}", String::from_utf8_lossy(&words.join(&b' ')));
    }
    Ok(0)
}
