//! What a study's numbers come to, in sentences.

use pagetape_replay::internal::Coverage;
use serde::Serialize;

use crate::study::{HugeGain, Study, Translated};
use crate::words::{bytes, compared, count, counted, duration, list, percent, shortened};
use crate::{By, Metric};

/// Fewer repeated faults than this are never worth a change.
const LEAST_GAIN: u64 = 100;
/// Fewer faults by less than one in this many are no reason to choose a policy.
const POLICY_MARGIN: u64 = 20;
/// How many functions or mappings a sentence names, and how long a name may be.
const MOST_NAMED: usize = 3;
const LONGEST_NAME: usize = 60;

/// What a [`Finding`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Topic {
    /// How much memory the trace touches.
    Footprint,
    /// How much it needs, and what less would cost.
    Memory,
    /// Which replacement policy does best.
    Policy,
    /// Whether the TLB covers the working set.
    TlbReach,
    /// Which mappings gain from huge pages.
    HugePages,
    /// Which functions cause the faults and walks.
    Functions,
    /// What the trace lacks.
    Missing,
    /// How much of the memory that a window found it never touched.
    Untouched,
}

/// One conclusion from computed results.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What it is about.
    pub topic: Topic,
    /// Whether there is something to gain here.
    pub gain: bool,
    /// The conclusion, in a short sentence.
    pub headline: String,
    /// The numbers behind it.
    pub detail: String,
    /// The machine for which it holds.
    pub assumes: String,
}

impl Study {
    /// What the results come to, in sentences.
    pub fn findings(&self) -> Vec<Finding> {
        of(self)
    }
}

fn of(study: &Study) -> Vec<Finding> {
    let missing = |headline: &str, detail: &str| Finding {
        topic: Topic::Missing,
        gain: false,
        headline: headline.into(),
        detail: detail.into(),
        assumes: String::new(),
    };
    if study.references() == 0 {
        let detail = "It is empty, or the options leave all of it out, so nothing can be said.";
        return vec![missing("The trace has no references.", detail)];
    }
    let page_size = study.translation.base.page_size;
    if let Some(coverage) = study.coverage.filter(|it| !it.has_pages_of(page_size)) {
        let detail = format!("{} sees only whole pages of 4K.", capitalised(&coverage.engine()));
        return vec![missing(&format!("Nothing can be said of pages of {page_size}."), &detail)];
    }
    let mut findings = vec![footprint(study)];
    findings.extend(untouched(study));
    findings.push(memory(study));
    findings.extend(policy(study));
    if study.tells_walks() {
        findings.push(tlb_reach(study));
        findings.extend(huge_pages(study));
    }
    match study.top(By::Function, Metric::Faults).and_then(|top| top.notes.first()) {
        Some(why) => findings.push(missing(
            "No function can be named.",
            &format!("{}. A tape from `pagetape record` has names.", capitalised(why)),
        )),
        None => findings.extend(functions(study)),
    }
    if let Some(coverage) = study.coverage {
        let engine = capitalised(&coverage.engine());
        findings
            .push(missing(&format!("{engine} leaves out most hits."), &unseen(study, coverage)));
    }
    let notes = study.memory.curve.estimates.iter();
    findings.extend(notes.map(|note| missing("Memory is estimated.", &(capitalised(note) + "."))));
    findings
}

/// What a trace without its hits does not tell.
fn unseen(study: &Study, coverage: Coverage) -> String {
    let mut unseen =
        vec![format!("memory under {}", bytes(study.memory.bytes(coverage.least_frames())))];
    unseen.push(if study.tells_walks() { "first-level TLB misses" } else { "the TLB" }.into());
    if study.policies().iter().all(|outcome| outcome.policy == "lru") {
        unseen.push("other policies than lru".into());
    } else if !study.left_out.is_empty() {
        unseen.push(format!("some policies ({})", study.left_out.join(", ")));
    }
    format!("Faults are approximate. Record with --engine translate to learn of {}.", list(&unseen))
}

pub(crate) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

fn footprint(study: &Study) -> Finding {
    let curve = &study.memory.curve;
    let is_counted = study.coverage.is_none_or(Coverage::counts_references);
    Finding {
        topic: Topic::Footprint,
        gain: false,
        headline: format!("The footprint is {}.", bytes(study.footprint_bytes())),
        detail: format!(
            "At most {} in use at once, over {}.",
            counted(curve.footprint, "page"),
            counted(curve.references, if is_counted { "reference" } else { "logged reference" }),
        ),
        assumes: study.view.clone(),
    }
}

fn untouched(study: &Study) -> Option<Finding> {
    let (memory, curve) = (&study.memory, &study.memory.curve);
    let (held, untouched) = curve.preloaded_pages.zip(curve.untouched_pages)?;
    Some(Finding {
        topic: Topic::Untouched,
        gain: false,
        headline: format!(
            "Of the {} that the program already held, the recording never touched {} ({}).",
            bytes(memory.bytes(held)),
            bytes(memory.bytes(untouched)),
            percent(untouched, held),
        ),
        detail: "It may be needed at another time, so the memory below includes it. A longer \
                 recording can tell whether it stays idle."
            .into(),
        assumes: study.view.clone(),
    })
}

fn memory(study: &Study) -> Finding {
    let memory = &study.memory;
    let (cold, size) = (memory.curve.cold_faults, |frames| bytes(memory.bytes(frames)));
    let lru_in = |frames| memory.in_frames(frames).next().map(|(_, counts)| counts);
    let cold_ones = format!("the {} in {}", counted(cold, "cold one"), size(memory.enough));
    let against = |faults| match cold {
        0 => String::new(),
        _ => format!(", {} {cold_ones},", compared(faults, cold)),
    };
    let mut finding = Finding {
        topic: Topic::Memory,
        gain: false,
        headline: format!("With {}, no page is evicted and needed again.", size(memory.enough)),
        detail: match study.coverage.filter(|it| it.least_frames() >= memory.enough) {
            Some(_) => {
                format!("The faults are {cold_ones}. Less may do, but this trace cannot tell.")
            }
            None => format!("The faults are {cold_ones}. No smaller memory is possible."),
        },
        assumes: format!("lru, {}", study.view),
    };
    if memory.half < memory.enough
        && let Some((half, enough)) = lru_in(memory.half).zip(lru_in(memory.enough))
    {
        finding.gain = half.faults >= 2 * cold && half.faults - cold >= LEAST_GAIN;
        finding.detail = format!(
            "{}, {}, takes {}{} and {} more of waiting.",
            match memory.curve.usable_from {
                _ if memory.half == memory.enough / 2 => "Half of that",
                Some(least) if least == memory.half => "The least that this trace can judge",
                _ => "The least possible",
            },
            size(memory.half),
            counted(half.faults, "fault"),
            against(half.faults),
            duration(half.cost.stall_ns - enough.cost.stall_ns),
        );
        // One late touch of an early page makes the exact size as large as the footprint.
        if memory.nearly_enough() < memory.half {
            let little = size(memory.nearly_enough());
            finding.detail += &format!(" Even {little} comes within 10% of the cold faults.");
        }
        finding.assumes += &format!(", paging to {}", half.cost.device);
    }
    finding
}

fn policy(study: &Study) -> Option<Finding> {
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
    Some(Finding { topic: Topic::Policy, gain, headline, detail, assumes })
}

fn tlb_reach(study: &Study) -> Finding {
    let (memory, base) = (&study.memory, &study.translation.base);
    let (reach, repeats) = (base.tlb.reach_bytes, base.repeat_walks());
    let matter = base.walks_that_matter();
    let first_touches = memory.curve.cold_faults + base.touched_preloads();
    // A fully associative LRU TLB of n entries misses as LRU faults in n frames.
    let working_set = memory.bytes(memory.frames_for(first_touches + matter - 1));
    let gain = repeats >= matter;
    let walks = match base.tlb.walks {
        walks if gain => format!(
            "{} of the references walk the page tables: {}, of which {} are first touches.",
            percent(walks, study.references()),
            count(walks),
            count(walks - repeats),
        ),
        walks => format!(
            "Of {}, {} are first touches, so a larger TLB has nothing to gain.",
            counted(walks, "page walk"),
            if repeats == 0 { "all".into() } else { format!("all but {}", count(repeats)) },
        ),
    };
    let is_bound = study.coverage.is_some() && working_set <= memory.bytes(memory.least());
    let size = format!("{}{}", if is_bound { "at most " } else { "" }, bytes(working_set));
    let reach_size = bytes(reach);
    let (headline, cause) = match (gain, working_set > reach) {
        (false, _) => (format!("The working set is within the TLB's reach of {reach_size}."), ""),
        (true, true) => {
            (format!("The working set, {size}, is beyond the TLB's reach of {reach_size}."), "")
        }
        (true, false) => (
            format!(
                "The working set, {size}, is within the TLB's reach of {reach_size}, yet misses."
            ),
            " Its pages crowd into a few sets, or their entries are dropped or not shared.",
        ),
    };
    let assumes = study.translation.assumes.clone();
    Finding { topic: Topic::TlbReach, gain, headline, detail: walks + cause, assumes }
}

fn huge_pages(study: &Study) -> Option<Finding> {
    let translation = &study.translation;
    let (base, all_huge) = (&translation.base, translation.all_huge()?);
    let matter = base.walks_that_matter();
    let gains = |other: &Translated| base.repeat_walks() >= other.repeat_walks() + matter;
    let saved = |other: &Translated| base.tlb.walks.saturating_sub(other.tlb.walks);
    let share = |other: &Translated| percent(saved(other), base.tlb.walks);
    let added = match all_huge.footprint_bytes().saturating_sub(base.footprint_bytes()) {
        0 => "no memory".into(),
        added => bytes(added) + " of memory",
    };
    // A mapping that saves next to nothing beside the best is not worth its memory.
    let most = translation.gains.iter().map(HugeGain::repeat_walks_saved).max().unwrap_or(0);
    let mappings: Vec<&HugeGain> =
        translation.gains.iter().filter(|gain| gain.repeat_walks_saved() > most / 200).collect();
    let mut assumes = translation.assumes.clone();
    let (gain, headline, detail) = match &translation.transparent {
        Some(transparent) if gains(transparent) && !mappings.is_empty() => {
            assumes = format!("transparent 2M pages from first touch, {assumes}");
            let headline = format!("Huge pages save {} of the walks.", share(transparent));
            (true, headline, gaining_mappings(&mappings))
        }
        tried if gains(all_huge) => {
            let why = match tried {
                Some(_) => {
                    "Transparent huge pages do not reach those walks: they lie in files, or in \
                     mappings that hold no aligned 2 MiB or refuse huge pages."
                }
                None => "The walks cannot be told by mapping.",
            };
            let headline = format!("2M pages everywhere save {} of the walks.", share(all_huge));
            (true, headline, format!("They save {} and add {added}. {why}", count(saved(all_huge))))
        }
        _ => {
            let first_touches = base.counts.faults.saturating_sub(all_huge.counts.faults);
            let repeats = base.repeat_walks().saturating_sub(all_huge.repeat_walks());
            let detail = format!(
                "2M pages everywhere would save only {} and {}, and add {added}.",
                counted(repeats, "repeated walk"),
                counted(first_touches, "first-touch fault"),
            );
            (false, "Huge pages gain nothing in the TLB.".into(), detail)
        }
    };
    Some(Finding { topic: Topic::HugePages, gain, headline, detail, assumes })
}

fn gaining_mappings(gains: &[&HugeGain]) -> String {
    let (named, rest) = gains.split_at(gains.len().min(MOST_NAMED));
    let effect = |gains: &[&HugeGain]| {
        let saved = gains.iter().map(|gain| gain.walks_saved()).sum();
        match gains.iter().map(|gain| gain.bytes_added).sum() {
            0 => format!("{} saved, no memory added", counted(saved, "walk")),
            added => format!("{} saved, {} added", counted(saved, "walk"), bytes(added)),
        }
    };
    let mut parts: Vec<String> = (named.iter())
        .map(|&gain| format!("{}: {}.", shortened(&gain.mapping, LONGEST_NAME), effect(&[gain])))
        .collect();
    if !rest.is_empty() {
        parts.push(format!("{}: {}.", counted(rest.len() as u64, "other mapping"), effect(rest)));
    }
    parts.push(match named.iter().all(|gain| gain.advised) {
        true => "The program asks for them already.".into(),
        false => "Ask for them with madvise(MADV_HUGEPAGE).".into(),
    });
    parts.join(" ")
}

fn functions(study: &Study) -> Option<Finding> {
    let faults = study.top(By::Function, Metric::Faults)?;
    if study.memory.has_unusable_faults {
        return None;
    }
    let leaders = |top: &crate::Top| {
        let rows = top.rows.iter().take(MOST_NAMED).enumerate();
        let rows = rows.filter(|(rank, row)| *rank == 0 || row.share >= 0.01).map(|(_, row)| {
            format!("{} {}", shortened(&row.name, LONGEST_NAME), percent(row.count, top.total))
        });
        rows.collect::<Vec<_>>().join(", ")
    };
    let first = faults.rows.first()?;
    // A function that only touches its data once is not to blame for anything.
    let repeated = faults.total.saturating_sub(study.memory.curve.cold_faults);
    let gain = first.share >= 0.5 && repeated >= (faults.total / 2).max(LEAST_GAIN);
    let name = shortened(&first.name, LONGEST_NAME);
    let headline = match first.share >= 0.25 {
        true => format!("{name} causes {} of the faults.", percent(first.count, faults.total)),
        false => "No one function causes most of the faults.".into(),
    };
    let mut detail = format!("Faults: {}.", leaders(faults));
    if let Some(walks) = study.top(By::Function, Metric::Walks) {
        detail += &format!(" Walks: {}.", leaders(walks));
    }
    Some(Finding {
        topic: Topic::Functions,
        gain,
        headline,
        detail,
        assumes: faults.assumes.clone(),
    })
}
