//! The two passes of a study. The first needs nothing beforehand, and tells which sizes of memory
//! and which huge pages the second should try.

use pagetape_formats::Trace;
use pagetape_replay::analysis::{CurveAnalysis, WorkingSetAnalysis};
use pagetape_replay::internal::{Lookahead, analyse_knowing};
use pagetape_replay::kernel::{SizeAnalysis, Sizing};
use pagetape_replay::{Analysis, Config, Replay, analyse};

use super::detail::{self, Detail};
use super::memory::{Memory, Trials};
use super::setup::Setup;
use super::translation::{self, Translation};
use crate::attribution::Watcher;
use crate::causes::Tracker;
use crate::names::{Layout, Names};
use crate::survey::{Scope, Surveyor};
use crate::tally::Tally;
use crate::{Metric, Result};

pub(super) struct Measured {
    pub memory: Memory,
    pub sizing: Option<Sizing>,
    pub translation: Translation,
    /// For a report, with the tally of the references.
    pub detail: Option<(Detail, Tally)>,
    pub layout: Layout,
    pub tracker: Tracker,
    pub faults: Tally,
    pub walks: Tally,
}

/// A replay for each of `configs`. `watcher` observes the first.
pub(super) fn replays<'a>(
    configs: &'a [Config],
    watcher: &'a mut Watcher<'_>,
) -> Result<Vec<Replay<'a>>> {
    let first = configs.first().map(|config| Replay::observed(config, watcher));
    Ok(first
        .into_iter()
        .chain(configs.iter().skip(1).map(Replay::new))
        .collect::<Result<_, _>>()?)
}

pub(super) fn each<A: Analysis>(analyses: &mut [A]) -> impl Iterator<Item = &mut dyn Analysis> {
    analyses.iter_mut().map(|analysis| analysis as _)
}

pub(super) fn measure(setup: &Setup<'_>, trace: &dyn Trace, names: &Names) -> Result<Measured> {
    let for_report = setup.options.for_report;
    let variables = for_report.then_some(names);
    let (view, jobs) = (&setup.view, setup.options.jobs);

    let (lru, tlbs) = (setup.curve_options(), translation::by_page_size(setup)?);
    let windows = for_report.then(|| detail::windows(trace)).transpose()?;
    let huge = tlbs[1..].last().filter(|_| for_report).map(|config| &config.view);
    let curves = [view].into_iter().chain(huge).map(|view| CurveAnalysis::new(view, &lru));
    let mut curves = curves.collect::<Result<Vec<_>, _>>()?;
    let mut sets = windows.as_ref().map(|it| WorkingSetAnalysis::new(view, it)).transpose()?;
    let mut walks = Watcher::new(variables, Metric::Walks);
    let mut machines = replays(&tlbs, &mut walks)?;
    let mut sizing = setup.size_analysis()?;
    let mut known = vec![Lookahead::new(view)];
    let all = each(&mut curves).chain(each(sets.as_mut_slice())).chain(each(&mut machines));
    analyse(trace, all.chain(each(&mut known)).chain(each(sizing.as_mut_slice())).collect(), jobs)?;
    let sizing = sizing.map(SizeAnalysis::finish).transpose()?;
    let curves = curves.into_iter().map(|curves| curves.finish(Some(trace)));
    let mut curves = curves.collect::<Result<Vec<_>, _>>()?.into_iter().flatten();
    let (curve, sets) = (curves.next().unwrap_or_default(), sets.map(WorkingSetAnalysis::finish));
    let outcomes = machines.into_iter().map(Replay::finish).collect();
    let mut translation = Translation::new(setup, &tlbs[0], outcomes, curves.next())?;

    let heat_over = Some(curve.references.saturating_add(curve.warmup));
    let scope = Scope { view, places: true, names: variables, heat_over };
    let bands = for_report.then(|| detail::bands(&walks, names, &setup.options.debug_folders));
    let (bands, band_names) = bands.unwrap_or_default();
    let mut surveyor = for_report.then(|| Surveyor::new(scope).with_bands(bands));
    let trials = Trials::new(setup, curve)?;
    let transparent = translation::transparent(&tlbs[0]).filter(|_| translation.may_gain(&walks));
    let mut faults = Watcher::new(variables, Metric::Faults);
    let mut huge_walks = Watcher::new(None, Metric::Walks).without_causes();
    let mut machines = replays(&trials.configs, &mut faults)?;
    machines.extend(replays(transparent.as_slice(), &mut huge_walks)?);
    let all = each(&mut machines).chain(each(surveyor.as_mut_slice()));
    analyse_knowing(trace, all.collect(), jobs, &mut known)?;
    let mut outcomes: Vec<_> = machines.into_iter().map(Replay::finish).collect();
    if let Some(outcome) = transparent.and_then(|_| outcomes.pop()) {
        translation.add_transparent(outcome, [&walks, &huge_walks], names)?;
    }

    let is_partial = setup.coverage.is_some();
    let detail =
        surveyor.zip(sets).map(|(it, sets)| Detail::of(it.finish(), sets, &band_names, is_partial));
    let memory = trials.conclude(outcomes, setup.metadata)?;
    let Watcher { layout, tracker, tally: faults, .. } = faults;
    Ok(Measured {
        memory,
        sizing,
        translation,
        detail,
        layout,
        tracker,
        faults,
        walks: walks.tally,
    })
}
