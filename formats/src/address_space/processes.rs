//! Which address space each process is in.

use rustc_hash::FxHashMap;

use crate::{Origin, ProcessId};

/// Keeps an `S` for each live address space: an [`AddressSpace`](super::AddressSpace), or
/// something that holds one. Processes that share a space share its `S`.
#[derive(Clone, Debug)]
pub struct SpaceTable<S> {
    ids: FxHashMap<ProcessId, usize>,
    /// By id: each space, and how many processes are in it.
    spaces: Vec<(S, usize)>,
    vacant: Vec<usize>,
}

impl<S> Default for SpaceTable<S> {
    fn default() -> Self {
        Self { ids: FxHashMap::default(), spaces: Vec::new(), vacant: Vec::new() }
    }
}

impl<S: Default> SpaceTable<S> {
    /// The space of `process`, if it has one.
    #[inline]
    pub fn get(&self, process: ProcessId) -> Option<&S> {
        self.ids.get(&process).map(|&id| &self.spaces[id].0)
    }

    /// The space of `process`, which gets an empty one if it has none.
    pub fn get_or_default(&mut self, process: ProcessId) -> &mut S {
        let id = self.id_of(process);
        &mut self.spaces[id].0
    }

    /// Starts a process. `fork` makes a child's space from its parent's.
    pub fn start(&mut self, process: ProcessId, origin: Origin, fork: impl FnOnce(&S) -> S) {
        self.leave(process);
        match origin {
            Origin::Root => {}
            Origin::Fork(parent) => {
                let copy = self.get(parent).map(fork).unwrap_or_default();
                *self.get_or_default(process) = copy;
            }
            Origin::SharedSpace(parent) => {
                let id = self.id_of(parent);
                if self.ids.insert(process, id).is_none() {
                    self.spaces[id].1 += 1;
                }
            }
        }
    }

    /// Takes a process out of its space, at `exec` or exit. Gives the space if it was the last.
    pub fn leave(&mut self, process: ProcessId) -> Option<S> {
        let id = self.ids.remove(&process)?;
        let (space, users) = &mut self.spaces[id];
        *users -= 1;
        (*users == 0).then(|| {
            self.vacant.push(id);
            std::mem::take(space)
        })
    }

    fn id_of(&mut self, process: ProcessId) -> usize {
        *self.ids.entry(process).or_insert_with(|| {
            let id = self.vacant.pop().unwrap_or_else(|| {
                self.spaces.push(Default::default());
                self.spaces.len() - 1
            });
            self.spaces[id].1 = 1;
            id
        })
    }
}
