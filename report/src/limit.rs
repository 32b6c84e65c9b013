//! A memory limit as sentences and as a chart, the same for every command that shows one.

use pagetape_replay::kernel::{LimitOutcome, Sizing};

use crate::words::{bytes, duration, list};

/// No one chooses a limit that slows a program more than this, so the chart stops there.
const STEEPEST: f64 = 4.0;
const LISTED_LIMITS: usize = 6;
const ERROR: &str = "Against a real Linux 6.12, expect the peak within 5%, the least limit within 5% \
    or 1 MiB, and the reads at a limit to be those of a limit within 10% of it. Times are rougher.";

/// This is for pagetape's own command, and may change in any release.
#[doc(hidden)]
pub struct LimitWords {
    /// What to give it, and what that costs.
    pub advice: String,
    pub unlimited: String,
    pub thrashing: String,
    pub killed: String,
    pub assumes: String,
    pub error: &'static str,
    /// Limits and slowdowns, over the sizes that one would choose among.
    pub chart: Vec<(u64, f64)>,
}

impl LimitWords {
    pub fn of(sizing: &Sizing) -> Self {
        let extra = sizing.recommended_slowdown - 1.0;
        let cost = match extra < 0.005 {
            true => "which costs no time".into(),
            false => {
                let added = duration(extra * sizing.unlimited.time_ns);
                format!("which makes it {:.0}% slower ({added})", (100.0 * extra).max(1.0))
            }
        };
        let parts = [
            (sizing.peak_anonymous_bytes, "anonymous"),
            (sizing.peak_shared_bytes, "shared or tmpfs"),
            (sizing.peak_cache_bytes, "of page cache"),
            (sizing.peak_kernel_bytes, "of kernel memory"),
        ];
        let parts = parts.into_iter().filter(|part| part.0 > 0);
        let parts: Vec<_> = parts.map(|(size, kind)| format!("{} {kind}", bytes(size))).collect();
        Self {
            advice: format!("Give it {}, {cost}.", bytes(sizing.recommended_bytes)),
            unlimited: format!(
                "With no limit it takes {}: {}.",
                bytes(sizing.peak_bytes),
                list(&parts)
            ),
            thrashing: match sizing.thrashing_bytes {
                Some(limit) => {
                    format!("Below {} it thrashes, and takes at least twice as long.", bytes(limit))
                }
                None => "It does not thrash until it is about to be killed.".into(),
            },
            killed: format!("Below {} it is killed.", bytes(sizing.least_bytes)),
            assumes: assumptions(sizing),
            error: ERROR,
            chart: chart(sizing),
        }
    }

    /// A few of the chart's limits, evenly spread, and the recommended one.
    pub fn worth_listing<'a>(&self, sizing: &'a Sizing) -> impl Iterator<Item = &'a LimitOutcome> {
        let (low, high) = (self.chart.first().map_or(0, |it| it.0), sizing.recommended_bytes);
        let nearest = |step: usize| {
            let wanted = low + high.saturating_sub(low) / (LISTED_LIMITS - 1) as u64 * step as u64;
            self.chart.iter().map(|point| point.0).min_by_key(|limit| limit.abs_diff(wanted))
        };
        let limits: Vec<_> = (0..LISTED_LIMITS - 1).filter_map(nearest).chain([high]).collect();
        sizing.curve.iter().filter(move |it| it.limit_bytes.is_some_and(|it| limits.contains(&it)))
    }
}

fn chart(sizing: &Sizing) -> Vec<(u64, f64)> {
    let points = sizing.curve.iter().filter_map(|it| it.limit_bytes.zip(it.slowdown));
    let mut points: Vec<_> =
        points.filter(|it| it.0 <= sizing.recommended_bytes * 13 / 10).collect();
    let steepest = STEEPEST.max(2.0 * sizing.assumed.target);
    // The last point that is too steep stays, cut off, to show the cliff.
    if let Some(cliff) = points.iter().rposition(|point| point.1 > steepest) {
        points.drain(..cliff);
        points[0].1 = steepest;
    }
    points
}

fn assumptions(sizing: &Sizing) -> String {
    let assumed = &sizing.assumed;
    let mut parts = vec![match assumed.swap_bytes {
        Some(0) => "no swap".into(),
        Some(size) => format!("{} of swap, swappiness {}", bytes(size), assumed.swappiness),
        None => format!("unlimited swap, swappiness {}", assumed.swappiness),
    }];
    parts
        .extend(assumed.zswap_ratio.map(|ratio| format!("zswap that shrinks pages {ratio} times")));
    parts.push(format!("a {} cache", assumed.cache));
    parts.push(format!("{} reclaim", assumed.reclaim));
    parts.push(format!("{} of read-ahead", bytes(assumed.read_ahead_pages * 4096)));
    parts.push(format!("huge pages set to {}", assumed.huge));
    parts.extend(assumed.smaller_huge_bytes.iter().map(|&size| format!("ones of {}", bytes(size))));
    parts.push(format!("storage like {}", assumed.device));
    list(&parts)
}
