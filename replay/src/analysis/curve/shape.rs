//! Knees and anomalies.

use super::result::{Anomaly, CurvePoint};

/// A bend counts if the curve lies this many times below the chord across it.
const BEND: f64 = 1.5;
const MOST_KNEES: usize = 6;

/// Each rise between neighbours.
pub(super) fn anomalies(points: &[CurvePoint]) -> Vec<Anomaly> {
    let rises = points.windows(2).filter(|pair| pair[1].faults > pair[0].faults);
    rises.map(|pair| Anomaly { from: pair[0], to: pair[1] }).collect()
}

/// The corners at which the curve flattens, on logarithmic axes.
///
/// The curve is reduced to the few straight pieces that stay close to it (Ramer, Douglas and
/// Peucker). If it reaches `footprint` it goes on flat, so that its end can be a knee too.
pub(super) fn knees(points: &[CurvePoint], footprint: u64) -> Vec<CurvePoint> {
    let place =
        |point: &CurvePoint| ((point.frames as f64).ln(), (point.faults.max(1) as f64).ln());
    let mut line: Vec<(f64, f64)> = points.iter().map(place).collect();
    let Some(&(x, y)) = line.last() else { return Vec::new() };
    if points[points.len() - 1].frames >= footprint {
        line.push((x + 1.0, y));
    }
    let below = |from: usize, at: usize, to: usize| {
        let ((x0, y0), (x, y), (x1, y1)) = (line[from], line[at], line[to]);
        y0 + (y1 - y0) * (x - x0) / (x1 - x0) - y
    };
    let (mut corners, mut pieces) = (vec![0, line.len() - 1], vec![(0, line.len() - 1)]);
    while let Some((from, to)) = pieces.pop() {
        let distances = (from + 1..to).map(|at| (below(from, at, to).abs(), at));
        let farthest = distances.max_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((_, at)) = farthest.filter(|farthest| farthest.0 >= BEND.ln()) {
            corners.push(at);
            pieces.extend([(from, at), (at, to)]);
        }
    }
    corners.sort_unstable();
    let bends = corners.windows(3).map(|three| (below(three[0], three[1], three[2]), three[1]));
    let mut knees: Vec<(f64, usize)> = bends.filter(|bend| bend.0 >= BEND.ln() / 2.0).collect();
    knees.sort_by(|a, b| b.0.total_cmp(&a.0));
    knees.truncate(MOST_KNEES);
    knees.sort_by_key(|knee| knee.1);
    knees.into_iter().map(|(_, at)| points[at]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn knees_of(faults: impl Fn(u64) -> u64) -> Vec<u64> {
        let points: Vec<_> =
            (1..=1000).map(|frames| CurvePoint::new(frames, faults(frames))).collect();
        knees(&points, 1000).iter().map(|knee| knee.frames).collect()
    }

    #[test]
    fn the_foot_of_each_cliff_is_a_knee() {
        let stairs = |frames| match frames {
            ..20 => 900_000 - frames,
            20..300 => 50_000 - frames,
            _ => 1000,
        };
        assert_eq!(knees_of(stairs), [20, 300]);
        assert_eq!(knees_of(|frames| if frames < 1000 { 20_000 } else { 1000 }), [1000]);
    }

    #[test]
    fn a_flat_curve_has_none_and_a_power_law_only_its_end() {
        assert_eq!(knees_of(|_| 1000), []);
        assert_eq!(knees_of(|frames| 1_000_000_000 / (frames * frames)), [1000]);
    }
}
