use crate::access::user::User;
use crate::commands::names;
use crate::config::ChannelDefault::{self, AllChannels, ResetChannels};
use crate::resp::ArgBuf;
use crate::server::categories::Rows;
use crate::server::permission::{Lack, find_lack};
use crate::server::table::specs;

fn parse(rules: &[u8], channels: ChannelDefault) -> Option<User> {
    names();
    User::new(b"u", channels).with_rules(rules.split(|&byte| byte == b' '), channels, &Rows).ok()
}

fn lack(rules: &str, request: &str) -> Option<Lack> {
    let request: ArgBuf = request.split(' ').map(str::as_bytes).collect();
    let spec = names().resolve(request.argv()).unwrap();
    find_lack(&parse(rules.as_bytes(), ResetChannels).unwrap(), spec, request.argv())
}

#[test]
fn rules_decide_requests() {
    for (rules, request, expected) in [
        ("+get ~a*", "get ab", None),
        ("+get ~a*", "get b", Some(Lack::Key(1))),
        ("+get ~a*", "set a 1", Some(Lack::Command)),
        ("+@all -@dangerous", "flushall", Some(Lack::Command)),
        ("+config -config|set", "config get x", None),
        ("+config -config|set", "config set x y", Some(Lack::Command)),
        ("+select|1", "select 1", None),
        ("+select|1", "select 2", Some(Lack::Command)),
        ("+select|1 -@fast", "select 1", Some(Lack::Command)),
        ("+@all %W~k", "set k v", None),
        ("+@all %W~k", "set k v get", Some(Lack::Key(1))),
        ("+@all %W~k", "set k v ifeq old", Some(Lack::Key(1))),
        ("+@all %W~k", "lpop k", Some(Lack::Key(1))),
        ("+@all %W~k", "exists k", None),
        ("+@all %R~a %W~b", "copy a b", None),
        ("+@all %R~a %W~b", "copy b a", Some(Lack::Key(1))),
        ("+@all %R~k* %W~k", "incr k", Some(Lack::Key(1))),
        ("+@all &a*", "subscribe ab b", Some(Lack::Channel(2))),
        ("+@all &a*", "psubscribe a*", None),
        ("+@all &a*", "psubscribe ab*", Some(Lack::Channel(1))),
        ("(+mget ~a) (+mget ~b)", "mget b", None),
        ("(+mget ~a) (+mget ~b)", "mget a b", Some(Lack::Key(2))),
        ("-@all", "auth x", None),
    ] {
        assert_eq!(lack(rules, request), expected, "{rules}: {request}");
    }
}

#[test]
fn only_a_user_who_may_do_everything_is_unrestricted() {
    let is_restricted =
        |rules: &str| parse(rules.as_bytes(), ResetChannels).unwrap().is_restricted();
    assert!(!is_restricted("+@all ~* &*") && !is_restricted("+@all -get +@read ~* &* -vadd"));
    assert!(["+@all ~*", "+@all &* %R~*", "+@all -acl|log ~* &*"].into_iter().all(is_restricted));
}

#[test]
fn a_description_makes_the_same_user() {
    let words: Vec<_> = "on off nopass resetpass reset >a >b <a ~* ~a %R~a %W~a %W~b* resetkeys &* &a \
        resetchannels +@all -@all +@read -@read +@slow -@admin +get -get +config -config -config|set \
        +config|get +select|0 +select -select +pfadd (+get ~k) () clearselectors"
        .split(' ')
        .collect();
    for seed in 0..1000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let rules: Vec<_> = (0..rng.usize(..9)).map(|_| *rng.choice(&words).unwrap()).collect();
        let Some(user) = parse(rules.join(" ").as_bytes(), ResetChannels) else { continue };
        let copy = parse(&user.rules(), AllChannels);
        assert!(copy == Some(user), "seed {seed}: {rules:?}");
    }
}

#[test]
fn checking_any_command_with_odd_arguments_gives_a_verdict_on_one_of_them() {
    let user = parse(b"+@all ~none", ResetChannels).unwrap();
    let words = ["0", "1", "2", "-1", "99999999999", "streams", "store", "by", "get", ""];
    let mut rng = fastrand::Rng::with_seed(1);
    for spec in specs() {
        for len in (1..9).cycle().take(40).filter(|&len| spec.accepts(len)) {
            let request: ArgBuf = (0..len).map(|_| rng.choice(words).unwrap().as_bytes()).collect();
            if let Some(Lack::Key(at) | Lack::Channel(at)) = find_lack(&user, spec, request.argv())
            {
                assert!((1..len).contains(&at), "seed 1: {}", spec.name);
            }
        }
    }
}
