//! What one pass learns for later ones.

use super::analysis::{Analysis, Needs, Start};
use crate::stream::{Batch, NextUseIndex, NextUseIndexer};
use crate::{Result, View};

/// Learns a trace's footprint and next uses, which spares later passes one of their own.
pub struct Lookahead {
    needs: Needs,
    indexer: Option<NextUseIndexer>,
    index: Option<NextUseIndex>,
    footprint: u64,
}

impl Lookahead {
    /// For later analyses of the pages of `view`.
    pub fn new(view: &View) -> Self {
        Self::for_needs(&Needs::pages(view).with_next_uses())
    }

    pub(super) fn for_needs(needs: &Needs) -> Self {
        let indexer = needs.next_uses.then(NextUseIndexer::new);
        Self { needs: needs.clone(), indexer, index: None, footprint: 0 }
    }

    /// Next uses go by batches, which end in the same places only if they are made alike. So it
    /// serves those who need no more than it had, and they must then read as it did.
    pub(super) fn serves(&self, needs: &Needs) -> bool {
        let own = &self.needs;
        needs.looks_ahead()
            && own.input == needs.input
            && own.extras.can_share_with(needs.extras)
            && own.extras.sites >= needs.extras.sites
            && own.next_uses >= needs.next_uses
    }

    /// The footprint, and the next uses from the trace's start if `needs` has them.
    pub(super) fn serve(&mut self, needs: &mut Needs) -> Result<(u64, Option<&mut NextUseIndex>)> {
        if !needs.next_uses {
            return Ok((self.footprint, None));
        }
        needs.extras.sites = self.needs.extras.sites;
        if let Some(indexer) = self.indexer.take() {
            self.index = Some(indexer.finish()?);
        }
        self.index.iter_mut().try_for_each(NextUseIndex::rewind)?;
        Ok((self.footprint, self.index.as_mut()))
    }
}

impl Analysis for Lookahead {
    fn needs(&self) -> Needs {
        Needs { next_uses: false, footprint: false, ..self.needs.clone() }
    }

    fn start(&mut self, start: &Start) -> Result<()> {
        self.needs.extras = start.extras;
        Ok(())
    }

    fn batch(&mut self, batch: &Batch) -> Result<()> {
        self.footprint = batch.totals().footprint;
        self.indexer.iter_mut().try_for_each(|indexer| indexer.add(batch))
    }
}
