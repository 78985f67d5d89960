//! Lua scripts and functions.

mod plans;
mod threads;

use crate::support::{Client, Reply, Server, for_each_placement};

const LIBRARY: &str = "#!lua name=jobs
redis.register_function('push', function(keys, args) return redis.call('RPUSH', keys[1], args[1]) end)
redis.register_function('wipe', function() return redis.call('FLUSHALL') end)";

fn eval(client: &mut Client, script: &str) -> Reply {
    client.call(["EVAL", script, "0"])
}

#[track_caller]
fn fails_with(client: &mut Client, script: &str, part: &str) {
    let reply = eval(client, script);
    assert!(reply.failed() && format!("{reply:?}").contains(part), "{script}: {reply:?}");
}

#[test]
fn a_script_builds_its_key_names_and_wakes_waiters_afterwards() {
    for_each_placement(|server, prefix| {
        let (mut client, mut waiter) = (server.client(), server.client());
        client.call(format!("SET {prefix}name {prefix}q")).is_ok();
        waiter.send(format!("BLPOP {prefix}q 0"));
        client.wait_for_blocked(1);
        let script = "local q = redis.call('GET', KEYS[1])
            redis.call('LPUSH', q, 'a') return redis.call('LPUSH', q, 'b')";
        client.call(["EVAL", script, "1", &format!("{prefix}name")]).is(2);
        waiter.read().is([format!("{prefix}q"), "b".into()]);
    });
}

#[test]
fn scripts_are_atomic_across_shards() {
    let server = Server::start(4, &[]);
    let script = "local n = redis.call('INCR', 'a')
        for i = 1, 8 do assert(redis.call('INCR', 'k' .. i) == n) end";
    std::thread::scope(|scope| {
        for mut client in [server.client(), server.client(), server.client()] {
            scope.spawn(move || {
                for _ in 0..100 {
                    eval(&mut client, script).is_nil();
                    let values = client.call("MGET a k1 k4 k8").texts();
                    assert!(values.iter().all(|value| *value == values[0]), "{values:?}");
                }
            });
        }
    });
    server.client().call("GET k8").is("300");
}

#[test]
fn the_libraries_give_what_they_give_in_redis() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    for (expression, expected) in [
        ("'k' .. cjson.decode('5')", "k5"),
        ("redis.call('ECHO', 2^53 - 1) .. ' ' .. redis.call('ECHO', 0.1)", "9007199254740991 0.1"),
        ("cjson.encode({1, nil, {}, 'a/\\1', 1e15, 0.1})", r#"[1,null,{},"a\/\u0001",1e+15,0.1]"#),
        (r#"cjson.decode('{"a":["\\ud83d\\ude00\\n"]}').a[1]"#, "😀\n"),
        (
            "cjson.encode(cmsgpack.unpack(cmsgpack.pack({{a = -33}, 1.5, true})))",
            r#"[{"a":-33},1.5,true]"#,
        ),
        (
            "(function(json) json.decode_array_with_array_mt(true)
                return json.encode(json.decode('[[],{},[1]]')) end)(cjson.new())",
            "[[],{},[1]]",
        ),
        ("table.concat({cmsgpack.unpack_one('\\1\\2')}, ' ')", "1 1"),
        (
            "table.concat({struct.unpack('>hBc0', struct.pack('>hBc0', -2, 2, 'ab'))}, ' ')",
            "-2 ab 6",
        ),
        ("bit.tohex(bit.bxor(bit.lshift(1, 31), 255), -8)", "800000FF"),
        ("(function() math.randomseed(10) return math.random() .. '' end)()", "0.87885112309775"),
        ("select(2, pcall(redis.call, 'nope'))", "ERR Unknown Redis command called from script"),
    ] {
        eval(&mut client, &format!("return {expression}")).is(expected);
    }
}

#[test]
fn decoders_survive_any_input_and_round_trip() {
    let seed = 6;
    println!("seed {seed}");
    let (server, mut rng) = (Server::start(1, &[]), fastrand::Rng::with_seed(seed));
    let script = "local text, n = ARGV[1], tonumber(ARGV[2])
        pcall(cjson.decode, text) pcall(cmsgpack.unpack, text)
        pcall(struct.unpack, text, text) pcall(struct.size, text)
        local packed, json = cmsgpack.unpack(cmsgpack.pack({text, n})), cjson.decode(cjson.encode({text}))
        return packed[1] == text and packed[2] == n and json[1] == text
            and cjson.encode(n) == string.format('%.14g', n)";
    let alphabet = b"{}[]\",:\\u0189dxe.-+ tcis!<\0\x91\x81\xa1\xc0\xcb\xd3\xdd\xdf";
    let mut client = server.client();
    for _ in 0..1500 {
        let text: Vec<u8> = (0..rng.usize(..12)).filter_map(|_| rng.choice(*alphabet)).collect();
        let number = format!("{}e{}", rng.i64(..) >> rng.u32(..64), rng.i32(-8..3));
        client.call([b"EVAL", script.as_bytes(), b"0", &text, number.as_bytes()]).is(1);
    }
}

#[test]
fn a_script_cannot_leave_the_sandbox_or_change_it() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    for name in "io debug package require dofile loadfile getfenv setfenv newproxy".split(' ') {
        fails_with(&mut client, &format!("return {name}"), "nonexistent global variable");
    }
    for script in [
        "x = 1",
        "redis.call = nil",
        "rawset(_G, 'x', 1)",
        "table.insert(string, 1)",
        "setmetatable(cjson, {})",
        "getmetatable(_G).__index = {}",
        "getmetatable('').__index.rep = nil",
        "select(2, pairs(math)).pi = 3",
        "loadstring('x = 1')()",
        "coroutine.wrap(function() x = 1 end)()",
    ] {
        fails_with(&mut client, script, "Attempt to modify a readonly table");
    }
    eval(&mut client, "return os.execute").is_nil();
    eval(&mut client, "return type(loadstring(string.dump(function() end)))").is("nil");
    eval(&mut client, "\x1bLua").is_error("ERR Error compiling script");
}

#[test]
fn depth_is_an_error() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    for (script, part) in [
        ("local function f() return 1 + f() end return f()", "stack overflow"),
        ("local function f() return (('a'):gsub('a', f)) end return f()", "stack overflow"),
        ("return cjson.decode(('['):rep(1e5))", "too many nested"),
        (
            "local j, t = cjson.new(), {} j.encode_max_depth(1e9) t[1] = t return j.encode(t)",
            "nesting",
        ),
        ("return cmsgpack.unpack(('\\145'):rep(1e5))", "nested"),
        ("return ('a'):rep(3e5):find(('a?'):rep(3e5))", "pattern too complex"),
        ("return unpack({}, -2^31, 2^31 - 1)", "too many results"),
    ] {
        fails_with(&mut client, script, part);
    }
}

#[test]
fn memory_is_limited_and_comes_back() {
    let server = Server::start(1, &["--lua-memory-limit", "4mb"]);
    let mut client = server.client();
    client.call("SETRANGE big 5000000 x").is(5_000_001);
    for script in [
        "local t = {} while true do t[#t + 1] = {} end",
        "return ('x'):rep(1e7)",
        "return #redis.call('GET', 'big')",
        "local t = {('x'):rep(1e4)} for i = 1, 14 do t = {t, t} end return cjson.encode(t)",
        "local t = {('x'):rep(1e4)} for i = 1, 14 do t = {t, t} end return cmsgpack.pack(t)",
    ] {
        fails_with(&mut client, script, "not enough memory");
        eval(&mut client, "return #('x'):rep(5e5)").is(500_000);
    }
}

#[test]
fn functions_and_effects_survive_a_restart() {
    let mut server = Server::start(4, &["--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = server.client();
    client.call(["FUNCTION", "LOAD", LIBRARY]).is("jobs");
    client.call("FCALL PUSH 1 q a").is(1);
    let script = "redis.call('SELECT', 1) redis.call('SET', 'logged', 1)
        redis.set_repl(redis.REPL_NONE) redis.call('SET', 'unlogged', 1)";
    eval(&mut client, script).is_nil();
    client.call("KEYS *").is(["q"]);
    server.restart();
    let mut client = server.client();
    client.call("FCALL push 1 q b").is(2);
    client.call("SELECT 1").is_ok();
    client.call("KEYS *").is(["logged"]);
}

#[test]
fn a_function_may_cause_a_snapshot() {
    let server = Server::start(4, &["--save", "3600 1"]);
    let mut client = server.client();
    client.call(["FUNCTION", "LOAD", LIBRARY]).is("jobs");
    client.call("FCALL wipe 0").is_ok();
}

#[test]
fn libraries_are_restored_whole_or_not_at_all() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.call(["FUNCTION", "LOAD", LIBRARY]).is("jobs");
    let dump = client.call("FUNCTION DUMP");
    let restore = |policy: &'static [u8]| [b"FUNCTION", &b"RESTORE"[..], dump.bytes(), policy];
    client.call(restore(b"APPEND")).is_error("ERR Library jobs already exists");
    client.call("FUNCTION DELETE jobs").is_ok();
    let rival = "#!lua name=rival\nredis.register_function('wipe', function() return 7 end)";
    client.call(["FUNCTION", "LOAD", rival]).is("rival");
    client.call(restore(b"REPLACE")).is_error("ERR Function wipe already exists");
    client.call("FCALL push 1 q a").is_error("ERR Function not found");
    client.call("FCALL wipe 0").is(7);
    client.call(restore(b"FLUSH")).is_ok();
    client.call("FCALL push 1 q a").is(1);
}

#[test]
fn only_scripts_that_came_through_eval_are_evicted() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    let loaded = client.call(["SCRIPT", "LOAD", "return 'kept'"]).text();
    let first = eval(&mut client, "return redis.sha1hex('return 0')").text();
    (0..=500).for_each(|number| eval(&mut client, &format!("return {number}")).is(number));
    client.call(["SCRIPT", "EXISTS", &loaded, &first]).is([1, 0]);
    assert_eq!(client.info_field("number_of_cached_scripts"), "501");
}

#[test]
fn a_script_may_build_its_key_names() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let script =
            "return redis.call('RPUSH', redis.call('GET', KEYS[1]) .. cjson.decode('5'), 1)";
        for n in 0..10 {
            client.call(format!("SET {p}name {p}{n}k")).is_ok();
            client.call(["EVAL", script, "1", &format!("{p}name")]).is(1);
            client.call(format!("LLEN {p}{n}k5")).is(1);
        }
    });
}
