//! A policy together with the simulator's inner loops, compiled for it.

use std::ops::{Deref, DerefMut};

use crate::memory::{Lists, MemoryManager};
use crate::replacement::Policy;
use crate::stream::{Merged, Segment, Stretch};

/// A policy that is ready to run. It dereferences to the policy.
pub struct Instance(pub(crate) Box<dyn Compiled>);

/// The loops in which a call through a pointer for each reference would cost too much.
pub(crate) trait Compiled: Policy + Lists {
    fn take_merged(
        &mut self,
        memory: &mut MemoryManager,
        segment: &Segment,
        merged: &[Merged],
    ) -> bool;
    fn take_each(&mut self, memory: &mut MemoryManager, segment: &Segment, stretch: &Stretch);
}

impl<P: Policy> Compiled for P {
    fn take_merged(
        &mut self,
        memory: &mut MemoryManager,
        segment: &Segment,
        merged: &[Merged],
    ) -> bool {
        memory.take_merged(self, segment, merged)
    }

    fn take_each(&mut self, memory: &mut MemoryManager, segment: &Segment, stretch: &Stretch) {
        memory.take_each(self, segment, stretch);
    }
}

impl Instance {
    /// Compiles the simulator's inner loops for `policy`.
    pub fn new(policy: impl Policy + 'static) -> Self {
        Self(Box::new(policy))
    }
}

impl Deref for Instance {
    type Target = dyn Policy;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

impl DerefMut for Instance {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut *self.0
    }
}
