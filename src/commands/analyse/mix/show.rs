//! A mix's outcomes as people read them.

use pagetape_replay::analysis::{JobOutcome, MixOptions, MixOutcome};
use pagetape_replay::{HugeMode, PageSize};

use crate::commands::analyse::numbers::{percent, with_bytes};
use crate::commands::analyse::plot::{self, Scale, Series};
use crate::commands::simulate::{duration, preloads};
use crate::text::{self, count};

/// One machine, and its outcome at each degree.
pub(super) struct Machine {
    pub options: MixOptions,
    pub huge: HugeMode,
    pub outcomes: Vec<MixOutcome>,
}

pub(super) fn describe(machines: &[Machine], page_size: PageSize) -> String {
    let mut parts = Vec::new();
    if machines[0].outcomes.len() > 1 {
        parts.push(chart(machines));
    }
    for Machine { options, huge, outcomes } in machines {
        let last = &outcomes[outcomes.len() - 1];
        parts.push(format!(
            "{}, {}, {} allocation, load control {}, paging to {}{}{}",
            with_bytes(last.frames, "frame", page_size.bytes()),
            options.policy,
            options.allocation,
            options.load_control,
            options.cost.device,
            options.tlb.as_ref().map_or(String::new(), |tlb| format!(", TLB {}", tlb.name)),
            if *huge == HugeMode::Never { String::new() } else { format!(", huge pages {huge}") },
        ));
        parts.extend([degrees(outcomes)].into_iter().chain(paging(outcomes)));
        parts.extend([jobs(last), verdict(outcomes)]);
    }
    let mut held: Vec<String> = Vec::new();
    for job in machines[0].outcomes.iter().flat_map(|run| &run.processes) {
        let line = preloads(job.preloaded_pages.zip(job.untouched_pages), page_size.bytes());
        let line = line.map(|line| format!("{}: {line}", text::printable(&job.name)));
        held.extend(line.filter(|line| !held.contains(line)));
    }
    parts.extend((!held.is_empty()).then(|| held.join("\n")));
    parts.join("\n\n")
}

fn chart(machines: &[Machine]) -> String {
    let labels = |machine: &Machine| {
        let Machine { options, huge, outcomes } = machine;
        [
            format!("{} frames", count(outcomes[0].frames)),
            options.policy.to_string(),
            options.allocation.to_string(),
            format!("load control {}", options.load_control),
            options.tlb.as_ref().map_or(String::new(), |tlb| tlb.name.clone()),
            format!("huge pages {huge}"),
        ]
    };
    let differs =
        |part| machines.iter().any(|other| labels(other)[part] != labels(&machines[0])[part]);
    let place = |run: &MixOutcome| (run.degree as f64, 100.0 * run.cpu_utilization);
    let series = |machine: &Machine| {
        let name = labels(machine).into_iter().enumerate().filter(|(part, _)| differs(*part));
        Series {
            name: name.map(|(_, label)| label).collect::<Vec<_>>().join(", "),
            points: machine.outcomes.iter().map(place).collect(),
            highlights: machine.outcomes.iter().filter(|run| run.thrashing).map(place).collect(),
        }
    };
    let title = format!("CPU utilisation in %; {} marks thrashing", plot::HIGHLIGHT);
    let series: Vec<Series> = machines.iter().map(series).collect();
    plot::draw(("jobs", Scale::Counted), (&title, Scale::Linear), &series)
}

fn share(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

fn degrees(outcomes: &[MixOutcome]) -> String {
    let header =
        ["jobs", "CPU", "faults", "device", "queue", "active", "elapsed", "fairness", "thrashing"];
    let row = |run: &MixOutcome| {
        vec![
            count(run.degree),
            share(run.cpu_utilization),
            count(run.faults),
            share(run.device_utilization),
            format!("{:.2}", run.mean_queue),
            format!("{:.1}", run.mean_active),
            duration(run.elapsed_ns as f64),
            format!("{:.2}", run.fairness),
            run.thrashing_since_ns
                .map_or("no".into(), |since| format!("from {}", duration(since as f64))),
        ]
    };
    text::table(&header, &outcomes.iter().map(row).collect::<Vec<_>>())
}

/// What TLBs, huge pages and prepaging did, if there were any.
fn paging(outcomes: &[MixOutcome]) -> Option<String> {
    type Cell = fn(&MixOutcome) -> Option<String>;
    let columns: [(&str, Cell); 9] = [
        ("jobs", |run| Some(count(run.degree))),
        ("L1 misses", |run| Some(count(run.tlb.as_ref()?.l1_misses))),
        ("walks", |run| Some(count(run.tlb.as_ref()?.walks))),
        ("flushes", |run| Some(count(run.tlb.as_ref()?.flushes))),
        ("huge pages", |run| Some(count(run.huge_pages?.promotions))),
        ("splits", |run| Some(count(run.huge_pages?.splits))),
        ("bloat", |run| Some(text::bytes(run.huge_pages?.bloat_bytes))),
        ("prepaged", |run| (run.prepaged > 0).then(|| count(run.prepaged))),
        ("used", |run| (run.prepaged > 0).then(|| count(run.prepaged_used))),
    ];
    let used = columns.into_iter().filter(|it| outcomes.iter().any(|run| it.1(run).is_some()));
    let (header, cells): (Vec<_>, Vec<_>) = used.unzip();
    let row = |run| cells.iter().map(|cell| cell(run).unwrap_or("-".into())).collect();
    (header.len() > 1).then(|| text::table(&header, &outcomes.iter().map(row).collect::<Vec<_>>()))
}

fn jobs(run: &MixOutcome) -> String {
    let header =
        ["job", "frames", "peak", "faults", "CPU", "queued", "kept out", "done at", "slowdown"];
    let row = |job: &JobOutcome| {
        vec![
            job.name.clone(),
            count(job.frames),
            count(job.peak_frames),
            count(job.faults),
            share(job.cpu_utilization),
            duration(job.queue_wait_ns as f64),
            if job.suspended_ns > 0 { duration(job.suspended_ns as f64) } else { "-".into() },
            duration(job.completion_ns as f64),
            format!("{:.2}x", job.slowdown),
        ]
    };
    text::table(&header, &run.processes.iter().map(row).collect::<Vec<_>>())
}

fn verdict(outcomes: &[MixOutcome]) -> String {
    let jobs =
        |run: &MixOutcome| format!("{} job{}", run.degree, if run.degree == 1 { "" } else { "s" });
    let thrashing = match outcomes.iter().find(|run| run.thrashing) {
        Some(run) => format!(
            "With {} the system thrashes for {} of the time.",
            jobs(run),
            percent(run.thrashing_share)
        ),
        None => "The system does not thrash.".into(),
    };
    let best = outcomes.iter().rev().max_by(|a, b| a.cpu_utilization.total_cmp(&b.cpu_utilization));
    match best.filter(|_| outcomes.len() > 1) {
        Some(best) => {
            format!(
                "Utilisation peaks at {} with {}. {thrashing}",
                percent(best.cpu_utilization),
                jobs(best)
            )
        }
        None => thrashing,
    }
}
