//! A cluster's slots coming and going, beside a plan's traffic.

use std::sync::Arc;

use fastrand::Rng;

use super::workload::pick;
use crate::server::Task;
use crate::server::slots::{self, Address, SLOTS, Slot, SlotMap};

const OTHER: slots::NodeIndex = 1;

/// The maps of one run. Loops order them independently, so an older one may come after a newer.
#[derive(Clone, Default)]
pub struct Maps {
    /// Those of the plan's keys.
    slots: Vec<Slot>,
    maps: Vec<Arc<SlotMap>>,
}

impl Maps {
    /// In the first and the last, this node serves everything.
    pub fn new(slots: Vec<Slot>, rng: &mut Rng) -> Self {
        let other = Address { ip: "192.0.2.1".into(), port: 7001, ..Address::default() };
        let whole = SlotMap {
            nodes: vec![Address::default(), other],
            owners: vec![Some(SlotMap::MYSELF); SLOTS],
            is_up: true,
            ..SlotMap::default()
        };
        let mut maps = vec![whole.clone()];
        for _ in 0..rng.usize(1..12) {
            let mut map = SlotMap { is_up: rng.u8(..10) != 0, ..whole.clone() };
            for &slot in &slots {
                let (own, other) = (Some(SlotMap::MYSELF), Some(OTHER));
                let owner = pick(rng, &[own, own, own, own, other, other, None]);
                map.owners[usize::from(slot)] = owner;
                match rng.bool() {
                    true if owner == own => _ = map.migrating.insert(slot, OTHER),
                    true if owner == other => _ = map.importing.insert(slot),
                    _ => {}
                }
            }
            maps.push(map);
        }
        maps.push(whole);
        let number = |(version, map)| Arc::new(SlotMap { version, ..map });
        Self { slots, maps: (1..).zip(maps).map(number).collect() }
    }

    pub fn count(&self) -> usize {
        self.maps.len()
    }

    /// Installs a map, having checked that nothing was written to a slot after it had left.
    pub fn task(&self, number: usize) -> Task {
        let (all, map) = (self.slots.clone(), self.maps[number].clone());
        let gone = |all: &[Slot], map: &SlotMap| -> Vec<Slot> {
            let stays =
                |slot| map.owner(slot) == Some(SlotMap::MYSELF) || map.importing.contains(&slot);
            all.iter().copied().filter(|&slot| !stays(slot)).collect()
        };
        Box::new(move |ctx| {
            for slot in gone(&all, &slots::current(ctx.server)) {
                assert_eq!(slots::count_keys(ctx.db, slot), 0, "slot {slot} has left");
            }
            let listed: usize = all.iter().map(|&slot| slots::keys(ctx.db, slot).count()).sum();
            assert_eq!(listed, ctx.db.key_count(), "the slots do not list every key");
            let lost = gone(&all, &map);
            slots::install(ctx, map, &lost);
        })
    }
}
