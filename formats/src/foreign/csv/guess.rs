//! Guesses from their values what columns hold. A guess is shown to the user, and never acted on.

use std::collections::HashSet;

use super::grid::Grid;
use super::values;
use crate::foreign::columns::{Column, place_among};
use crate::foreign::overrides::Radix;
use crate::foreign::text::{Evidence, Series, numbers};

/// What the cells of a column are like.
struct Profile {
    cells: usize,
    distinct: usize,
    is_kinds: bool,
    /// Yes or no, and at least once yes.
    is_flags: bool,
    /// Times of day, dates or fractions.
    is_measured: bool,
    /// The values, if most cells are whole numbers.
    numbers: Option<(Series, Radix)>,
}

impl Profile {
    fn of(grid: &Grid, index: usize) -> Self {
        let cells = grid.column(index);
        let count = cells.clone().count();
        let is_measure = |cell: &[u8]| {
            let is_number = numbers::whole_number(cell, false).is_some();
            !is_number && cell[0].is_ascii_digit() && cell.iter().any(|byte| b".-/".contains(byte))
        };
        let evidence = Evidence::of(cells.clone());
        let radix = evidence.radix().unwrap_or(Radix::Decimal);
        let series = match radix {
            Radix::Hex => evidence.as_hex,
            Radix::Decimal => evidence.as_decimal,
            Radix::Binary => Series::new(cells.clone().filter_map(numbers::binary)),
        };
        let flags = || cells.clone().map(values::flag);
        let is_flags = flags().all(|flag| flag.is_some()) && flags().any(|flag| flag == Some(true));
        let has_letters = cells.clone().any(|cell| cell.iter().any(u8::is_ascii_alphabetic));
        let is_commands = has_letters && cells.clone().all(|cell| values::kind(cell).is_some());
        Self {
            cells: count,
            distinct: cells.clone().collect::<HashSet<_>>().len(),
            is_kinds: grid.holds_kinds(index) || is_commands && !is_flags,
            is_flags,
            is_measured: 2 * cells.clone().filter(|cell| is_measure(cell)).count() > count,
            numbers: (2 * series.count() > count).then_some((series, radix)),
        }
    }

    fn decimals(&self) -> Option<&Series> {
        self.numbers
            .as_ref()
            .filter(|(_, radix)| *radix == Radix::Decimal)
            .map(|(series, _)| series)
    }

    fn is_sizes(&self) -> bool {
        let sizes = self.decimals().filter(|series| series.min() > 0 && series.max() >= 4);
        sizes.is_some_and(Series::is_sizes) || self.is_sectors()
    }

    /// Whether they are sizes of disk requests.
    fn is_sectors(&self) -> bool {
        self.decimals().is_some_and(|sizes| {
            sizes.min() > 0 && sizes.alignment() >= 9 && sizes.max() <= 1 << 22
        })
    }

    /// Whether a few values recur, as those of processes and volumes do. Few rows cannot rule it out.
    fn is_category(&self) -> bool {
        self.distinct > 1
            && !self.is_measured
            && (self.cells < 8 || 2 * self.distinct <= self.cells)
    }

    /// Whether they could be ids. After what is touched, many different numbers are measurements.
    fn is_id(&self, follows_place: bool) -> bool {
        let is_measurement = follows_place && self.distinct > 16 && self.numbers.is_some();
        self.is_category() && !self.is_time() && !is_measurement
    }

    fn is_time(&self) -> bool {
        self.is_measured || self.decimals().is_some_and(Series::is_time)
    }

    /// Orders columns by how likely each is the one that says what is touched.
    fn likelihood_as_place(&self, index: usize, rows: usize) -> impl Ord + use<> {
        let is_full = 10 * self.cells >= 9 * rows;
        let is_other =
            self.is_kinds || self.is_flags || self.is_measured || self.distinct < 2 && rows > 2;
        let wide = self.numbers.as_ref().filter(|(series, _)| series.max() >= 4096);
        let is_hex = wide.is_some_and(|(_, radix)| *radix != Radix::Decimal);
        // Of two hex columns, the less aligned holds instructions' addresses.
        let alignment = wide.map_or(0, |(series, _)| series.alignment().min(3));
        let is_plain = !self.is_time() && !self.is_sizes();
        let is_wide = wide.is_some() || self.numbers.is_none() && self.distinct >= 8;
        let variety = if is_hex { 0 } else { self.distinct.min(8) };
        // An object's size follows it, and a process's id goes before its pages.
        let position = if variety == 8 { usize::MAX - index } else { index };
        let is_aligned = alignment == 3 && !self.is_sizes();
        (is_full, !is_other, is_hex, is_aligned, is_plain, is_wide, variety, position)
    }
}

/// Whether to ignore a column could change the results: it may give the kind, the size, or whose
/// page is meant.
pub fn may_matter(grid: &Grid, index: usize, known: &[Column]) -> bool {
    let profile = Profile::of(grid, index);
    let is_late = place_among(known).is_some_and(|place| index > place);
    let lacks = |column| !known.contains(&column);
    let has_bytes = !lacks(Column::Address) || !lacks(Column::Offset);
    (profile.is_flags || profile.is_kinds) && lacks(Column::Kind) && lacks(Column::IsRead)
        || profile.is_sizes() && has_bytes && lacks(Column::Size)
        || profile.is_id(is_late)
}

/// Gives a meaning to each column that is `Unknown`.
pub fn complete(columns: &mut [Column], grid: &Grid) {
    let profiles = Vec::from_iter((0..columns.len()).map(|index| Profile::of(grid, index)));
    let is_named = columns.iter().any(|&column| column != Column::Unknown);
    let unknown = Vec::from_iter((0..columns.len()).filter(|&i| columns[i] == Column::Unknown));
    let likelihood = |&&index: &&usize| profiles[index].likelihood_as_place(index, grid.rows.len());
    if place_among(columns).is_none()
        && let Some(&index) = unknown.iter().max_by_key(likelihood)
    {
        columns[index] = match &profiles[index].numbers {
            None => Column::Object,
            Some((series, Radix::Decimal)) if series.max() < 4096 || !series.is_word_aligned() => {
                Column::Page
            }
            Some(_) if profiles[index + 1..].iter().any(Profile::is_sectors) => Column::Offset,
            Some(_) => Column::Address,
        };
    }
    let Some(place) = place_among(columns) else { return };
    let has_bytes = matches!(columns[place], Column::Address | Column::Offset);
    let has_kinds = profiles.iter().any(|profile| profile.is_kinds);
    for index in unknown.into_iter().filter(|&index| index != place) {
        let profile = &profiles[index];
        let from_zero = profile.decimals().is_some_and(|series| series.min() == 0);
        let is_full = profile.cells == grid.rows.len();
        let is_late = index > place;
        let is_id =
            profile.is_id(is_late) && is_full && !(is_late && columns.contains(&Column::Volume));
        let guess = if profile.is_kinds || profile.is_flags && !has_kinds && index > place {
            Column::Kind
        } else if profile.is_sizes() && has_bytes && index > place {
            Column::Size
        } else if is_id
            && (is_named || profile.numbers.is_none() || columns[place] == Column::Offset)
        {
            Column::Volume
        } else if is_id && profile.decimals().is_some() && profile.distinct < profile.cells {
            // Cores and threads are counted from 0, and processes are not.
            if from_zero { Column::Thread } else { Column::Process }
        } else {
            Column::Unused
        };
        let is_repeated = guess != Column::Volume && columns.contains(&guess);
        columns[index] = if is_repeated { Column::Unused } else { guess };
    }
}
