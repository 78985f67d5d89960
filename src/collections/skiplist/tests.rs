use fastrand::Rng;

use super::leaf::MAX_ENTRIES;
use super::*;

/// A skiplist beside a sorted vector.
#[derive(Default)]
struct Pair {
    list: Skiplist,
    model: Vec<(f64, Vec<u8>)>,
}

fn set(list: &mut Skiplist, member: &[u8], score: f64) {
    match list.find(member) {
        Ok(found) => list.set_score(found, member, score),
        Err(absent) => list.insert(absent, member, score),
    }
}

impl Pair {
    /// The member must not be in the model.
    fn set(&mut self, score: f64, member: Vec<u8>) {
        set(&mut self.list, &member, score);
        let entry = (score, member);
        self.model.insert(self.model.partition_point(|other| *other < entry), entry);
    }

    fn remove(&mut self, rank: usize) {
        let (_, member) = self.model.remove(rank);
        self.list.remove(self.list.find(&member).ok().unwrap(), &member);
        assert!(self.list.find(&member).is_err());
    }

    fn remove_range(&mut self, ranks: Range<usize>) {
        let mut expected = self.model.drain(ranks.clone());
        self.list
            .remove_range(ranks, |m, score| assert_eq!(expected.next(), Some((score, m.into()))));
        assert_eq!(expected.next(), None);
    }

    fn check(&self, ranks: Range<usize>) {
        assert_eq!(self.list.len(), self.model.len());
        let exact = |(member, score): (&[u8], f64)| (member.to_vec(), score.to_bits());
        let expected = self.model[ranks.clone()].iter().map(|(score, m)| exact((m, *score)));
        assert!(self.list.range(ranks.clone(), false).map(exact).eq(expected.clone()));
        assert!(self.list.range(ranks.clone(), true).map(exact).eq(expected.rev()));
        let Some(&(score, ref member)) = self.model.get(ranks.start) else { return };
        let found = self.list.find(member).ok().unwrap();
        assert_eq!((self.list.rank(&found, member), found.score), (ranks.start, score));
        for cut in [Cut::BelowScore(score), Cut::AboveScore(score)] {
            let below = self.model.partition_point(|(score, m)| cut.is_above(*score, || m));
            assert_eq!(self.list.count_below(cut), below);
        }
    }

    fn check_all(&self) {
        self.check(0..self.model.len());
        let (mut seen, mut cursor) = (Vec::new(), None);
        while cursor != Some(0) {
            let visit = |member: &[u8], score| seen.push((score, member.to_vec()));
            cursor = Some(self.list.scan(cursor.unwrap_or(0), visit));
        }
        seen.sort_by(|a, b| a.partial_cmp(b).unwrap());
        assert!(seen == self.model);
        let leaves = &self.list.leaves;
        assert!(leaves.slots() <= leaves.len() * 5 / 4 + 2);
    }
}

/// Mostly short, but also either side of the length that leaves the leaf, and with equal hashes.
fn new_member(rng: &mut Rng, step: usize, long_in_100: u8) -> Vec<u8> {
    match rng.u8(..100) {
        _ if step == 7 => String::new(),
        0 => format!("twin{step}"),
        n if n <= long_in_100 => format!("{step:x>0$}", [40, 61, 62, 63, 64, 300][rng.usize(..6)]),
        _ => step.to_string(),
    }
    .into_bytes()
}

/// Of every size that a record can give it.
fn any_score(rng: &mut Rng, distinct: u32) -> f64 {
    let n = rng.u32(..distinct);
    match n % 16 {
        1 => f64::from(n) / 7.0,
        2 => f64::from(n) + 0.5f64.powi(12),
        3 if n < 64 => [-0.0, f64::INFINITY, f64::NEG_INFINITY, f64::MIN_POSITIVE][n as usize / 16],
        _ => f64::from(n),
    }
}

#[test]
fn agrees_with_a_sorted_vector_as_it_grows_and_shrinks() {
    for (seed, distinct_scores, long_in_100) in [(1, 1, 5), (2, 60, 90), (3, 1_000_000, 5)] {
        println!("seed {seed}");
        let (mut rng, mut pair, mut cursor) = (Rng::with_seed(seed), Pair::default(), 0);
        for step in 0..16_000 {
            let (is_growing, len) = (step < 10_000, pair.model.len());
            let (score, rank) = (any_score(&mut rng, distinct_scores), rng.usize(..len.max(1)));
            let span = rng.usize(..100);
            let ranks = rank..len.min(rank + span);
            match rng.u8(..200) {
                0..40 if len > 0 => {
                    let (old, member) = pair.model.remove(rank);
                    pair.set(if rng.bool() { score } else { old + f64::from(rng.i8(..)) }, member);
                }
                40..50 => pair.check(ranks),
                50 if !is_growing => pair.remove_range(ranks),
                51 if !is_growing => pair.remove_range(0..len.min(span)),
                52 if !is_growing => pair.remove_range(len.saturating_sub(span)..len),
                53 if step % 8 == 0 => pair.list = pair.list.clone(),
                54..58 => cursor = pair.list.relocate(cursor, &mut Mover::everything(span)),
                60.. if is_growing => pair.set(score, new_member(&mut rng, step, long_in_100)),
                _ if len > 0 => pair.remove(rank),
                _ => pair.set(score, new_member(&mut rng, step, long_in_100)),
            }
            if step % 1000 == 0 {
                pair.check_all();
            }
        }
    }
}

#[test]
fn members_that_keep_moving_from_one_end_to_the_other_stay_in_order() {
    for direction in [1.0, -1.0] {
        let mut pair = Pair::default();
        (0..500).for_each(|n| pair.set(0.0, format!("{n}").into_bytes()));
        for step in 1..3000 {
            let (_, member) = pair.model.remove(if direction > 0.0 { 0 } else { 499 });
            pair.set(direction * f64::from(step), member);
        }
        pair.check_all();
        assert!(pair.list.leaves.len() <= 8);
    }
}

#[test]
fn ordered_input_fills_leaves_and_removal_frees_them() {
    let mut pair = Pair::default();
    let count = 600 * (MAX_ENTRIES - 1);
    (0..count).for_each(|n| pair.set(0.0, format!("{n:06}").into_bytes()));
    assert_eq!(pair.list.leaves.len(), 600);
    assert_eq!(pair.list.count_below(Cut::BelowMember(b"012800")), 12_800);
    assert_eq!(pair.list.count_below(Cut::AboveMember(b"012800")), 12_801);
    pair.remove_range(10..count - 100);
    pair.check_all();
    assert!(pair.list.heap_bytes() < 8000 && !pair.list.lanes.is_sparse());
    pair.remove_range(0..110);
    pair.set(1.0, b"again".into());
    pair.check_all();
}

#[test]
fn compaction_moves_nearly_every_byte_in_small_steps() {
    let (mut rng, mut pair) = (Rng::with_seed(1), Pair::default());
    (0..8000).for_each(|step| pair.set(rng.f64(), new_member(&mut rng, step, 5)));
    let (mut moved_bytes, mut cursor) = (0, None);
    while cursor != Some(0) {
        let mut mover = Mover::everything(20);
        cursor = Some(pair.list.relocate(cursor.unwrap_or(0), &mut mover));
        assert!(mover.moved_bytes < 2 * Mover::MAX_BYTES);
        moved_bytes += mover.moved_bytes;
    }
    assert!(moved_bytes > pair.list.heap_bytes() * 9 / 10);
    pair.check_all();
}

#[test]
fn a_member_costs_about_twenty_bytes_more_than_its_text_and_score() {
    let bytes_each = |entry: &mut dyn FnMut(usize) -> (String, f64)| {
        let mut list = Skiplist::default();
        (0..30_000).map(entry).for_each(|(member, score)| set(&mut list, member.as_bytes(), score));
        list.heap_bytes() / list.len()
    };
    let mut rng = Rng::with_seed(1);
    assert!(bytes_each(&mut |n| ((999_999 - n).to_string(), rng.f64())) < 34);
    assert!(bytes_each(&mut |n| (format!("m:{n:012}"), (n * 7919 % 1_000_000) as f64)) < 39);
}
