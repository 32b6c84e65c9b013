//! How busy the CPU and the device were over time, and when that amounted to thrashing.

use super::result::MixSample;

const STRETCHES: usize = 256;
/// A stretch thrashes if the CPU works for less than this share of it, and the device spends more
/// than this share on bringing back evicted pages.
const MOSTLY: f64 = 0.5;

#[derive(Clone, Copy, Debug)]
pub(super) enum Activity {
    Running,
    Repaging,
}

/// Stretches of equal length, which doubles as time goes on.
#[derive(Debug)]
pub(super) struct Timeline {
    length: f64,
    busy: Vec<[f64; 2]>,
}

impl Default for Timeline {
    fn default() -> Self {
        Self { length: 1.0, busy: vec![[0.0; 2]; STRETCHES] }
    }
}

impl Timeline {
    fn cover(&mut self, time: f64) {
        while time > self.length * STRETCHES as f64 {
            self.length *= 2.0;
            let merged = |two: &[[f64; 2]]| [two[0][0] + two[1][0], two[0][1] + two[1][1]];
            self.busy = self.busy.chunks_exact(2).map(merged).collect();
            self.busy.resize(STRETCHES, [0.0; 2]);
        }
    }

    pub fn add(&mut self, activity: Activity, mut from: f64, to: f64) {
        self.cover(to);
        let mut index = (from / self.length) as usize;
        while from < to {
            let until = to.min((index + 1) as f64 * self.length);
            self.busy[index][activity as usize] += until - from;
            (from, index) = (until, index + 1);
        }
    }

    pub fn samples(mut self, end: f64) -> Vec<MixSample> {
        self.cover(end);
        let stretches = self.busy.iter().take((end / self.length).ceil() as usize).enumerate();
        let sample = |(index, busy): (usize, &[f64; 2])| {
            let start = index as f64 * self.length;
            let until = end.min(start + self.length);
            let [cpu_utilization, repaging] = busy.map(|busy| (busy / (until - start)).min(1.0));
            let thrashing = cpu_utilization < MOSTLY && repaging > MOSTLY;
            MixSample { end_ns: until.ceil() as u64, cpu_utilization, repaging, thrashing }
        };
        stretches.map(sample).collect()
    }
}
