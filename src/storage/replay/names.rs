//! Looking up a log's commands. One thread does it for all, and most names repeat.

use crate::resp::Argv;
use crate::server::Result;
use crate::server::table::{Names, Spec};

const SLOTS: usize = 64;

pub struct RecentNames<'a> {
    names: &'a Names,
    /// Short names, each as a number, with their rows.
    slots: Box<[Option<(u128, &'static Spec)>; SLOTS]>,
}

impl<'a> RecentNames<'a> {
    pub fn new(names: &'a Names) -> Self {
        Self { names, slots: Box::new([None; SLOTS]) }
    }

    /// See [`Names::resolve_logged`].
    #[inline]
    pub fn resolve(&mut self, argv: Argv<'_>) -> Result<&'static Spec> {
        let name = argv.at(0);
        if name.len() >= size_of::<u128>() {
            return self.names.resolve_logged(argv);
        }
        // The leading 1 tells a name from the same one after zeros.
        let number = name.iter().fold(1, |number, &byte| number << 8 | u128::from(byte));
        let slot = &mut self.slots[((number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            >> (64 - SLOTS.ilog2())) as usize];
        match *slot {
            Some((known, spec)) if known == number => Ok(spec),
            _ => self.names.resolve_logged(argv).inspect(|&spec| {
                // A container's row depends on the next word too.
                if spec.words == 1 && spec.subcommands.is_empty() {
                    *slot = Some((number, spec));
                }
            }),
        }
    }
}
