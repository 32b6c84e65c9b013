//! From the end state of a run to its outcome.

use super::result::{JobOutcome, MixOutcome};
use super::scheduler::Scheduler;
use crate::View;
use crate::memory::MemoryManager;

/// The system thrashed if it did so for this share of the time.
const THRASHING_SHARE: f64 = 0.25;

impl Scheduler<'_> {
    pub fn outcome(self, view: &View) -> MixOutcome {
        let Self { now, jobs, machine, device, costs, .. } = self;
        let over = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let job = |(index, job): (usize, &super::job::Running)| JobOutcome {
            peak_frames: machine.owners().accounts[index].peak,
            references: job.time,
            cpu_utilization: over(job.time as f64 * costs.reference, job.since),
            blocked_ns: job.blocked_ns.round() as u64,
            queue_wait_ns: job.queue_wait_ns.round() as u64,
            completion_ns: job.since.round() as u64,
            slowdown: if job.time > 0 { over(job.since, job.survey.elapsed_ns) } else { 1.0 },
            ..job.outcome.clone()
        };
        let processes: Vec<JobOutcome> = jobs.iter().enumerate().map(job).collect();
        let total = |field: fn(&JobOutcome) -> u64| processes.iter().map(field).sum::<u64>();
        let speeds = processes.iter().map(|job| over(1.0, job.slowdown));
        let squares: f64 = speeds.clone().map(|speed| speed * speed).sum();

        // The device may still be writing when the last job ends.
        let busy_ns = device.busy_ns - device.backlog(now);
        let timeline = device.timeline.samples(now);
        let starts = std::iter::once(0).chain(timeline.iter().map(|sample| sample.end_ns));
        let thrashed = starts.zip(&timeline).filter(|(_, sample)| sample.thrashing);
        let thrashed_ns: u64 = thrashed.clone().map(|(start, sample)| sample.end_ns - start).sum();
        let thrashing_share = over(thrashed_ns as f64, now.ceil());
        let thrashing = thrashing_share >= THRASHING_SHARE;
        let active = |job: &JobOutcome| job.completion_ns.saturating_sub(job.suspended_ns) as f64;
        let MemoryManager { ram, regions, .. } = &machine.memory;
        let has_huge_pages = view.huge.are_asked_for() || regions.were_used();
        MixOutcome {
            degree: processes.len() as u64,
            frames: machine.size,
            cpu_utilization: over(total(|job| job.references) as f64 * costs.reference, now)
                .min(1.0),
            cpu_overhead: over(self.overhead_ns, now),
            faults: total(|job| job.faults),
            refaults: total(|job| job.refaults),
            writebacks: self.writebacks,
            thrashing,
            thrashing_share,
            thrashing_since_ns: thrashed.map(|(start, _)| start).next().filter(|_| thrashing),
            elapsed_ns: now.round() as u64,
            fairness: over(speeds.sum::<f64>().powi(2), processes.len() as f64 * squares).min(1.0),
            mean_active: over(processes.iter().map(active).sum(), now.round()),
            suspensions: total(|job| job.suspensions),
            device_utilization: over(busy_ns, now).clamp(0.0, 1.0),
            mean_queue: over(device.waited_ns, now),
            mean_queue_wait_ns: over(device.waited_ns, device.requests as f64),
            prepaged: ram.counters.prepaged,
            prepaged_used: ram.counters.prepaged_used,
            evicted_buffer_pages: self.evicted_buffer_pages,
            tlb: machine.tlb().map(|tlb| tlb.stats(self.instructions)),
            huge_pages: has_huge_pages.then(|| regions.counts(ram, view.page_size)),
            processes,
            timeline,
            notes: Vec::new(),
        }
    }
}
