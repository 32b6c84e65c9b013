//! Counts touches by page, and hands them on to the tally and the heat map in bulk.

use pagetape_formats::{Event, Note, ProcessId, StackId};
use rustc_hash::FxHashMap;

use super::heat::{Heat, PAGE};
use crate::causes::Tracker;
use crate::names::{Layout, Names, RegionId};
use crate::tally::{Code, Known, Tally};

const RECENT: usize = 4096;
const SPOTS: usize = 8192;

/// A page that was touched of late, with the touches that have not been handed on.
#[derive(Clone, Copy, Default)]
struct Recent {
    page: u64,
    /// The [`Places::epoch`] in which `region` was looked up.
    epoch: u64,
    touches: u64,
    region: RegionId,
    /// Its band of the heat map.
    band: RegionId,
    variables: Variables,
}

/// An address among variables, with the touches that have not been handed on.
#[derive(Clone, Copy, Default)]
struct Spot {
    address: u64,
    region: RegionId,
    touches: u64,
}

/// Which global variables lie in a page.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Variables {
    #[default]
    None,
    /// One fills it, so its touches are counted in bulk.
    One,
    /// Each address has to be looked up.
    Some,
}

pub(super) struct Places<'a> {
    layout: Layout,
    names: Option<&'a Names>,
    process: ProcessId,
    /// It rises whenever an address may come to mean another region.
    epoch: u64,
    recent: Box<[Recent; RECENT]>,
    spots: Box<[Spot; SPOTS]>,
    heat: Option<Heat>,
    /// The sites that have bands of their own, which are numbered on from the regions.
    pub bands: FxHashMap<StackId, RegionId>,
    tracker: Tracker,
    pub tally: Tally,
    /// The time at which the heat map's column ends.
    pub column_end: u64,
}

impl<'a> Places<'a> {
    pub fn new(names: Option<&'a Names>, heat: Option<Heat>) -> Self {
        Self {
            layout: Layout::default(),
            names,
            process: ProcessId::default(),
            epoch: 1,
            recent: Box::new([Recent::default(); RECENT]),
            spots: Box::new([Spot::default(); SPOTS]),
            column_end: heat.as_ref().map_or(u64::MAX, Heat::column_end),
            heat,
            bands: FxHashMap::default(),
            tracker: Tracker::default(),
            tally: Tally::default(),
        }
    }

    pub fn process(&self) -> ProcessId {
        self.process
    }

    pub fn switch_to(&mut self, process: ProcessId) {
        self.process = process;
        self.epoch += 1;
    }

    pub fn observe(&mut self, event: &Event) {
        self.layout.observe(event);
        self.epoch += 1;
    }

    /// A picture need not wait for each allocation's moment, so all take effect at once.
    pub fn follow_allocations(&mut self, event: &Event) {
        if !self.bands.is_empty() {
            self.tracker.observe(event, &mut self.layout);
            self.tracker.advance(u64::MAX);
            let allocates = matches!(event, Event::Annotations(it)
                if it.notes.iter().any(|it| matches!(it.1, Note::Allocate { .. } | Note::Map { .. })));
            self.epoch += u64::from(allocates);
        }
    }

    pub fn code_at(&mut self, address: u64) -> Code {
        Code::at(&mut self.layout, self.process, address)
    }

    #[inline]
    pub fn touch(&mut self, address: u64, times: u64) {
        let page = address / PAGE;
        let place = page as usize % RECENT;
        if self.recent[place].page != page || self.recent[place].epoch != self.epoch {
            self.replace(place, address);
        }
        let recent = &mut self.recent[place];
        recent.touches += times;
        if recent.variables == Variables::Some {
            let (region, place) = (recent.region, (address / 4) as usize % SPOTS);
            if (self.spots[place].address, self.spots[place].region) != (address, region) {
                self.hand_on_spot(place);
                self.spots[place] = Spot { address, region, touches: 0 };
            }
            self.spots[place].touches += times;
        }
    }

    pub fn touch_each(&mut self, addresses: &[u64]) {
        addresses.iter().for_each(|&address| self.touch(address, 1));
    }

    #[inline(never)]
    fn hand_on_spot(&mut self, place: usize) {
        let Spot { address, region, touches } = self.spots[place];
        if let Some(names) = self.names.filter(|_| touches > 0) {
            self.tally.add_variable(
                Known { layout: &self.layout, names },
                region,
                address,
                touches,
            );
        }
    }

    #[inline(never)]
    fn replace(&mut self, place: usize, address: u64) {
        self.hand_on(place);
        let page = address / PAGE;
        let region = self.layout.find(self.process, page * PAGE);
        let site = self.tracker.owner(self.process, address).and_then(|owner| owner.site);
        let band = site.and_then(|site| self.bands.get(&site).copied()).unwrap_or(region);
        let image = self.names.zip(self.layout.data_image(region));
        let fills_page = image.and_then(|(names, image)| {
            names.variables_in(image.file, (page * PAGE).wrapping_sub(image.base), PAGE).next()
        });
        let variables = match fills_page {
            None => Variables::None,
            Some(true) => Variables::One,
            Some(false) => Variables::Some,
        };
        self.recent[place] =
            Recent { page, epoch: self.epoch, touches: 0, region, band, variables };
    }

    fn hand_on(&mut self, place: usize) {
        let Recent { page, region, band, touches, variables, .. } = self.recent[place];
        if touches > 0 {
            self.recent[place].touches = 0;
            self.tally.add_region(region, touches);
            if let Some(names) = self.names.filter(|_| variables == Variables::One) {
                let known = Known { layout: &self.layout, names };
                self.tally.add_variable(known, region, page * PAGE, touches);
            }
            if let Some(heat) = &mut self.heat {
                heat.add(band, page, touches);
            }
        }
    }

    /// Ends the heat map's column, and goes on to the one that holds `time`.
    pub fn next_column(&mut self, time: u64) {
        (0..RECENT).for_each(|place| self.hand_on(place));
        if let Some(heat) = &mut self.heat {
            heat.move_to(time);
            self.column_end = heat.column_end();
        }
    }

    pub fn finish(mut self) -> (Layout, Tally, Option<Heat>) {
        (0..RECENT).for_each(|place| self.hand_on(place));
        (0..SPOTS).for_each(|place| self.hand_on_spot(place));
        (self.layout, self.tally, self.heat)
    }
}
