//! Translates a region: a block, and those that are likely to run after it.
//!
//! A stop costs as much as translating several blocks, so each stop translates many. Together they
//! show which flags are live between them, and they are laid out in the program's own order, so that
//! one can fall into the next.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::cache::{CodeCache, Fragment, Piece, Reading};
use super::calls::StackUse;
use crate::arch::translator::{ALL_FLAGS, MAX_SOURCE_BYTES, Mode, Outline, Plan};
use crate::space::{Space, page_of};
use crate::stacks::Signature;

const BLOCKS_AHEAD: usize = 128;
const CALLS_AHEAD: u8 = 2;
/// Each pass carries what is known of the flags once more round a loop.
const LIVENESS_PASSES: usize = 2;

struct Member {
    outline: Outline,
    source: std::ops::Range<u32>,
    /// It is reached by lookup or, in pages mode, from another page.
    wants_entrance: bool,
    live_after: u8,
    allocator: Option<Signature>,
}

impl CodeCache {
    /// `is_looked_up` says that a thread has sought `start` by its address.
    pub(super) fn translate_region(
        &mut self,
        unit: usize,
        start: u64,
        is_looked_up: bool,
        space: &mut Space,
    ) {
        let mut members = self.discover(unit, start, is_looked_up, space);
        members.sort_unstable_by_key(|member| member.outline.address);
        self.find_live_flags(unit, &mut members);
        let first_new = self.contents.fragments.len() as u32;
        self.lay_out(unit, &members, start);
        let new = first_new..self.contents.fragments.len() as u32;
        let mut older_links = Vec::new();
        for id in new {
            let Fragment { address, plan, .. } = self.contents.fragments[id as usize];
            let links = self.links_to(unit, address).map(|link| (link.offset, link.needs_entrance));
            for (link, needs_entrance) in links.collect::<Vec<_>>() {
                let entry = if needs_entrance {
                    self.entrance(unit, address, id)[1]
                } else {
                    plan.offsets[0]
                };
                older_links.push((link, entry));
            }
        }
        for Member { outline, .. } in members.iter().filter(|member| member.wants_entrance) {
            if let Some(id) = self.target(unit, outline.address).fragment {
                self.entrance(unit, outline.address, id);
            }
        }
        // Other threads can come in as soon as an old jump leads here, so the new ones go first.
        self.aim_new_links(unit, &space.layout);
        older_links.into_iter().for_each(|(link, entry)| self.aim(link, entry));
    }

    fn discover(
        &mut self,
        unit: usize,
        start: u64,
        is_looked_up: bool,
        space: &mut Space,
    ) -> Vec<Member> {
        let end = self.contents.units[unit].shared.as_ref().map_or(u64::MAX, |range| range.end);
        let is_guarded = self.translator.mode() == Mode::Pages;
        let (mut members, mut places) = (Vec::<Member>::new(), FxHashMap::<u64, usize>::default());
        let mut queue = VecDeque::from([(start, 0, is_looked_up)]);
        self.translator.forget_outlines();
        while let Some((address, calls, wants_entrance)) = queue.pop_front() {
            if let Some(&place) = places.get(&address) {
                members[place].wants_entrance |= wants_entrance;
                continue;
            }
            if members.len() == BLOCKS_AHEAD
                || calls > CALLS_AHEAD
                || self.target(unit, address).fragment.is_some()
                || !self.owns(unit, address, &space.layout)
            {
                continue;
            }
            let (bytes, volatile) =
                space.code(address, (end - address).min(MAX_SOURCE_BYTES as u64) as usize);
            let Some(outline) = self.translator.outline(address, bytes, volatile) else { continue };
            let sources = &mut self.contents.sources;
            let source = sources.len() as u32..(sources.len() + outline.source_bytes) as u32;
            sources.extend_from_slice(&bytes[..outline.source_bytes]);
            let deeper = calls + u8::from(outline.return_address.is_some());
            for target in outline.onward.into_iter().chain(outline.taken) {
                queue.push_back((
                    target,
                    deeper,
                    is_guarded && page_of(target) != page_of(address),
                ));
            }
            queue.extend(outline.return_address.map(|site| (site, calls, true)));
            places.insert(address, members.len());
            let allocator = space.allocators.get(&address).copied();
            members.push(Member {
                outline,
                source,
                wants_entrance,
                live_after: ALL_FLAGS,
                allocator,
            });
        }
        members
    }

    fn find_live_flags(&self, unit: usize, members: &mut [Member]) {
        let is_shared = self.contents.units[unit].shared.is_some();
        for at in (0..LIVENESS_PASSES).flat_map(|_| (0..members.len()).rev()).collect::<Vec<_>>() {
            let Outline { address, onward, taken, .. } = members[at].outline;
            let needed_by = |target: u64| {
                // A process's own code changes page by page.
                if !is_shared && page_of(target) != page_of(address) {
                    return ALL_FLAGS;
                }
                match members.binary_search_by_key(&target, |member| member.outline.address) {
                    Ok(place) => members[place].outline.live_before(members[place].live_after),
                    Err(_) => Some(self.target(unit, target))
                        .filter(|it| it.fragment.is_some())
                        .map_or(ALL_FLAGS, |it| it.live),
                }
            };
            members[at].live_after =
                onward.map_or(ALL_FLAGS, needed_by) | taken.map_or(0, needed_by);
        }
    }

    /// If the cache fills, `start` is still translated.
    fn lay_out(&mut self, unit: usize, members: &[Member], start: u64) {
        // A process's own fragments can be retired one by one, so only jumps may lead to them.
        let may_fall = self.contents.units[unit].shared.is_some();
        let mut is_fallen_into = false;
        for (at, member) in members.iter().enumerate() {
            let Outline { address, onward, .. } = member.outline;
            let next =
                members.get(at + 1).filter(|next| may_fall && Some(next.outline.address) == onward);
            let falls_through =
                next.is_some_and(|next| page_of(next.outline.address) == page_of(address));
            let has_entrance = member.wants_entrance && may_fall && !is_fallen_into;
            let is_written = (!self.is_full() || address == start)
                && self.write(unit, member, has_entrance, falls_through);
            if !is_written && is_fallen_into {
                self.translator.jump(address, self.contents.used);
                self.append(Piece::Jump(address));
            }
            is_fallen_into = is_written && falls_through;
        }
    }

    fn write(
        &mut self,
        unit: usize,
        member: &Member,
        has_entrance: bool,
        falls_through: bool,
    ) -> bool {
        let Member {
            outline: outline @ Outline { address, volatile, kind, .. },
            source,
            live_after,
            allocator,
            ..
        } = member;
        let (fragment, live) =
            (self.contents.fragments.len() as u32, outline.live_before(*live_after));
        let entrance = has_entrance.then(|| {
            let plan = Plan {
                fragment,
                offsets: self.contents.used,
                live,
                falls_through: true,
                allocator: None,
            };
            let entrance = self.translator.entrance(*address, plan);
            self.append(Piece::Entrance(*address, plan));
            entrance
        });
        let plan = Plan {
            fragment,
            offsets: self.contents.used,
            live: *live_after,
            falls_through,
            allocator: *allocator,
        };
        let bytes = &self.contents.sources[source.start as usize..source.end as usize];
        if self.translator.fragment(outline, bytes, plan).is_none() {
            return false;
        }
        self.append(Piece::Fragment(fragment));
        let contents = &mut self.contents;
        contents.fragments.push(Fragment {
            address: *address,
            plan,
            source: source.clone(),
            volatile: *volatile,
            kind: *kind,
        });
        contents.readings.push(Reading::default());
        contents.site_ranges.push(0..0);
        if self.translator.follows_calls {
            let allocator = allocator.map(|signature| (*address, signature));
            contents.stack_uses.push(StackUse { allocator, effect: outline.stack_effect });
        }
        if contents.units[unit].shared.is_none() {
            contents.units[unit].by_page.entry(page_of(*address)).or_default().push(fragment);
            contents.own_fragments += 1;
        }
        let target = self.target_mut(unit, *address);
        (target.fragment, target.live, target.stub) = (Some(fragment), live, None);
        entrance.inspect(|&entrance| self.note_entrance(unit, *address, entrance));
        true
    }
}
