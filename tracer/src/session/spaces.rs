//! The address spaces in use, each with what its engine keeps in it.

use std::io;
use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;

use crate::fault::Guard;
use crate::ptrace::{Injector, Tid, Waiter};
use crate::space::Space;
use crate::translate::Cache;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SpaceId(u64);

pub struct TracedSpace {
    pub space: Space,
    pub cache: Option<Cache>,
    pub guard: Option<Guard>,
    /// The program has installed a seccomp filter, or has inherited one from its recorded parent.
    pub filtered: bool,
    /// The threads that run in it.
    pub users: usize,
}

impl TracedSpace {
    /// Whether the tracer has mappings in it that the last thread to leave takes away.
    pub fn needs_tidying(&self) -> bool {
        self.cache.is_some() && !self.filtered
            || self.guard.as_ref().is_some_and(|guard| guard.call_site().is_some())
    }

    pub fn injector<'a>(&mut self, tid: Tid, waiter: &'a mut Waiter) -> io::Result<Injector<'a>> {
        let site = match self.guard.as_ref().and_then(Guard::call_site) {
            Some(site) => site,
            None => self.space.call_site()?,
        };
        Ok(Injector::new(tid, waiter, site))
    }
}

#[derive(Default)]
pub struct Spaces {
    live: FxHashMap<SpaceId, TracedSpace>,
    made: u64,
}

impl Spaces {
    pub fn add(&mut self, space: Space, guard: Option<Guard>, filtered: bool) -> SpaceId {
        self.made += 1;
        self.live.insert(
            SpaceId(self.made),
            TracedSpace { space, cache: None, guard, filtered, users: 0 },
        );
        SpaceId(self.made)
    }

    pub fn release(&mut self, id: SpaceId) {
        self[id].users -= 1;
        if self[id].users == 0 {
            self.live.remove(&id);
        }
    }
}

impl Index<SpaceId> for Spaces {
    type Output = TracedSpace;

    fn index(&self, id: SpaceId) -> &TracedSpace {
        &self.live[&id]
    }
}

impl IndexMut<SpaceId> for Spaces {
    fn index_mut(&mut self, id: SpaceId) -> &mut TracedSpace {
        self.live.get_mut(&id).expect("a space lives as long as its threads")
    }
}
