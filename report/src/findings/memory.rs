//! How much memory a program takes and needs.

use pagetape_replay::internal::Coverage;

use super::{Finding, LEAST_GAIN, Topic};
use crate::LimitWords;
use crate::study::Study;
use crate::words::{bytes, compared, counted, duration, list, percent};

/// Fewer faults by less than one in this many are no reason to choose a policy.
const POLICY_MARGIN: u64 = 20;

pub(super) fn limit(study: &Study) -> Option<Finding> {
    let sizing = study.sizing.as_ref()?;
    let (words, [recommended, peak, least]) = (
        LimitWords::of(sizing),
        [sizing.recommended_bytes, sizing.peak_bytes, sizing.least_bytes].map(bytes),
    );
    let headline = match sizing
        .thrashing_bytes
        .filter(|&it| it > sizing.least_bytes + sizing.recommended_bytes / 10)
    {
        _ if sizing.recommended_bytes < sizing.peak_bytes / 2 => {
            format!("It needs only {recommended}, though it takes {peak} with no limit.")
        }
        None if sizing.recommended_bytes > sizing.peak_bytes => {
            format!(
                "It needs {recommended} to be safe: it is killed below {least}, and peaks at {peak}."
            )
        }
        Some(limit) => format!(
            "It needs {recommended}: it thrashes below {}, and is killed below {least}.",
            bytes(limit)
        ),
        None => format!(
            "It needs {recommended}: it is killed below {least}, and takes {peak} with no limit."
        ),
    };
    let detail = [words.advice, words.unlimited, words.thrashing, words.killed].join(" ");
    let finding = Finding::new(Topic::Limit, headline, detail, &words.assumes)
        .acting(format!("Set the limit, as in: docker run {}", sizing.settings.docker))
        .with("recommended_bytes", sizing.recommended_bytes)
        .with("recommended_slowdown", sizing.recommended_slowdown)
        .with("peak_bytes", sizing.peak_bytes)
        .with("thrashing_bytes", sizing.thrashing_bytes)
        .with("least_bytes", sizing.least_bytes);
    Some(finding.shown_if(true))
}

pub(super) fn footprint(study: &Study) -> Finding {
    let curve = &study.memory.curve;
    let is_counted = study.coverage.is_none_or(Coverage::counts_references);
    let detail = format!(
        "At most {} in use at once, over {}.",
        counted(curve.footprint, "page"),
        counted(curve.references, if is_counted { "reference" } else { "logged reference" }),
    );
    let headline = format!("The footprint is {}.", bytes(study.footprint_bytes()));
    Finding::new(Topic::Footprint, headline, detail, &study.view)
        .with("footprint_bytes", study.footprint_bytes())
        .with("footprint_pages", curve.footprint)
        .with("references", curve.references)
        .shown_if(study.sizing.is_none())
}

pub(super) fn untouched(study: &Study) -> Option<Finding> {
    let (memory, curve) = (&study.memory, &study.memory.curve);
    let (held, untouched) = curve.preloaded_pages.zip(curve.untouched_pages)?;
    let headline = format!(
        "Of the {} that the program already held, the recording never touched {} ({}).",
        bytes(memory.bytes(held)),
        bytes(memory.bytes(untouched)),
        percent(untouched, held),
    );
    let detail = "It may be needed at another time, so the other sizes include it.";
    let finding = Finding::new(Topic::Untouched, headline, detail, &study.view)
        .acting("Record for longer, to learn whether it stays idle.".to_owned())
        .with("held_bytes", memory.bytes(held))
        .with("untouched_bytes", memory.bytes(untouched));
    Some(finding.shown_if(10 * untouched >= held))
}

/// The least memory in which LRU has only cold faults, and what half of it costs.
pub(super) fn enough(study: &Study) -> Finding {
    let memory = &study.memory;
    let (cold, size) = (memory.curve.cold_faults, |frames| bytes(memory.bytes(frames)));
    let lru_in = |frames| memory.in_frames(frames).next().map(|(_, counts)| counts);
    let cold_ones = format!("the {} in {}", counted(cold, "cold one"), size(memory.enough));
    let headline = format!("With {}, no page is evicted and needed again.", size(memory.enough));
    let detail = match study.coverage.filter(|it| it.least_frames() >= memory.enough) {
        Some(_) => format!("The faults are {cold_ones}. Less may do, but this trace cannot tell."),
        None => format!("The faults are {cold_ones}. No smaller memory is possible."),
    };
    let mut finding =
        Finding::new(Topic::Memory, headline, detail, &format!("lru, {}", study.view))
            .with("enough_bytes", memory.bytes(memory.enough))
            .with("cold_faults", cold)
            .shown_if(study.sizing.is_none());
    let both = lru_in(memory.half).zip(lru_in(memory.enough));
    let Some((half, enough)) = both.filter(|_| memory.half < memory.enough) else { return finding };
    let waiting = half.cost.stall_ns - enough.cost.stall_ns;
    finding.detail = format!(
        "{}, {}, takes {}{} and {} more of waiting.",
        match memory.curve.usable_from {
            _ if memory.half == memory.enough / 2 => "Half of that",
            Some(least) if least == memory.half => "The least that this trace can judge",
            _ => "The least possible",
        },
        size(memory.half),
        counted(half.faults, "fault"),
        if cold == 0 {
            String::new()
        } else {
            format!(", {} {cold_ones},", compared(half.faults, cold))
        },
        duration(waiting),
    );
    // One late touch of an early page makes the exact size as large as the footprint.
    if memory.nearly_enough() < memory.half {
        let little = size(memory.nearly_enough());
        finding.detail += &format!(" Even {little} comes within 10% of the cold faults.");
    }
    finding.assumes += &format!(", paging to {}", half.cost.device);
    finding
        .gaining(half.faults >= 2 * cold && half.faults - cold >= LEAST_GAIN)
        .with("smaller_bytes", memory.bytes(memory.half))
        .with("smaller_faults", half.faults)
        .with("smaller_waiting_ns", waiting)
        .with("nearly_enough_bytes", memory.bytes(memory.nearly_enough()))
}

pub(super) fn policy(study: &Study) -> Option<Finding> {
    let memory = &study.memory;
    if study.coverage.is_some() && memory.half >= memory.curve.footprint {
        return None;
    }
    let faults: Vec<_> = memory.in_frames(memory.half).map(|(name, c)| (name, c.faults)).collect();
    let (&(_, opt), practical) = faults.split_last().filter(|split| split.0.0 == "opt")?;
    let (_, lru) = *practical.first()?;
    let (best, least) = *practical.iter().min_by_key(|policy| policy.1)?;
    let size = bytes(memory.bytes(memory.half));
    let gain = lru - least > lru / POLICY_MARGIN && lru - least >= LEAST_GAIN;
    let names: Vec<&str> = practical.iter().map(|policy| policy.0).collect();
    let headline = match gain {
        true if !study.left_out.is_empty() => format!("In {size} {best} gains on lru."),
        false if !study.left_out.is_empty() => {
            format!("In {size} {} gain little on lru.", list(&names[1..]))
        }
        true => format!("In {size} the best practical policy is {best}."),
        false => format!("In {size} no practical policy gains much on lru."),
    };
    let against_lru =
        if least < lru { format!("{} lru and ", compared(least, lru)) } else { String::new() };
    let detail = format!(
        "{} has {}: {against_lru}{} opt, which knows the future.",
        if gain { "It".into() } else { format!("The best, {best},") },
        counted(least, "fault"),
        compared(least, opt),
    );
    let assumes = format!("a choice of {}; {}", list(&names), study.view);
    let finding = Finding::new(Topic::Policy, headline, detail, &assumes)
        .gaining(gain)
        .acting(gain.then(|| {
            format!("Use {best}, for {} fewer faults than lru.", percent(lru - least, lru))
        }))
        .with("policy", best)
        .with("memory_bytes", memory.bytes(memory.half))
        .with("faults", least)
        .with("lru_faults", lru)
        .with("opt_faults", opt);
    // A program cannot choose its kernel's policy.
    Some(finding.shown_if(gain && study.sizing.is_none() || !study.options.policies.is_empty()))
}
