//! What a trace cannot tell.

use pagetape_replay::internal::Coverage;

use super::{Finding, Topic};
use crate::study::Study;
use crate::words::{bytes, capitalised, list};

pub(super) fn missing(headline: impl Into<String>, detail: impl Into<String>) -> Finding {
    Finding::new(Topic::Missing, headline, detail, "")
}

/// The only finding of a study that can have no others.
pub(super) fn nothing_to_say(study: &Study) -> Option<Finding> {
    let page_size = study.translation.base.page_size;
    let finding = if study.references() == 0 {
        let detail = "It is empty, or the options leave all of it out, so nothing can be said.";
        missing("The trace has no references.", detail)
    } else {
        let engine =
            capitalised(&study.coverage.filter(|it| !it.has_pages_of(page_size))?.engine());
        missing(
            format!("Nothing can be said of pages of {page_size}."),
            format!("{engine} sees only whole pages of 4K."),
        )
    };
    Some(finding.shown_if(true))
}

pub(super) fn all(study: &Study) -> Vec<Finding> {
    let mut findings = Vec::from_iter(study.coverage.map(|coverage| hits(study, coverage)));
    let notes = study.memory.curve.estimates.iter();
    findings.extend(notes.map(|note| missing("Memory is estimated.", capitalised(note) + ".")));
    // These change what the first finding is worth, so they stay in sight.
    for gap in study.sizing.iter().flat_map(|sizing| &sizing.missing) {
        let (first, rest) = gap
            .split_once(". ")
            .map_or((gap.clone(), ""), |(first, rest)| (format!("{first}."), rest));
        findings.push(missing(first, rest).shown_if(true));
    }
    findings
}

fn hits(study: &Study, coverage: Coverage) -> Finding {
    let least = study.memory.bytes(coverage.least_frames());
    let mut unseen = vec![format!("memory under {}", bytes(least))];
    unseen.push(if study.tells_walks() { "first-level TLB misses" } else { "the TLB" }.into());
    if study.policies().iter().all(|outcome| outcome.policy == "lru") {
        unseen.push("other policies than lru".into());
    } else if !study.left_out.is_empty() {
        unseen.push(format!("some policies ({})", study.left_out.join(", ")));
    }
    let detail = format!(
        "Faults are approximate. Record with --engine translate to learn of {}.",
        list(&unseen)
    );
    missing(format!("{} leaves out most hits.", capitalised(&coverage.engine())), detail)
        .with("usable_from_bytes", least)
}
