use super::*;

/// A skiplist beside a sorted vector of the other handles.
#[derive(Default)]
struct Pair {
    list: Skiplist,
    model: Vec<Member>,
}

impl Pair {
    fn file(&mut self, member: Member) {
        let key = (member.score(), member.bytes());
        let rank = self.model.partition_point(|other| (other.score(), other.bytes()) < key);
        self.model.insert(rank, member);
    }

    fn insert(&mut self, score: f64, bytes: &[u8]) {
        let (listed, kept) = Member::pair(score, bytes);
        self.list.insert(listed);
        self.file(kept);
    }

    fn check(&self, ranks: Range<usize>, seed: u64) {
        assert_eq!(self.list.len(), self.model.len(), "seed {seed}");
        let expected = self.model[ranks.clone()].iter().map(|m| (m.bytes(), m.score()));
        assert!(self.list.range(ranks.clone(), false).eq(expected.clone()), "seed {seed}");
        assert!(self.list.range(ranks.clone(), true).eq(expected.rev()), "seed {seed}");
        let Some(member) = self.model.get(ranks.start) else { return };
        assert_eq!(self.list.rank(member), ranks.start, "seed {seed}");
        for cut in [Cut::BelowScore(member.score()), Cut::AboveScore(member.score())] {
            let below = self.model.partition_point(|m| cut.is_above(m.score(), || m.bytes()));
            assert_eq!(self.list.count_below(cut), below, "seed {seed}");
        }
    }
}

#[test]
fn agrees_with_a_sorted_vector_as_it_grows_and_shrinks() {
    for (seed, distinct_scores) in [(1, 1), (2, 20), (3, 1_000_000)] {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut pair = Pair::default();
        for step in 0..16_000 {
            let is_growing = step < 10_000;
            let score = f64::from(rng.u32(..distinct_scores));
            let len = pair.model.len();
            let rank = rng.usize(..len.max(1));
            let ranks = rank..len.min(rank + rng.usize(..100));
            match rng.u8(..100) {
                0..20 if len > 0 => {
                    let member = pair.model.remove(rank);
                    let near = member.score() + f64::from(rng.i8(..));
                    pair.list.set_score(&member, if rng.bool() { score } else { near });
                    pair.file(member);
                }
                20..25 => pair.check(ranks, seed),
                25 if !is_growing => {
                    let mut expected = pair.model.drain(ranks.clone());
                    pair.list.remove_range(ranks, |m| assert!(m.is(&expected.next().unwrap())));
                    assert!(expected.next().is_none(), "seed {seed}");
                }
                30.. if is_growing => pair.insert(score, format!("{step}").as_bytes()),
                _ if len > 0 => pair.list.remove(&pair.model.remove(rank)),
                _ => pair.insert(score, format!("{step}").as_bytes()),
            }
            if step % 2000 == 0 {
                pair.check(0..pair.model.len(), seed);
            }
        }
    }
}

#[test]
fn ordered_input_fills_leaves_and_removal_frees_them() {
    let mut pair = Pair::default();
    let count = 1000 * MAX_ENTRIES;
    (0..count).for_each(|n| pair.insert(0.0, format!("{n:06}").as_bytes()));
    assert_eq!(pair.list.leaves.len(), 1000);
    assert_eq!(pair.list.count_below(Cut::BelowMember(b"012800")), 12_800);
    assert_eq!(pair.list.count_below(Cut::AboveMember(b"012800")), 12_801);
    pair.list.remove_range(10..count - 100, drop);
    pair.model.drain(10..count - 100);
    pair.check(0..110, 0);
    assert!(pair.list.leaves.slots() <= 64);
}

#[test]
fn a_member_of_any_length_outlives_its_first_handle() {
    for len in [0, 1, 126, 127, 128, 70_000] {
        let bytes: Vec<u8> = (0..len).map(|n| n as u8).collect();
        let (first, second) = Member::pair(1.5, &bytes);
        first.set_score(-2.0);
        drop(first);
        assert_eq!((second.score(), second.bytes()), (-2.0, &bytes[..]));
    }
}
