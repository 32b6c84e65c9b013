//! Fault curves, working sets and multiprogramming.
//!
//! [`curves`] and [`working_sets`] tell how much memory a trace needs, and a [`Mix`] how many
//! traces fit on one machine.
//!
//! ```
//! use pagetape_formats::{Access, AccessKind, MemoryTrace, VirtAddr};
//! use pagetape_replay::View;
//! use pagetape_replay::analysis::{CurveOptions, curves};
//!
//! let load = |page: u64| Access::new(AccessKind::Load, VirtAddr(page << 12), 1);
//! let trace = MemoryTrace::of_accesses([1, 2, 3, 1, 2, 3].map(load));
//! let options = CurveOptions::new(vec!["lru".parse()?, "opt".parse()?]);
//! let faults: Vec<Vec<u64>> = curves(&trace, &View::default(), &options)?
//!     .iter()
//!     .map(|curve| curve.points.iter().map(|point| point.faults).collect())
//!     .collect();
//! assert_eq!(faults, [[6, 6, 3], [6, 4, 3]]);
//! # Ok::<(), pagetape_replay::Error>(())
//! ```

mod costs;
mod curve;
mod mix;
#[cfg(test)]
mod tests;
mod working_set;

use pagetape_formats::Trace;

#[doc(hidden)]
pub use curve::DistanceObserver;
pub use curve::{
    Anomaly, Answer, Curve, CurveAnalysis, CurveOptions, CurvePoint, Method, Rate, Target,
};
pub use mix::{Allocation, Job, JobOutcome, LoadControl, Mix, MixOptions, MixOutcome, MixSample};
pub use working_set::{
    LocalityChange, Sample, Timeline, WindowPoint, WorkingSet, WorkingSetAnalysis,
    WorkingSetOptions, WorkingSets, parse_references,
};

use crate::{Result, View, analyse};

/// Faults against memory, one curve for each policy of `options`.
///
/// One pass gives `lru` and `opt` at every size. One more gives all other policies at a set of
/// sizes, and a target may take a few more.
///
/// # Errors
/// If an option is out of its range, or the trace cannot be read or fits none of the sizes.
pub fn curves(trace: &dyn Trace, view: &View, options: &CurveOptions) -> Result<Vec<Curve>> {
    let mut curves = CurveAnalysis::new(view, options)?;
    analyse(trace, vec![&mut curves], options.jobs)?;
    curves.finish(Some(trace))
}

/// A trace's working sets, from one pass. The view's pins, warm-up and huge pages play no part.
///
/// # Errors
/// If a window is 0 or the trace cannot be read.
pub fn working_sets(
    trace: &dyn Trace,
    view: &View,
    options: &WorkingSetOptions,
) -> Result<WorkingSets> {
    let mut sets = WorkingSetAnalysis::new(view, options)?;
    analyse(trace, vec![&mut sets], 1)?;
    Ok(sets.finish())
}

/// [`curves`] and [`working_sets`] from the same pass.
///
/// # Errors
/// As those.
pub fn curves_and_working_sets(
    trace: &dyn Trace,
    view: &View,
    curve_options: &CurveOptions,
    set_options: &WorkingSetOptions,
) -> Result<(Vec<Curve>, WorkingSets)> {
    let mut curves = CurveAnalysis::new(view, curve_options)?;
    let mut sets = WorkingSetAnalysis::new(view, set_options)?;
    analyse(trace, vec![&mut curves, &mut sets], curve_options.jobs)?;
    Ok((curves.finish(Some(trace))?, sets.finish()))
}
