//! What an analysis is, and how it says what it needs.

use pagetape_formats::{Event, Metadata};

use super::threads::Threads;
use crate::stream::{Batch, Extras};
use crate::{Result, View};

/// Something that is worked out from a trace, in one pass from its start.
///
/// It is given to [`analyse`](crate::analyse) or to a [`Pipeline`](crate::Pipeline), which push it
/// what it [needs](Self::needs) in order. Afterwards its owner reads the results from it. An error
/// from any of its methods ends the pass.
///
/// ```
/// use pagetape_formats::{Access, AccessKind, MemoryTrace, VirtAddr};
/// use pagetape_replay::{Analysis, Needs, Result, View, analyse, stream::Batch};
///
/// struct Writes(u64);
///
/// impl Analysis for Writes {
///     fn needs(&self) -> Needs {
///         Needs::pages(&View::default())
///     }
///
///     fn batch(&mut self, batch: &Batch) -> Result<()> {
///         for segment in batch.segments() {
///             segment.for_each(|used| self.0 += if used.write { used.count.into() } else { 0 });
///         }
///         Ok(())
///     }
/// }
///
/// // This store straddles two pages.
/// let trace = MemoryTrace::of_accesses([Access::new(AccessKind::Store, VirtAddr(0xffc), 8)]);
/// let mut writes = Writes(0);
/// analyse(&trace, vec![&mut writes], 0)?;
/// assert_eq!(writes.0, 2);
/// # Ok::<(), pagetape_replay::Error>(())
/// ```
pub trait Analysis: Send {
    /// What it wants to be given. It is asked once, before all else.
    fn needs(&self) -> Needs;

    /// The pass is about to start.
    fn start(&mut self, _start: &Start) -> Result<()> {
        Ok(())
    }

    /// Takes the next references, if it needs [pages](Needs::pages). Where a batch ends has no
    /// meaning. The last one may be empty, and has the whole trace's [totals](Batch::totals).
    fn batch(&mut self, _batch: &Batch) -> Result<()> {
        Ok(())
    }

    /// Takes the next event, if it needs [accesses](Needs::accesses) or [events](Needs::events).
    fn event(&mut self, _event: &Event) -> Result<()> {
        Ok(())
    }

    /// Whether it has seen enough. It then gets no more, and a pass ends once all have.
    fn is_done(&self) -> bool {
        false
    }
}

/// What is known of a trace when a pass starts.
#[non_exhaustive]
pub struct Start<'a> {
    /// What the trace says of itself.
    pub metadata: &'a Metadata,
    /// Its [footprint](crate::stream::Totals::footprint) in pages, if that was
    /// [asked for](Needs::with_footprint).
    pub footprint: Option<u64>,
    /// How the batches will be made, which may be with more than this analysis asked for.
    pub(crate) extras: Extras,
    /// How many analyses take them, this one included.
    pub(crate) sharers: usize,
    pub(crate) threads: &'a Threads,
}

/// What an [`Analysis`] wants to be given. It pays only for that, and analyses that need the same
/// share the work.
#[derive(Clone, Debug)]
#[must_use]
pub struct Needs {
    pub(super) input: Input,
    pub(crate) extras: Extras,
    pub(crate) next_uses: bool,
    pub(crate) footprint: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Input {
    Pages(View),
    Accesses,
    Events,
}

impl Needs {
    fn of(input: Input) -> Self {
        Self { input, extras: Extras::default(), next_uses: false, footprint: false }
    }

    /// Batches of references to the pages of `view`. The `with_` methods add to these.
    pub fn pages(view: &View) -> Self {
        Self::of(Input::Pages(view.clone()))
    }

    /// Every event, with runs expanded to [`Event::Accesses`] and so without blocks. This is the
    /// way to each access's size, and much slower than pages.
    pub fn accesses() -> Self {
        Self::of(Input::Accesses)
    }

    /// Every event as it is.
    pub fn events() -> Self {
        Self::of(Input::Events)
    }

    /// Also each reference's [address and instruction](crate::stream::Segment::for_each_reference),
    /// and the [events](crate::stream::Segment::events) between references.
    pub fn with_sites(mut self) -> Self {
        self.extras.sites = true;
        self
    }

    /// Also each reference's [next use](crate::policy::Use::next_use). That takes an earlier pass,
    /// so it needs a stored trace.
    pub fn with_next_uses(self) -> Self {
        Self { next_uses: true, ..self }
    }

    /// Also the [footprint](Start::footprint) at the start. That too takes an earlier pass.
    pub fn with_footprint(self) -> Self {
        Self { footprint: true, ..self }
    }

    /// Sites, with the addresses of [`Source::Blocks`](crate::internal::Source::Blocks). This is
    /// for pagetape's own crates, and may change in any release.
    #[doc(hidden)]
    pub fn with_addresses(mut self) -> Self {
        self.extras.addresses = true;
        self.with_sites()
    }

    pub(super) fn looks_ahead(&self) -> bool {
        self.next_uses || self.footprint
    }

    /// Adds `other`, if one reader can serve both, and says whether it can.
    pub(super) fn absorb(&mut self, other: &Self) -> bool {
        let shares = self.input == other.input && self.extras.can_share_with(other.extras);
        if shares {
            self.extras.sites |= other.extras.sites;
            self.extras.addresses |= other.extras.addresses;
            self.next_uses |= other.next_uses;
            self.footprint |= other.footprint;
        }
        shares
    }
}
