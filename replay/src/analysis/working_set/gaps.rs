//! Mean working-set sizes for all windows, from the gaps between references (Denning and Schwartz,
//! 1972): a page is in the set for the gap after each reference, or for the window if that is less.

/// Shorter gaps, which are nearly all, are counted one by one.
pub(super) const SHORT: usize = 1024;
/// Gaps up to 8 have a class each. Each doubling after that has four.
const CLASSES: usize = 8 + 4 * 61;

#[derive(Clone, Copy, Debug, Default)]
struct Class {
    reuses: u64,
    /// With the gaps that a free or the trace's end closed.
    gaps: u64,
    sum: u128,
}

#[derive(Debug)]
pub(crate) struct Gaps {
    short: Box<[u64; SHORT]>,
    classes: Vec<Class>,
}

impl Default for Gaps {
    fn default() -> Self {
        Self { short: Box::new([0; SHORT]), classes: vec![Class::default(); CLASSES] }
    }
}

/// What one window gives.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AtWindow {
    pub window: u64,
    pub mean_pages: f64,
    /// References to pages that had been in the set and left it.
    pub refaults: u64,
}

fn class_of(gap: u64) -> usize {
    let shift = ((gap - 1) | 4).ilog2() - 2;
    4 * shift as usize + ((gap - 1) >> shift) as usize
}

/// The longest gap of a class.
fn window_of(class: usize) -> u64 {
    let shift = (class / 4).max(1) - 1;
    ((class - 4 * shift) as u64 + 1).saturating_mul(1 << shift)
}

impl Gaps {
    /// Counts `times` references that each came `gap` after the last one to their page.
    /// A gap of 0 stands for no reference.
    #[inline(always)]
    pub fn reuse(&mut self, gap: u64, times: u64) {
        match self.short.get_mut(gap as usize) {
            Some(count) => *count += times,
            None => self.add(gap, times, times),
        }
    }

    /// Counts a page's life after its last reference, that one included.
    pub fn close(&mut self, gap: u64) {
        self.add(gap, 1, 0);
    }

    #[inline]
    fn add(&mut self, gap: u64, gaps: u64, reuses: u64) {
        let class = &mut self.classes[class_of(gap)];
        class.reuses += reuses;
        class.gaps += gaps;
        class.sum += u128::from(gap) * u128::from(gaps);
    }

    /// The windows from 1 to the first that spans all `references`. Every page must be closed.
    pub fn by_window(mut self, references: u64) -> Vec<AtWindow> {
        if references == 0 {
            return Vec::new();
        }
        for gap in 1..SHORT {
            self.add(gap as u64, self.short[gap], self.short[gap]);
        }
        let mut longer: u64 = self.classes.iter().map(|class| class.gaps).sum();
        let mut refaults: u64 = self.classes.iter().map(|class| class.reuses).sum();
        let mut shorter = 0;
        let classes = self.classes[..=class_of(references)].iter().enumerate();
        let at_window = |(index, class): (usize, &Class)| {
            let window = window_of(index).min(references);
            (longer, refaults) = (longer - class.gaps, refaults - class.reuses);
            shorter += class.sum;
            let area = shorter + u128::from(longer) * u128::from(window);
            AtWindow { window, mean_pages: area as f64 / references as f64, refaults }
        };
        classes.map(at_window).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_class_ends_at_its_window() {
        for class in 0..CLASSES - 1 {
            assert_eq!(class_of(window_of(class)), class);
            assert_eq!(class_of(window_of(class) + 1), class + 1);
        }
        assert_eq!(class_of(u64::MAX), CLASSES - 1);
    }
}
