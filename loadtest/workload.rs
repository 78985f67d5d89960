//! The named workloads and the custom one, as templates.

use fastrand::Rng;

use crate::error::Error;
use crate::keys::Distribution;
use crate::options::Options;
use crate::template::{Source, Template};

const MAX_BATCH_BYTES: usize = 256 << 20;
const CUSTOM: &str = "custom";
const QUEUES: u64 = 4;
const LOAD_STRINGS: &str = "SET {prefix}{same} {value}";

/// A workload as text. Each `load` command runs once for every id, which it sees as `{same}`.
struct Recipe {
    /// `--keys` counts elements, so that it means a like amount of data in every workload.
    elements_per_id: u64,
    load: Vec<String>,
    cycle: Vec<String>,
    /// A blocking command, sent on a second connection once for each request of the cycle.
    consume: Option<&'static str>,
    script: Option<&'static str>,
}

impl Recipe {
    fn new(elements_per_id: u64, load: &[&str], cycle: &[&str]) -> Self {
        let owned = |texts: &[&str]| texts.iter().map(|&text| text.into()).collect();
        Self {
            elements_per_id,
            load: owned(load),
            cycle: owned(cycle),
            consume: None,
            script: None,
        }
    }

    /// Makes the number in `name:number` a hash tag, so that the keys of one id share a slot.
    fn with_tags(mut self) -> Self {
        for text in self.load.iter_mut().chain(&mut self.cycle) {
            *text = text.replace(":{id}", ":{{id}}").replace(":{same}", ":{{same}}");
        }
        self
    }
}

type NamedRecipe = (&'static str, fn() -> Recipe);

/// Every cycle leaves the data the size it found it, so that long and short runs compare.
const RECIPES: [NamedRecipe; 9] = [
    ("kv", kv),
    ("hash", hash),
    ("timeline", timeline),
    ("leaderboard", leaderboard),
    ("queue", queue),
    ("cross-shard", cross_shard),
    ("session", session),
    ("rate-limit", rate_limit),
    ("reliable-queue", reliable_queue),
];

fn kv() -> Recipe {
    Recipe::new(1, &[LOAD_STRINGS], &["GET {key}", "GET {key}", "GET {key}", "SET {key} {value}"])
}

fn hash() -> Recipe {
    let fields: String = (0..10).map(|digit| format!(" field{digit} {{value}}")).collect();
    let cycle = [
        "HGET {key} field{digit}",
        "HSET {key} field{digit} {value}",
        "HINCRBY {key} visits 1",
        "HGETALL {key}",
    ];
    Recipe::new(10, &[&format!("HSET {{prefix}}{{same}} visits 0{fields}")], &cycle)
}

fn timeline() -> Recipe {
    let push_ten = format!("RPUSH {{prefix}}{{same}}{}", " {value}".repeat(10));
    let read = "LRANGE {key} 0 9";
    let cycle = ["LPUSH {key} {value}", "LTRIM {prefix}{same} 0 99", read, read];
    Recipe::new(100, &[push_ten.as_str(); 10], &cycle)
}

fn leaderboard() -> Recipe {
    let cycle = [
        "ZADD {prefix}board {number} player{id}",
        "ZINCRBY {prefix}board {digit} player{id}",
        "ZSCORE {prefix}board player{id}",
        "ZREVRANK {prefix}board player{id}",
        "ZREVRANGE {prefix}board 0 9 WITHSCORES",
    ];
    Recipe::new(1, &["ZADD {prefix}board {number} player{same}"], &cycle)
}

fn queue() -> Recipe {
    let producer = Recipe::new(1, &[], &["LPUSH {prefix}{same} {time}{value}"]);
    Recipe { consume: Some("BRPOP {prefix}{same} 0"), ..producer }
}

fn cross_shard() -> Recipe {
    let items = " {value}".repeat(10);
    let members = " {number} a{digit} {number} b{digit}".repeat(7);
    let load = [
        format!("RPUSH {{prefix}}todo:{{same}}{items}"),
        format!("RPUSH {{prefix}}done:{{same}}{items}"),
        format!("ZADD {{prefix}}set:{{same}}{members}"),
    ];
    let cycle = [
        "LMOVE {prefix}todo:{id} {prefix}done:{same} LEFT RIGHT",
        "LMOVE {prefix}done:{same} {prefix}todo:{same} LEFT RIGHT",
        "ZUNION 2 {prefix}set:{id} {prefix}set:{id}",
        "ZINTER 2 {prefix}set:{id} {prefix}set:{id}",
        "ZDIFF 2 {prefix}set:{id} {prefix}set:{id}",
    ];
    Recipe { load: load.into(), ..Recipe::new(30, &[], &cycle) }
}

fn session() -> Recipe {
    let [read, renew] = ["GET {key}", "EXPIRE {prefix}{same} 3600"];
    let cycle = [read, renew, read, renew, read, "SET {prefix}{same} {value} EX 3600"];
    Recipe::new(1, &["SET {prefix}{same} {value} EX 3600"], &cycle)
}

fn rate_limit() -> Recipe {
    const SCRIPT: &str = "local count = redis.call('INCR', KEYS[1]) \
        if count == 1 then redis.call('EXPIRE', KEYS[1], ARGV[2]) end \
        return count <= tonumber(ARGV[1])";
    let check = format!("EVALSHA {} 1 {{key}} 100 3600", sha1_smol::Sha1::from(SCRIPT).digest());
    let recipe = Recipe::new(1, &["SET {prefix}{same} 1 EX 3600"], &[&check]);
    Recipe { script: Some(SCRIPT), ..recipe }
}

fn reliable_queue() -> Recipe {
    let load = [
        "SET {prefix}job:{same} {value}",
        &format!("RPUSH {{prefix}}todo:{{same}}{}", " job{same}".repeat(9)),
    ];
    let cycle = [
        "SET {prefix}job:{id} {value}",
        "LPUSH {prefix}todo:{same} job{same}",
        "LMOVE {prefix}todo:{same} {prefix}doing:{same} RIGHT LEFT",
        "GET {prefix}job:{same}",
        "LREM {prefix}doing:{same} 1 job{same}",
    ];
    Recipe::new(10, &load, &cycle)
}

/// A request of a cycle, and the index in `Workload::commands` that it is counted under.
pub struct Step {
    pub template: Template,
    pub command: usize,
}

/// What one connection sends, over and over.
pub struct Role {
    pub cycle: Vec<Step>,
    /// Its replies end with a value that starts with the time of the push.
    pub consumes: bool,
}

pub struct Workload {
    pub name: &'static str,
    /// Every key of the workload starts with this.
    pub prefix: String,
    pub ids: u64,
    pub load: Vec<Template>,
    /// Loaded with the data.
    pub script: Option<&'static str>,
    /// A client has one connection for each role, and sends on them in this order.
    pub roles: Vec<Role>,
    pub commands: Vec<String>,
    /// False for a template that never uses the prefix, and so leaves nothing to remove.
    pub has_keys: bool,
    distribution: Distribution,
}

impl Workload {
    /// The workloads that the options ask for.
    pub fn all(options: &Options) -> Result<Vec<Self>, Error> {
        let mut workloads = Vec::new();
        for asked in &options.workloads {
            let before = workloads.len();
            for (name, recipe) in RECIPES.iter().filter(|row| asked == row.0 || asked == "all") {
                match *name {
                    "cross-shard" if options.cluster && asked == "all" => {}
                    "cross-shard" if options.cluster => {
                        return Err(Error::Usage(
                            "a cluster refuses what cross-shard sends".into(),
                        ));
                    }
                    _ if options.cluster => {
                        workloads.push(Self::new(name, &recipe().with_tags(), options)?);
                    }
                    _ => workloads.push(Self::new(name, &recipe(), options)?),
                }
            }
            if workloads.len() == before {
                let names = RECIPES.map(|row| row.0).join(", ");
                return Err(Error::Usage(format!("no workload is called '{asked}': try {names}")));
            }
        }
        if !options.commands.is_empty() {
            let load: &[&str] = if options.preload { &[LOAD_STRINGS] } else { &[] };
            let recipe = Recipe { cycle: options.commands.clone(), ..Recipe::new(1, load, &[]) };
            workloads.push(Self::new(CUSTOM, &recipe, options)?);
        }
        Ok(workloads)
    }

    fn new(name: &'static str, recipe: &Recipe, options: &Options) -> Result<Self, Error> {
        let prefix = format!("{}{name}:", options.prefix);
        let parse = |text: &str| Template::parse(text, &prefix, options.value_bytes.clone());
        let max_depth = options.depths.iter().copied().max().unwrap_or(1);
        let mut commands = Vec::new();
        let mut step = |text: &str| {
            let template = parse(text)?;
            if template.request_bytes().saturating_mul(max_depth) > MAX_BATCH_BYTES {
                let problem = format!("a batch would exceed {} MiB", MAX_BATCH_BYTES >> 20);
                return Err(Error::Usage(format!("{problem}: lower --depth or --value-size")));
            }
            if options.cluster && ["MULTI", "WATCH"].contains(&&*template.name) {
                return Err(Error::Usage("--cluster does not send transactions".into()));
            }
            let known = commands.iter().position(|name| *name == template.name);
            let command = known.unwrap_or_else(|| {
                commands.push(template.name.clone());
                commands.len() - 1
            });
            Ok(Step { template, command })
        };
        let cycle = recipe.cycle.iter().map(|text| step(text)).collect::<Result<_, _>>()?;
        let mut roles = vec![Role { cycle, consumes: false }];
        if let Some(text) = recipe.consume {
            // The consumer goes first, so that it is waiting when the push arrives.
            roles.insert(0, Role { cycle: vec![step(text)?], consumes: true });
        }
        let load = recipe.load.iter().map(|text| parse(text)).collect::<Result<_, _>>()?;
        let ids = options.keys.div_ceil(recipe.elements_per_id);
        let distribution = Distribution::new(ids, options.zipf);
        let mut texts = recipe.load.iter().chain(&recipe.cycle);
        let has_keys = texts.any(|text| text.contains("{key}") || text.contains("{prefix}"));
        Ok(Self {
            name,
            prefix,
            ids,
            load,
            script: recipe.script,
            roles,
            commands,
            has_keys,
            distribution,
        })
    }

    /// Clients start at different steps, or all would send the same command at the same time.
    /// A custom sequence starts at its beginning, since it may be a transaction.
    pub fn first_step(&self, role: &Role, client: usize) -> usize {
        if self.name == CUSTOM { 0 } else { client % role.cycle.len() }
    }

    /// The placeholder values of one client. Its first `{same}` picks its queue.
    pub fn source(&self, rng: Rng, client: usize) -> Source {
        Source { rng, distribution: self.distribution, id: client as u64 % QUEUES.min(self.ids) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn workloads(name: &str) -> Result<Vec<Workload>, Error> {
        Workload::all(&Options { workloads: vec![name.into()], ..Options::default() })
    }

    #[test]
    fn every_request_names_a_key_under_the_prefix() {
        for workload in workloads("all").unwrap() {
            let steps = workload.roles.iter().flat_map(|role| &role.cycle);
            for template in steps.map(|step| &step.template).chain(&workload.load) {
                let mut request = Vec::new();
                template.render(&mut workload.source(Rng::with_seed(1), 0), 0, &mut request);
                let request = String::from_utf8(request).unwrap();
                let mut words = request.split("\r\n").skip(4).step_by(2);
                let key = words.find(|word| !word.bytes().all(|byte| byte.is_ascii_hexdigit()));
                assert!(key.unwrap().starts_with(&workload.prefix), "{request:?}");
                assert!(!request.contains('{'), "{request:?}");
            }
        }
    }

    #[test]
    fn counts_a_repeated_command_once() {
        assert_eq!(workloads("kv").unwrap()[0].commands, ["GET", "SET"]);
        assert!(workloads("nope").is_err());
    }
}
