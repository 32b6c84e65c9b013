//! The TLB's reach, and what huge pages would gain.

use super::{Finding, LONGEST_NAME, Topic};
use crate::remedy::{HugePageRemedy, Verdict};
use crate::shorten;
use crate::study::{Study, Translated};
use crate::words::{bytes, count, counted, duration, percent};

pub(super) fn tlb_reach(study: &Study) -> Finding {
    let (memory, base) = (&study.memory, &study.translation.base);
    let (reach, repeats, walks) = (base.tlb.reach_bytes, base.repeat_walks(), base.tlb.walks);
    let matter = base.walks_that_matter();
    let first_touches = memory.curve.cold_faults + base.touched_preloads();
    // A fully associative LRU TLB of n entries misses as LRU faults in n frames.
    let working_set = memory.bytes(memory.frames_for(first_touches + matter - 1));
    let gain = repeats >= matter;
    let mut detail = match repeats {
        0 => format!("All {} are first touches.", counted(walks, "page walk")),
        _ => format!(
            "{} of the references walk the page tables: {}, of which {} are first touches.",
            percent(walks, study.references()),
            count(walks),
            count(walks - repeats),
        ),
    };
    let is_bound = study.coverage.is_some() && working_set <= memory.bytes(memory.least());
    let size = format!("{}{}", if is_bound { "at most " } else { "" }, bytes(working_set));
    let reach_size = bytes(reach);
    let headline = match (gain, working_set > reach) {
        (false, _) => {
            detail += " That is too few for a larger TLB to matter.";
            format!("The working set is within the TLB's reach of {reach_size}.")
        }
        (true, true) => {
            format!("The working set, {size}, is beyond the TLB's reach of {reach_size}.")
        }
        (true, false) => {
            detail +=
                " Its pages crowd into a few sets, or their entries are dropped or not shared.";
            format!(
                "The working set, {size}, is within the TLB's reach of {reach_size}, yet misses."
            )
        }
    };
    Finding::new(Topic::TlbReach, headline, detail, &study.translation.assumes)
        .gaining(gain)
        .with("working_set_bytes", working_set)
        .with("reach_bytes", reach)
        .with("walks", walks)
        .with("repeated_walks", repeats)
        .shown_if(study.options.tlb.is_some())
}

/// People come with this question, so even a no is shown.
pub(super) fn huge_pages(study: &Study) -> Option<Finding> {
    let finding = match study.huge_page_remedy() {
        Some(remedy) => in_time(study, remedy),
        None => in_walks(study, study.translation.all_huge()?),
    };
    Some(finding.shown_if(true))
}

fn in_time(study: &Study, remedy: HugePageRemedy) -> Finding {
    let share = |time: f64| percent(time.max(0.0) as u64, remedy.run_ns as u64);
    let headline = match remedy.verdict {
        Verdict::Gain => format!(
            "Huge pages would save about {} of the run, and between {} and {}.",
            share(remedy.gain_ns),
            share(remedy.gain_low_ns),
            share(remedy.gain_high_ns),
        ),
        Verdict::AlreadyUsed => "Most of its memory has huge pages already.".into(),
        Verdict::OutOfReach => {
            "Its page walks are costly, but lie where transparent huge pages do not go.".into()
        }
        _ => "Huge pages would gain nothing.".into(),
    };
    let mut detail = format!(
        "They would save {}, {} and about {}, and add {}.",
        counted(remedy.walks_saved, "repeated walk"),
        counted(remedy.faults_saved, "first-touch fault"),
        duration(remedy.gain_ns),
        added(remedy.bytes_added),
    );
    let best = study.translation.gains.first().filter(|it| it.repeat_walks_saved() > 0);
    detail.extend(best.map(|it| format!(" {} gains most.", shorten(&it.mapping, LONGEST_NAME))));
    let gain = remedy.verdict == Verdict::Gain;
    let mut finding = Finding::new(Topic::HugePages, headline, detail, &study.translation.assumes)
        .gaining(gain)
        .acting(remedy.action)
        .with("gain_low_ns", remedy.gain_low_ns)
        .with("gain_high_ns", remedy.gain_high_ns)
        .with("run_ns", remedy.run_ns)
        .with("walks_saved", remedy.walks_saved)
        .with("faults_saved", remedy.faults_saved)
        .with("bytes_added", remedy.bytes_added);
    finding.gain_ns = Some(remedy.gain_ns);
    finding
}

fn added(size: u64) -> String {
    if size == 0 { "no memory".into() } else { bytes(size) + " of memory" }
}

/// For a trace whose time cannot be told.
fn in_walks(study: &Study, all_huge: &Translated) -> Finding {
    let base = &study.translation.base;
    let repeats = base.repeat_walks().saturating_sub(all_huge.repeat_walks());
    let faults = base.counts.faults.saturating_sub(all_huge.counts.faults);
    let more = all_huge.footprint_bytes().saturating_sub(base.footprint_bytes());
    let gain = repeats >= base.walks_that_matter();
    let headline = match gain {
        true => {
            let saved = base.tlb.walks.saturating_sub(all_huge.tlb.walks);
            format!("2M pages everywhere save {} of the walks.", percent(saved, base.tlb.walks))
        }
        false => "Huge pages gain nothing in the TLB.".into(),
    };
    let detail = format!(
        "2M pages everywhere would save {} and {}, and add {}.",
        counted(repeats, "repeated walk"),
        counted(faults, "first-touch fault"),
        added(more),
    );
    Finding::new(Topic::HugePages, headline, detail, &study.translation.assumes)
        .gaining(gain)
        .acting(
            gain.then(|| "Compare the sizes with: pagetape replay --page-size 4K,64K,2M".into()),
        )
        .with("walks_saved", repeats)
        .with("faults_saved", faults)
        .with("bytes_added", more)
}
