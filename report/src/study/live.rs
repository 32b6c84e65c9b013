//! A study of a program while it runs, in one pass and without a tape.

use pagetape_formats::{EventSink, Metadata};
use pagetape_replay::analysis::CurveAnalysis;
use pagetape_replay::kernel::SizeAnalysis;
use pagetape_replay::{Analysis, Frames, Pipeline, Replay};

use super::memory::Trials;
use super::passes::{Measured, each, replays};
use super::setup::{Options, Setup};
use super::translation::{self, Translation};
use super::whole::Study;
use crate::attribution::{Refaults, Watcher};
use crate::{Metric, Result};

impl Study {
    /// Studies the events that `record` pushes into the sink that it is given, and keeps none of
    /// them. `name` is as for [`Self::of`].
    ///
    /// No size of memory is known in advance, so only LRU is tried, whose stack gives all sizes at
    /// once. Of [`Self::policies`], only the faults, write-backs and times are filled in.
    ///
    /// # Errors
    /// If the options [need a stored trace](Options::need_stored_trace), `record` is not called.
    /// If the events do not fit the options, the error comes beside what `record` gave.
    pub fn live<T>(
        name: &str,
        metadata: &Metadata,
        options: &Options,
        record: impl FnOnce(&mut dyn EventSink) -> T,
    ) -> Result<(T, Result<Self>)> {
        if options.need_stored_trace() {
            let why = "these options need a second pass: record a tape, and study that";
            return Err(pagetape_replay::Error::Invalid(why.into()).into());
        }
        let setup = Setup::for_one_pass(options, metadata)?;
        let (lru, tlbs) = (setup.curve_options(), translation::by_page_size(&setup)?);
        let transparent = translation::transparent(&tlbs[0]);
        let mut refaults = Refaults::new(setup.coverage.map_or(1, |it| it.least_frames()));
        let mut walks = Watcher::new(None, Metric::Walks);
        let mut huge_walks = Watcher::new(None, Metric::Walks).without_causes();
        let mut faults = Watcher::new(None, Metric::Faults);

        let mut sizing = setup.size_analysis()?;
        let mut curve = CurveAnalysis::new(&setup.view, &lru)?.in_one_pass(&mut refaults);
        let mut machines = [
            replays(&tlbs, &mut walks)?,
            replays(transparent.as_slice(), &mut huge_walks)?,
            replays(options.faults_on.as_slice(), &mut faults)?,
            options.also.iter().map(Replay::new).collect::<Result<_, _>>()?,
        ];
        let all = machines.iter_mut().flat_map(|machines| each(machines));
        let all = all
            .chain([&mut curve as &mut dyn Analysis])
            .chain(each(sizing.as_mut_slice()))
            .collect();
        let mut pipeline = Pipeline::new(metadata, all, options.jobs)?;
        let recorded = record(&mut pipeline);
        let curve = pipeline.finish().and_then(|()| curve.finish(None));
        let [by_size, mut huge, mut blamed, asked] =
            machines.map(|machines| machines.into_iter().map(Replay::finish).collect::<Vec<_>>());

        let study = || {
            let curve = curve?.into_iter().next().unwrap_or_default();
            let sizing = sizing.map(SizeAnalysis::finish).transpose()?;
            let mut translation = Translation::new(&setup, &tlbs[0], by_size, None)?;
            if let Some(outcome) = huge.pop().filter(|_| translation.may_gain(&walks)) {
                translation.add_transparent(outcome, [&walks, &huge_walks], &refaults.names)?;
            }
            let mut trials = Trials::new(&setup, curve)?;
            let (blamed, faults) = match blamed.pop() {
                Some(outcome) => (outcome, faults.tally),
                None => {
                    let (frames, tally) = refaults.near(trials.half);
                    trials.configs[0] = setup.config(&setup.lru, Frames::new(frames)?);
                    (trials.curve.outcome(&trials.configs[0], metadata)?, tally)
                }
            };
            let compared = trials.compared().iter().map(|it| trials.curve.outcome(it, metadata));
            let compared = compared.collect::<Result<_, _>>()?;
            let memory = trials.conclude([vec![blamed], compared, asked].concat(), metadata)?;
            let Refaults { layout, names, tracker, .. } = refaults;
            let walks = walks.tally;
            let measured = Measured {
                memory,
                sizing,
                translation,
                detail: None,
                layout,
                tracker,
                faults,
                walks,
            };
            Ok(Self::assemble(name, &setup, measured, &names, Vec::new()))
        };
        Ok((recorded, study()))
    }
}
