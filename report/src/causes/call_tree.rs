//! The call stacks of a trace.

use pagetape_formats::{Callee, StackId, Stacks};
use rustc_hash::FxHashMap;

use crate::names::Layout;
use crate::tally::Code;

/// The outer frames of a deeper stack are left out.
const MOST_FRAMES: usize = 256;

#[derive(Clone, Copy, Default)]
struct Node {
    caller: StackId,
    /// One more than its place among the codes, or 0 if the trace never defined it.
    code: u32,
    callee: Callee,
    /// The frame by which the thread entered an allocator, if it is in one.
    entry: StackId,
}

#[derive(Default)]
pub(crate) struct CallTree {
    /// By stack. A caller's number is lower, so there are no cycles.
    nodes: Vec<Node>,
    codes: Vec<Code>,
    code_numbers: FxHashMap<Code, u32>,
}

impl CallTree {
    pub fn define(&mut self, Stacks { process, first, frames, .. }: &Stacks, layout: &mut Layout) {
        for (id, frame) in (first.0..pagetape_formats::limits::STACKS as u32).zip(frames) {
            let code = Code::at(layout, *process, frame.address.0);
            let code = *self.code_numbers.entry(code).or_insert_with(|| {
                self.codes.push(code);
                self.codes.len() as u32
            });
            let caller = if frame.caller.0 < id { frame.caller } else { StackId::EMPTY };
            let entry = match frame.callee {
                Callee::Other => self.node(caller).entry,
                _ => StackId(id),
            };
            self.nodes.resize(self.nodes.len().max(id as usize + 1), Node::default());
            self.nodes[id as usize] = Node { caller, code, callee: frame.callee, entry };
        }
    }

    #[inline]
    fn node(&self, stack: StackId) -> Node {
        self.nodes.get(stack.0 as usize).copied().unwrap_or_default()
    }

    /// The call instructions of a stack, innermost first.
    pub fn calls(&self, mut stack: StackId) -> impl Iterator<Item = Code> {
        let calls = std::iter::from_fn(move || {
            let node = self.node(stack);
            stack = node.caller;
            node.code.checked_sub(1).map(|place| self.codes[place as usize])
        });
        calls.take(MOST_FRAMES)
    }

    /// The part of a stack that ends with the call into an allocator, if it is in one.
    #[inline]
    pub fn allocator_call(&self, stack: StackId) -> Option<StackId> {
        Some(self.node(stack).entry).filter(|&entry| entry != StackId::EMPTY)
    }

    /// The site of the allocation that a thread with this stack is making.
    #[inline]
    pub fn allocation_underway(&self, stack: StackId) -> Option<StackId> {
        self.allocator_call(stack).filter(|&entry| self.node(entry).callee == Callee::Allocator)
    }
}
