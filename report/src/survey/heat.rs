//! References by address and time, in bounded memory.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::names::{Layout, RegionId};
use crate::words::counted;

/// Mappings start and end at multiples of this.
pub(super) const PAGE: u64 = 4096;
const MOST_COLUMNS: u64 = 300;
/// With more cells than this, those of the largest regions are joined in pairs.
const MOST_CELLS: usize = 8192;
/// Regions beyond these share one cell.
const MOST_REGIONS: usize = MOST_CELLS / 4;
const MOST_BANDS: usize = 14;
/// The picture's height, in the units of [`Band::height`], and the least that a label needs.
const HEIGHT: f64 = 520.0;
const LEAST_HEIGHT: f64 = 17.0;
/// Where mappings are unknown, a gap of this many pages starts a new band.
const BAND_GAP: u64 = 4096;

/// Some neighbouring pages of one region.
struct Cell {
    region: RegionId,
    /// The lowest and highest page that were touched.
    first: u64,
    last: u64,
    /// References in each column.
    counts: Vec<u64>,
}

impl Cell {
    fn absorb(&mut self, other: &Self) {
        (self.first, self.last) = (self.first.min(other.first), self.last.max(other.last));
        self.counts.iter_mut().zip(&other.counts).for_each(|(sum, count)| *sum += count);
    }

    fn pages(&self) -> u64 {
        self.last - self.first + 1
    }
}

/// A heat map in the making.
pub(crate) struct Heat {
    columns: usize,
    /// References in a column.
    width: u64,
    column: usize,
    /// A cell of a region spans two to this power of pages.
    orders: FxHashMap<RegionId, u32>,
    cells: FxHashMap<(RegionId, u64), Cell>,
    overflow: Option<Cell>,
}

/// A finished heat map. Only addresses that were touched have a row.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct HeatMap {
    /// References in a column.
    pub width: u64,
    /// The wall-clock time at each column's start and at the last one's end, if that is known.
    pub seconds: Option<Vec<f64>>,
    /// The counts are of the touches that an engine logged, and not of all references.
    pub is_partial: bool,
    /// From the lowest address up.
    pub bands: Vec<Band>,
}

/// One mapping, or all the minor ones.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Band {
    pub name: String,
    pub height: f64,
    pub rows: Vec<Row>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Row {
    /// Its addresses, in words.
    pub place: String,
    pub counts: Vec<u64>,
}

impl Heat {
    pub fn new(references: u64) -> Self {
        let width = references.div_ceil(MOST_COLUMNS).max(1);
        let columns = references.div_ceil(width).max(1) as usize;
        let (orders, cells) = Default::default();
        Self { columns, width, column: 0, orders, cells, overflow: None }
    }

    pub fn column_end(&self) -> u64 {
        let next = self.column + 1;
        if next == self.columns { u64::MAX } else { next as u64 * self.width }
    }

    pub fn move_to(&mut self, time: u64) {
        self.column = (time / self.width).min(self.columns as u64 - 1) as usize;
    }

    pub fn add(&mut self, region: RegionId, page: u64, count: u64) {
        let empty = || Cell { region, first: page, last: page, counts: vec![0; self.columns] };
        let cell = match self.orders.get(&region) {
            Some(order) => self.cells.entry((region, page >> order)).or_insert_with(empty),
            None if self.orders.len() < MOST_REGIONS => {
                self.orders.insert(region, 0);
                self.cells.entry((region, page)).or_insert_with(empty)
            }
            None => self.overflow.get_or_insert_with(empty),
        };
        (cell.first, cell.last) = (cell.first.min(page), cell.last.max(page));
        cell.counts[self.column] += count;
        if self.cells.len() > MOST_CELLS {
            self.coarsen();
        }
    }

    fn coarsen(&mut self) {
        while self.cells.len() > MOST_CELLS * 3 / 4 {
            let mut sizes: FxHashMap<RegionId, usize> = FxHashMap::default();
            self.cells.keys().for_each(|key| *sizes.entry(key.0).or_default() += 1);
            let largest = sizes.values().copied().max().unwrap_or(0);
            for (region, _) in sizes.into_iter().filter(|size| size.1 > largest / 2) {
                *self.orders.entry(region).or_default() += 1;
            }
            for cell in std::mem::take(&mut self.cells).into_values() {
                let key = (cell.region, cell.first >> self.orders[&cell.region]);
                self.cells.entry(key).and_modify(|kept| kept.absorb(&cell)).or_insert(cell);
            }
        }
    }

    /// Gives the mappings that matter most a band each, and the rest one together.
    pub fn finish(mut self, layout: &Layout, region_names: &[String]) -> HeatMap {
        let overflow = self.overflow.take();
        let mut cells: Vec<Cell> = self.cells.into_values().collect();
        cells.sort_by_key(|cell| (cell.first, cell.region));
        let mut groups = group(cells, layout, region_names);
        let sum = |of: fn(&Group) -> u64| groups.iter().map(of).sum::<u64>().max(1) as f64;
        let (pages, references) = (sum(Group::pages), sum(Group::references));
        let weight = |g: &Group| g.pages() as f64 / pages + g.references() as f64 / references;
        groups.sort_by_cached_key(|group| std::cmp::Reverse(weight(group).to_bits()));

        let keep = if groups.len() > MOST_BANDS + 1 { MOST_BANDS } else { groups.len() };
        let mut minor = groups.split_off(keep);
        groups.sort_by_key(|group| group.cells[0].first);
        if !minor.is_empty() {
            minor.sort_by_key(|group| group.cells[0].first);
            let more = if overflow.is_some() { "over " } else { "" };
            let name = format!("{more}{}", counted(minor.len() as u64, "other mapping"));
            let cells = minor.into_iter().flat_map(|group| group.cells).chain(overflow).collect();
            groups.insert(0, Group { name, cells });
        } else if let Some(overflow) = overflow {
            groups.insert(0, Group { name: "later mappings".into(), cells: vec![overflow] });
        }

        let claims: f64 = groups.iter().map(Group::claim).sum();
        let spare = HEIGHT - LEAST_HEIGHT * groups.len() as f64;
        let bands = groups.into_iter().map(|group| {
            let height = (LEAST_HEIGHT + spare * group.claim() / claims).round();
            Band { name: group.name, height, rows: rows(group.cells, height as usize) }
        });
        HeatMap { width: self.width, bands: bands.collect(), ..HeatMap::default() }
    }
}

/// The cells of one name, by address.
struct Group {
    name: String,
    cells: Vec<Cell>,
}

impl Group {
    fn pages(&self) -> u64 {
        self.cells.iter().map(Cell::pages).sum()
    }

    /// Its claim to the picture's height, by its size and how much of the time it is in use. By the
    /// square root, a large mapping stands out and yet leaves room for the others.
    fn claim(&self) -> f64 {
        let is_used = |&column: &usize| self.cells.iter().any(|cell| cell.counts[column] > 0);
        let columns = (0..self.cells[0].counts.len()).filter(is_used).count();
        (self.pages() as f64 * columns.max(1) as f64).sqrt()
    }

    fn references(&self) -> u64 {
        self.cells.iter().flat_map(|cell| &cell.counts).sum()
    }
}

fn group(cells: Vec<Cell>, layout: &Layout, region_names: &[String]) -> Vec<Group> {
    let mut groups: BTreeMap<String, Vec<Cell>> = BTreeMap::new();
    let mut cluster: Option<(u64, u64)> = None;
    for cell in cells {
        let name = if layout.has_mappings() {
            region_names[cell.region.index()].clone()
        } else {
            let near = cluster.filter(|&(_, last)| cell.first.saturating_sub(last) < BAND_GAP);
            let first = near.map_or(cell.first, |(first, _)| first);
            cluster = Some((first, cell.last));
            format!("from {:#x}", first * PAGE)
        };
        groups.entry(name).or_default().push(cell);
    }
    groups.into_iter().map(|(name, cells)| Group { name, cells }).collect()
}

/// At most `most` rows, each of equally many cells but for the last.
fn rows(cells: Vec<Cell>, most: usize) -> Vec<Row> {
    let each = cells.len().div_ceil(most);
    let mut joined: Vec<Cell> = Vec::new();
    for (index, cell) in cells.into_iter().enumerate() {
        match joined.get_mut(index / each) {
            Some(row) => row.absorb(&cell),
            None => joined.push(cell),
        }
    }
    let place =
        |row: &Cell| format!("{:#x} to {:#x}", row.first * PAGE, row.last * PAGE + (PAGE - 1));
    joined.into_iter().map(|row| Row { place: place(&row), counts: row.counts }).collect()
}
