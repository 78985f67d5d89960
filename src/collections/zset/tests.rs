use fastrand::Rng;

use super::*;

pub const ALWAYS_PACKED: Limits = Limits { max_entries: usize::MAX, max_value_bytes: usize::MAX };
pub const NEVER_PACKED: Limits = Limits { max_entries: 0, max_value_bytes: 0 };
const DEFAULT: Limits = Limits { max_entries: 128, max_value_bytes: 64 };

pub type Model = Vec<(f64, Vec<u8>)>;

pub fn owned<'a>(entries: impl Iterator<Item = Scored<'a>>) -> Model {
    entries.map(|(member, score)| (score, member.to_vec())).collect()
}

pub fn sort(model: &mut Model) {
    model.sort_by(|a, b| a.partial_cmp(b).unwrap());
}

/// Numbers, whose order as text differs from their order as numbers, among other strings.
pub fn any_member(rng: &mut Rng, variety: i32) -> Vec<u8> {
    let n = rng.i32(-variety..variety);
    [format!("{n}"), format!("0{n}"), format!("member:{n}")][n as usize % 3].clone().into_bytes()
}

fn any_score(rng: &mut Rng) -> f64 {
    let extremes = [f64::INFINITY, f64::NEG_INFINITY, -0.0, 1e300, i64::MAX as f64, -1e19];
    match rng.u8(..8) {
        0 => extremes[rng.usize(..extremes.len())],
        1..4 => rng.f64() * 20.0 - 10.0,
        _ => f64::from(rng.i8(-5..5)),
    }
}

fn check_bounds(set: &ZSet, model: &Model, min: Cut<'_>, max: Cut<'_>, seed: u64) {
    let is_below = |cut: Cut<'_>, entry: &(f64, Vec<u8>)| cut.is_above(entry.0, || &entry.1);
    let inside = model.iter().filter(|entry| !is_below(min, entry) && is_below(max, entry));
    let ranks = set.ranks_between(min, max);
    assert!(owned(set.range(ranks.clone(), false)).iter().eq(inside.clone()), "seed {seed}");
    assert!(owned(set.range(ranks, true)).iter().eq(inside.rev()), "seed {seed}");
}

fn run_against_model(seed: u64, limits: Limits, has_one_score: bool) {
    let mut rng = Rng::with_seed(seed);
    let (mut set, mut model) = (ZSet::default(), Model::new());
    for _ in 0..2500 {
        let (member, other) = (any_member(&mut rng, 200), any_member(&mut rng, 200));
        let score = if has_one_score { 0.0 } else { any_score(&mut rng) };
        let rank = model.iter().position(|entry| entry.1 == member);
        assert_eq!(set.rank(&member), rank.map(|rank| (rank, model[rank].0)), "seed {seed}");
        assert_eq!(set.score(&member), rank.map(|rank| model[rank].0), "seed {seed}");
        match rng.u8(..100) {
            0..70 => {
                assert_eq!(set.insert(&member, score, limits), rank.is_none(), "seed {seed}");
                model.retain(|entry| entry.1 != member);
                model.push((score, member));
                sort(&mut model);
            }
            70..85 => {
                assert_eq!(set.remove(&member), rank.map(|rank| model.remove(rank)).is_some());
            }
            85 => {
                let start = rng.usize(..=model.len());
                let ranks = start..model.len().min(start + rng.usize(..40));
                set.remove_range(ranks.clone());
                model.drain(ranks);
            }
            86 => set = ZSet::from_sorted(&set.clone().iter().collect::<Vec<_>>(), limits),
            _ if has_one_score => {
                check_bounds(&set, &model, Cut::BelowMember(&member), Cut::End, seed);
                check_bounds(
                    &set,
                    &model,
                    Cut::AboveMember(&member),
                    Cut::AboveMember(&other),
                    seed,
                );
            }
            _ => {
                let max = Cut::AboveScore(any_score(&mut rng));
                check_bounds(&set, &model, Cut::BelowScore(score), max, seed);
                check_bounds(&set, &model, Cut::Start, Cut::BelowScore(score), seed);
            }
        }
    }
    assert_eq!(owned(set.iter()), model, "seed {seed}");
}

#[test]
fn every_encoding_agrees_with_a_sorted_vector() {
    for (seed, limits) in [(1, ALWAYS_PACKED), (2, NEVER_PACKED), (3, DEFAULT)] {
        run_against_model(seed, limits, false);
        run_against_model(seed + 10, limits, true);
    }
}

#[test]
fn a_small_set_keeps_members_and_scores_of_every_width() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..60 {
        let (mut set, mut model) = (ZSet::default(), Model::new());
        for bits in 0..66 {
            let member = match rng.u8(..8) {
                0 => vec![rng.u8(..2); [0, 126, 127, 128, 300][rng.usize(..5)]],
                1 => rng.choice(&model).map_or_else(Vec::new, |entry| entry.1.clone()),
                _ => (rng.i64(..) >> rng.u32(..64)).to_string().into_bytes(),
            };
            let edge = 2f64.powi(rng.i32(bits / 2..=bits));
            let score = [edge, edge - 1.0, -edge, -edge - 1.0][rng.usize(..4)];
            set.insert(&member, score, ALWAYS_PACKED);
            model.retain(|entry| entry.1 != member);
            model.push((score, member));
            sort(&mut model);
            let rank = rng.usize(..model.len());
            assert_eq!(set.rank(&model[rank].1), Some((rank, model[rank].0)));
            assert!(owned(set.range(0..rank, true)).iter().eq(model[..rank].iter().rev()));
            if rng.u8(..4) == 0 {
                assert!(set.remove(&model.remove(rank).1));
            }
        }
        set.relocate(0, &mut Mover::everything(1));
        assert_eq!(
            owned(ZSet::from_sorted(&Vec::from_iter(set.iter()), ALWAYS_PACKED).iter()),
            model
        );
    }
}

#[test]
fn a_small_set_spends_one_byte_on_framing_each_member() {
    let mut set = ZSet::default();
    (0..20).for_each(|n| {
        _ = set.insert(format!("name{n:02}").as_bytes(), 1e6 * f64::from(n % 8), DEFAULT)
    });
    assert_eq!(set.heap_bytes(), 8 + 20 * (1 + 6 + 3));
    set.insert(b"zero", -0.0, DEFAULT);
    set.insert(b"half", 0.5, DEFAULT);
    set.insert(b"nought", -0.0, DEFAULT);
    assert!(set.iter().all(|(_, score)| score.is_sign_positive()));
}

#[test]
fn either_limit_ends_the_listpack() {
    let mut set = ZSet::default();
    set.insert(&[b'x'; 64], 0.0, DEFAULT);
    let mut long = set.clone();
    long.insert(&[b'x'; 65], 0.0, DEFAULT);
    assert_eq!(long.encoding(), "skiplist");
    for n in 1..=128 {
        assert_eq!(set.encoding(), "listpack");
        set.insert(&[n], 0.0, DEFAULT);
    }
    assert_eq!(set.encoding(), "skiplist");
}

#[test]
fn a_scan_visits_every_member_once() {
    let entries: Vec<_> = (0..3000).map(|n| (Element::Int(n), n as f64)).collect();
    let set = ZSet::from_sorted(&entries, DEFAULT);
    let mut seen = Vec::new();
    let mut cursor = set.scan(0, |entry| seen.push(entry));
    while cursor != 0 {
        cursor = set.scan(cursor, |entry| seen.push(entry));
    }
    let mut seen = owned(seen.into_iter());
    sort(&mut seen);
    assert_eq!(seen, owned(entries.into_iter()));
}
