//! Which keys a script is routed by, and that it never needs others.

#[allow(dead_code)]
#[path = "../../../src/engine/simulation/lockstep.rs"]
mod lockstep;

use fastrand::Rng;
use sherd::internals::config::{ScriptKeys, Settings};
use sherd::internals::resp::{ArgBuf, Reply};
use sherd::internals::server::scripts::Scope::{self, *};
use sherd::internals::server::scripts::{Plan, Router};
use sherd::internals::{self, server::client::Endpoint};

/// One shard, so that nothing but the analysis keeps a script from other keys.
struct Bench(lockstep::Lockstep, Router);

impl Bench {
    fn new(script_keys: ScriptKeys) -> Self {
        let mut settings = Settings::default();
        settings.script_keys = script_keys;
        let mut engine = lockstep::Lockstep::new(settings, 1);
        engine.connect(0, Endpoint::default());
        Self(engine, Router::default())
    }

    fn call(&mut self, words: &[&str]) -> String {
        let mut request = Reply::default();
        request.bulks(words.iter());
        String::from_utf8_lossy(self.0.exchange(0, &request.bytes)).into()
    }

    fn plan(&mut self, words: &[&str]) -> Plan {
        let (request, server) = (ArgBuf::from_iter(words), &self.0.server);
        self.1.plan(server, server.names.resolve(request.argv()).unwrap(), request.argv())
    }

    #[track_caller]
    fn load(&mut self, script: &str) -> Plan {
        let reply = self.call(&["SCRIPT", "LOAD", script]);
        assert!(reply.starts_with("$40"), "{script}: {reply}");
        let plan = self.plan(&["EVAL", script, "1", "k"]);
        assert_eq!(self.plan(&["EVALSHA_RO", &reply[5..45].to_uppercase(), "1", "k"]), plan);
        plan
    }

    fn function_scope(&mut self, code: &str) -> Scope {
        let reply = self.call(&["FUNCTION", "LOAD", "REPLACE", &format!("#!lua name=l\n{code}")]);
        assert_eq!(reply, "$1\r\nl\r\n", "{code}");
        self.plan(&["FCALL", "F", "1", "k"]).scope
    }
}

#[test]
fn the_usual_locks_and_limiters_need_only_their_keys() {
    let mut bench = Bench::new(ScriptKeys::Any);
    for script in [
        "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0",
        "for _, k in ipairs(KEYS) do if redis.call('exists', k) == 1 then return 0 end end
         for i = 1, #KEYS do server.pcall('set', KEYS[i], ARGV[1], 'PX', ARGV[2]) end return #KEYS",
        "local rcall, bucket = redis.call, KEYS[1]
         local now = tonumber(rcall('TIME')[1])
         local left, at = unpack(rcall('hmget', bucket, 'left', 'at'))
         left = math.min(10, (tonumber(left) or 10) + now - (tonumber(at) or now))
         rcall('hset', bucket, 'left', left - 1, 'at', now) return {left >= 1, tostring(left)}",
        "redis.call('zremrangebyscore', KEYS[1], 0, ARGV[1] - 60)
         redis.call('zadd', KEYS[1], ARGV[1], ARGV[1] .. ':' .. math.random())
         redis.call('publish', ARGV[2], cjson.encode({n = redis.call('zcard', KEYS[1])}))",
        "local function hit(key, by) return redis.call('incrby', key, by) end
         local function pick() return ARGV[1] == 'a' and KEYS[1] or KEYS[2] end
         return {hit(pick(), 1), hit(KEYS[3], 2)}",
        "local key if ARGV[1] then key = KEYS[1] end local f = function() redis.call('del', key) end f()",
        "local ok, value = pcall(redis.call, 'get', KEYS[1]) return ok and value",
        "redis.call('del', unpack(KEYS)) return redis.call('rpush', KEYS[1], unpack(ARGV))",
        "redis.call('mset', KEYS[1], 1, KEYS[2], ARGV[1]) redis.call('spublish', 'c', 'm')",
        "redis.call('zunionstore', KEYS[1], 2, KEYS[1], KEYS[2], 'weights', 1, 0)",
        "redis.call('xgroup', 'create', KEYS[1], 'g', '$') return KEYS",
        "local all = redis.call('smembers', KEYS[1]) table.sort(all, function(a, b) return a > b end)",
        "local function send(...) return redis.call('lpush', ...) end send(KEYS[1], 1, 2)",
    ] {
        assert_eq!(bench.load(script).scope, DeclaredKeys, "{script}");
    }
}

#[test]
fn a_script_that_may_stray_needs_everything() {
    let mut bench = Bench::new(ScriptKeys::Any);
    for script in [
        "redis.call('get', 'k')",
        "redis.call('get', KEYS[1] .. '')",
        "redis.call('get', KEYS[1] or 'k')",
        "redis.call(ARGV[1], KEYS[1])",
        "redis.call('del', KEYS[1], unpack(ARGV))",
        "redis.call('mset', KEYS[1], 1, unpack(ARGV))",
        "redis.call('zunion', ARGV[1], KEYS[1], 'withscores')",
        "redis.call('zunionstore', 'k', 1, KEYS[1])",
        "redis.call('sort', KEYS[1], 'by', 'w*')",
        "redis.call('move', KEYS[1], 1)",
        "redis.call('select', 1)",
        "redis.call('dbsize')",
        "KEYS[1] = 'k' redis.call('get', KEYS[1])",
        "rawset(KEYS, 1, 'k') redis.call('get', KEYS[1])",
        "local _, t = pairs(KEYS) t[1] = 'k'",
        "local function f(...) arg[1][1] = 'k' end f(KEYS)",
        "loadstring(ARGV[1])()",
        "_G.redis.call('get', 'k')",
        "redis[ARGV[1]]('get', 'k')",
        "string.gsub('get', '.+', redis.call)",
        "math.randomseed(1)",
        "math[ARGV[1]](1)",
        "cjson.encode_max_depth(5)",
    ] {
        assert_eq!(bench.load(script).scope, Everything, "{script}");
    }
    assert_eq!(bench.plan(&["EVAL", "return 'not cached'", "1", "k"]).scope, Everything);
    assert_eq!(bench.load("return 1").scope, DeclaredKeys);
    bench.call(&["SCRIPT", "FLUSH"]);
    assert_eq!(bench.plan(&["EVAL", "return 1", "1", "k"]).scope, Everything);
}

#[test]
fn only_a_script_that_must_end_soon_is_bounded() {
    let mut bench = Bench::new(ScriptKeys::Any);
    let doubling = (1..30).map(|n| format!("local function f{n}() f{0}() f{0}() end ", n - 1));
    let doubling = format!("local function f0() end {} f29()", doubling.collect::<String>());
    for (script, is_bounded) in [
        ("local function f(a) return a or 1 end return f(f(ARGV[1]))", true),
        ("while true do end", false),
        ("repeat until ARGV[1]", false),
        ("for _ in pairs(ARGV) do end", false),
        ("local function f() return f() end f()", false),
        ("local f = function(g) g(g) end pcall(f, f)", false),
        ("ARGV[1]:gsub('.', function() end)", false),
        (&doubling, false),
    ] {
        assert_eq!(bench.load(script), Plan { scope: DeclaredKeys, is_bounded }, "{script}");
        let without_keys = bench.plan(&["EVAL", script, "0"]).scope;
        assert_eq!(without_keys, if is_bounded { DeclaredKeys } else { Everything }, "{script}");
    }
    assert!(!bench.load("local function f(...) return f(1, ...) end f()").is_bounded);
}

#[test]
fn a_library_that_may_keep_state_needs_everything() {
    let mut bench = Bench::new(ScriptKeys::Tagged);
    let register = "redis.register_function";
    for (scope, before, body) in [
        (DeclaredKeys, "", "redis.call('get', keys[1])"),
        (DeclaredKeys, "local c = 'get' local function g(k) redis.call(c, k) end", "g(keys[1])"),
        (DeclaredKeys, "", "local n = 0 local function g() n = n + 1 end g()"),
        (DeclaredTags, "", "redis.call('get', args[1])"),
        (Everything, "local n = 0", "n = n + 1"),
        (Everything, "local n = 0", "return (function() n = 1 end)()"),
        (Everything, "local seen = {}", "return seen[1]"),
        (Everything, "local g = (function() local n return function() n = 1 end end)()", "g()"),
        (Everything, &format!("local n {register}('g', function() n = 1 end)"), "return n"),
    ] {
        let code = format!("{before} {register}('f', function(keys, args) {body} end)");
        assert_eq!(bench.function_scope(&code), scope, "{code}");
    }
}

/// Writes Lua in which tables, functions, keys and other strings are mixed up at random.
struct Author(Rng);

impl Author {
    /// In a form, `%s` is a statement, `%e` any expression, `%k` one that tends to be a key, `%f`
    /// one that tends to be a function, and `%v` a variable.
    fn write(&mut self, kind: char, depth: usize) -> String {
        let (simple, nested) = match kind {
            'v' => ("a|b|c", "a|b|c"),
            'f' => (
                "f|g|f|g|r",
                "(function(a, ...) %s return %e end)|(function(...) return ... end)|(%e and %f or %f)|(function() return %k, %e end)",
            ),
            'k' => (
                "KEYS[1]|KEYS[2]|a|b|c|t[1]",
                "(%e and %k or %k)|(%k or %e)|%f(%k)|(select(2, %k, %e))|KEYS[%e]|(unpack(t))",
            ),
            'e' => (
                "a|b|c|nil|true|'x'|1|ARGV[1]|KEYS[1]|t",
                "%k|%f|%f(%e, %e)|{%e}|pcall(%f, %e)|next(t)|unpack(t)|unpack(ARGV)|(%e == %e)|(%e and %e)|(%e or %e)",
            ),
            _ => (
                "r('incr', %k);|r('incr', %k);|%v = %k;|%v = %e;|local %v = %k;|r('mset', %k, 1, %k, 1);",
                "%s %s|if %e then %s else %s end|for i = 1, 2 do %s %s end|for b, c in pairs(t) do %s end|\
                 for _, a in ipairs(KEYS) do %s if %e then break end end|f = %f;|g = %f;|local g = %f;|\
                 local function f(b, c) %s end|%f(%e, %k);|pcall(function() %s %s end);|a, b = %f(%k, %e);|\
                 t = %e;|%v[1] = %e;|do local a = %k; g = function() %s end end|repeat local c = %k; %s until c or 1|\
                 pcall(r, 'incr', %e);|string.gsub('x', '.', %f);|r('mset', %k, 1, %e);|local _, c = pcall(%f, %k);",
            ),
        };
        let forms = if depth > 0 && self.0.u8(..3) > 0 { nested } else { simple };
        let mut pieces = self.0.choice(forms.split('|').collect::<Vec<_>>()).unwrap().split('%');
        let start = pieces.next().unwrap().to_owned();
        pieces.fold(start, |text, piece| {
            text + &self.write(piece.as_bytes()[0].into(), depth.saturating_sub(1)) + &piece[1..]
        })
    }
}

#[test]
fn no_script_that_is_routed_by_its_keys_touches_another() {
    let mut bench = Bench::new(ScriptKeys::Any);
    let (mut narrow, mut strays) = (0, 0);
    for seed in 0..std::env::var("SCRIPT_SEEDS").map_or(1500, |count| count.parse().unwrap()) {
        let mut author = Author(Rng::with_seed(seed));
        let body: Vec<_> = (0..3).map(|_| author.write('s', 3)).collect();
        // A function that would run for ever meets an error instead.
        let script = format!(
            "local r, t, a, b, c, n = redis.call, KEYS, KEYS[1], KEYS[2], nil, 0
             local function f(x) return x end local g = f; {} r('incr', a)",
            body.join(" ")
                .replace("...)", "...) n = n + 1 assert(n < 50);")
                .replace("function()", "function() n = n + 1 assert(n < 50);")
                .replace("f(b, c) ", "f(b, c) n = n + 1 assert(n < 50); ")
        );
        if !bench.call(&["SCRIPT", "LOAD", &script]).starts_with('$') {
            continue;
        }
        let request = ["EVAL", &script, "2", "one", "two", "other"];
        let is_narrow = bench.plan(&request).scope == DeclaredKeys;
        bench.call(&request);
        let touched = bench.call(&["DEL", "one", "two"]) != ":0\r\n";
        let has_strayed = bench.call(&["DBSIZE"]) != ":0\r\n";
        assert!(!(is_narrow && has_strayed), "seed {seed}: {script}");
        narrow += u32::from(is_narrow && touched);
        strays += u32::from(has_strayed);
        bench.call(&["FLUSHDB"]);
    }
    assert!(narrow > 150 && strays > 50, "{narrow} kept to their keys, and {strays} strayed");
}
