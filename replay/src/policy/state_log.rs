//! Notes a policy's state after each reference.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Arrival, Instance, Memory, Policy, PolicySpec, State, Use};
use crate::PageId;

/// The states of a policy, by the time of the reference that led to each.
#[derive(Clone, Debug)]
pub struct StateLog {
    states: Arc<Mutex<BTreeMap<u64, State>>>,
    start: u64,
    limit: usize,
}

impl StateLog {
    /// A log of `limit` references from the time `start` on. While the policy holds more than
    /// `limit` pages, its states are empty.
    pub fn new(start: u64, limit: usize) -> Self {
        Self { states: Arc::default(), start, limit }
    }

    /// The same policy, writing to this log. It serves one replay.
    pub fn attach(&self, policy: &PolicySpec) -> PolicySpec {
        let (log, inner) = (self.clone(), policy.clone());
        policy.clone().built_by(move |frames| {
            let (held, dirty) = Default::default();
            let (policy, log) = (inner.build(frames), log.clone());
            Instance::new(Logged { policy, log, held, dirty, next_tick: 0, logging: None })
        })
    }

    /// Takes out the state after the reference at `time`.
    pub fn take(&self, time: u64) -> Option<State> {
        self.states().remove(&time)
    }

    fn states(&self) -> MutexGuard<'_, BTreeMap<u64, State>> {
        self.states.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// It asks for a tick before every reference, since a policy hears of none to a pinned page.
struct Logged {
    policy: Instance,
    log: StateLog,
    held: BTreeSet<PageId>,
    /// Up to date while it is logging.
    dirty: BTreeSet<PageId>,
    next_tick: u64,
    /// The time of the reference at hand, if that is one to log.
    logging: Option<u64>,
}

impl Logged {
    fn with_memory<T>(
        &mut self,
        memory: &mut dyn Memory,
        call: impl FnOnce(&mut Instance, &mut dyn Memory) -> T,
    ) -> T {
        let result = call(&mut self.policy, &mut Releases { memory, held: &mut self.held });
        if self.logging.is_some() && self.held.len() <= self.log.limit {
            self.dirty = self.held.iter().copied().filter(|&page| memory.is_dirty(page)).collect();
        }
        result
    }

    fn note_use(&mut self, used: Use) {
        if self.logging == Some(used.time) {
            self.dirty.extend(used.write.then_some(used.page));
            self.note(used.time);
        }
    }

    fn note(&self, time: u64) {
        let mut state = State::default();
        if self.held.len() <= self.log.limit {
            state = State::of(self.held.iter().copied().collect());
            self.policy.show(&mut state);
            state.bits("dirty", |page| self.dirty.contains(&page));
        }
        self.log.states().insert(time, state);
    }
}

impl Policy for Logged {
    fn grow(&mut self, pages: usize) {
        self.policy.grow(pages);
    }

    fn hit(&mut self, used: Use) {
        self.policy.hit(used);
        self.note_use(used);
    }

    fn miss(&mut self, used: Use, memory: &mut dyn Memory) {
        self.with_memory(memory, |policy, memory| policy.miss(used, memory));
    }

    fn evict(&mut self, incoming: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        let victim = self.with_memory(memory, |policy, memory| policy.evict(incoming, memory));
        self.held.remove(&victim);
        // The fault may be on a pinned page, and then no insertion follows.
        self.logging.filter(|&time| time == memory.now()).inspect(|&time| self.note(time));
        victim
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.policy.insert(used, arrival);
        self.held.insert(used.page);
        self.note_use(used);
    }

    fn remove(&mut self, page: PageId) {
        self.policy.remove(page);
        self.held.remove(&page);
    }

    fn resize(&mut self, frames: usize) {
        self.policy.resize(frames);
    }

    fn cleaned(&mut self, page: PageId) {
        self.policy.cleaned(page);
        self.dirty.remove(&page);
    }

    fn next_tick(&self) -> u64 {
        self.next_tick
    }

    fn tick(&mut self, memory: &mut dyn Memory) {
        let now = memory.now();
        let has_room = now >= self.log.start && self.log.states().len() < self.log.limit;
        (self.next_tick, self.logging) = (now + 1, has_room.then_some(now));
        self.with_memory(memory, |policy, memory| {
            if policy.next_tick() <= now {
                policy.tick(memory);
            }
        });
        self.logging.inspect(|&time| self.note(time));
    }

    fn hand_steps(&self) -> Option<u64> {
        self.policy.hand_steps()
    }
}

/// Follows the pages that a policy gives up of its own accord.
struct Releases<'a> {
    memory: &'a mut dyn Memory,
    held: &'a mut BTreeSet<PageId>,
}

impl Memory for Releases<'_> {
    fn now(&self) -> u64 {
        self.memory.now()
    }

    fn is_dirty(&self, page: PageId) -> bool {
        self.memory.is_dirty(page)
    }

    fn clean(&mut self, page: PageId) {
        self.memory.clean(page);
    }

    fn release(&mut self, page: PageId) {
        self.held.remove(&page);
        self.memory.release(page);
    }

    fn expire(&mut self, page: PageId) {
        self.held.remove(&page);
        self.memory.expire(page);
    }
}
