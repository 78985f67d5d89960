//! Finding a command's row by its name as it was spelled. Each source of commands repeats a few.

use super::table::Spec;
use crate::resp::Argv;

const SLOTS: usize = 128;

/// Short names, each packed into a word, with their rows.
pub struct RecentNames(Box<[(u128, Option<&'static Spec>); SLOTS]>);

impl Default for RecentNames {
    fn default() -> Self {
        Self(Box::new([(u128::MAX, None); _]))
    }
}

impl RecentNames {
    /// The row of the first argument. `find` must give the same for a name every time.
    #[inline(always)]
    pub fn get(
        &mut self,
        argv: Argv<'_>,
        find: impl FnOnce(&[u8]) -> Option<&'static Spec>,
    ) -> Option<&'static Spec> {
        let Some(word) = argv.packed(0) else { return find(argv.at(0)) };
        let mixed = (word as u64 ^ (word >> 64) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let entry = &mut self.0[(mixed >> (64 - SLOTS.ilog2())) as usize];
        if entry.0 != word {
            *entry = (word, find(argv.at(0)));
        }
        entry.1
    }
}
