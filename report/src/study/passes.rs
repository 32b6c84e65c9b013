//! The two passes of a study. The first needs nothing beforehand, and tells which sizes of memory
//! and which huge pages the second should try.

use pagetape_formats::{Event, Trace};
use pagetape_replay::{Agenda, Config, Observer, Passes};

use super::memory::Trials;
use super::{Bench, Detail, Memory, Translation, detail, translation};
use crate::attribution::{Tally, Watcher};
use crate::names::Names;
use crate::survey::{Scope, Surveyor};
use crate::{Metric, Result};

pub(super) struct Measured<'a> {
    pub memory: Memory,
    pub translation: Translation,
    /// For a report, with the tally of the references.
    pub detail: Option<(Detail, Tally)>,
    pub faults: Watcher<'a>,
    pub walks: Watcher<'a>,
}

type Replays<'a> = Vec<(&'a Config, Option<&'a mut dyn Observer>)>;

fn with_first_watched<'a>(configs: &'a [Config], watcher: &'a mut Watcher<'_>) -> Replays<'a> {
    let mut watcher = Some(watcher as &mut dyn Observer);
    configs.iter().map(|config| (config, watcher.take())).collect()
}

pub(super) fn measure<'a>(
    bench: &Bench<'_>,
    trace: &dyn Trace,
    names: &'a Names,
) -> Result<Measured<'a>> {
    let (for_report, metadata) = (bench.options.for_report, trace.metadata());
    let variables = for_report.then_some(names);
    let mut passes = Passes::new(trace, bench.options.jobs)?;

    let (lru, tlbs) = (bench.curve_options(), translation::by_page_size(bench)?);
    let windows = for_report.then(|| detail::windows(trace)).transpose()?;
    let huge = tlbs[1..].last().filter(|_| for_report).map(|config| &config.view);
    let mut walks = Watcher::new(variables, Metric::Walks);
    let mut agenda = Agenda::default();
    agenda.curves.extend([&bench.view].into_iter().chain(huge).map(|view| (view, &lru)));
    agenda.working_sets.extend(windows.iter().map(|windows| (&bench.view, windows)));
    agenda.replays = with_first_watched(&tlbs, &mut walks);
    agenda.look_ahead = Some(&bench.view);
    let mut first = passes.run(agenda)?;
    let mut curves = first.curves.into_iter().flatten();
    let curve = curves.next().unwrap_or_default();
    let mut translation = Translation::new(&tlbs[0], first.outcomes, curves.next(), metadata)?;

    let mut scope = Scope::of(&bench.view, metadata, variables);
    scope.heat_over = Some(curve.references.saturating_add(bench.view.warmup));
    let mut surveyor = for_report.then(|| Surveyor::new(scope));
    let mut survey = |event: &Event| surveyor.iter_mut().try_for_each(|it| it.take(event));
    let trials = Trials::new(bench, curve)?;
    let transparent = translation.worth_trying(&tlbs[0], &walks);
    let mut faults = Watcher::new(variables, Metric::Faults);
    let mut huge_walks = Watcher::new(None, Metric::Walks);
    let mut agenda = Agenda::default();
    agenda.replays = with_first_watched(&trials.configs, &mut faults);
    agenda.replays.extend(with_first_watched(transparent.as_slice(), &mut huge_walks));
    agenda.listener = Some(&mut survey);
    let mut outcomes = passes.run(agenda)?.outcomes;
    if let Some(outcome) = transparent.and_then(|_| outcomes.pop()) {
        translation.add_transparent(outcome, [&walks, &huge_walks], names)?;
    }

    let detail = surveyor.zip(first.working_sets.pop());
    let detail = detail.map(|(surveyor, sets)| Detail::of(surveyor.finish(), sets, names));
    Ok(Measured {
        memory: trials.conclude(outcomes, metadata)?,
        translation,
        detail,
        faults,
        walks,
    })
}
