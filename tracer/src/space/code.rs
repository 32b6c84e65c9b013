//! Reads a program's code, and keeps the pages that only a system call can change.

use std::collections::BTreeMap;
use std::ops::Range;

use super::layout::{Layout, is_volatile};
use super::pages::{PAGE, page_of};
use crate::ptrace::Memory;

#[derive(Default)]
pub struct Code {
    pages: BTreeMap<u64, Vec<u8>>,
    /// What was last read from a volatile mapping, or across two pages.
    scratch: Vec<u8>,
}

impl Code {
    pub fn forget(&mut self, range: Range<u64>) {
        self.pages.extract_if(range, |_, _| true).for_each(drop);
    }

    /// `limit` is at most a page.
    pub fn read(
        &mut self,
        memory: &Memory,
        layout: &Layout,
        address: u64,
        limit: usize,
    ) -> (&[u8], bool) {
        let (page, offset) = (page_of(address), (address % PAGE) as usize);
        let in_page = limit.min(PAGE as usize - offset);
        let volatility = |page| {
            layout.find(page).filter(|(_, it)| it.protection.execute).map(|(_, it)| is_volatile(it))
        };
        let Some(first) = volatility(page) else { return (&[], false) };
        let next_page = page.wrapping_add(PAGE);
        let second = if in_page < limit { volatility(next_page) } else { None };
        if first || second == Some(true) {
            self.scratch = memory.read(address, if second.is_some() { limit } else { in_page });
            return (&self.scratch, true);
        }
        if second.is_none() {
            return (cached(&mut self.pages, memory, page, offset..offset + in_page), false);
        }
        self.scratch.clear();
        self.scratch.extend_from_slice(cached(
            &mut self.pages,
            memory,
            page,
            offset..offset + in_page,
        ));
        if !self.scratch.is_empty() {
            self.scratch.extend_from_slice(cached(
                &mut self.pages,
                memory,
                next_page,
                0..limit - in_page,
            ));
        }
        (&self.scratch, false)
    }
}

fn cached<'a>(
    pages: &'a mut BTreeMap<u64, Vec<u8>>,
    memory: &Memory,
    page: u64,
    part: Range<usize>,
) -> &'a [u8] {
    let bytes = pages.entry(page).or_default();
    if bytes.is_empty() {
        *bytes = memory.read(page, PAGE as usize);
    }
    bytes.get(part).unwrap_or_default()
}
