//! Charts as the page's script takes them.

use serde::Serialize;

use super::flame::Flame;
use crate::survey::HeatMap;

/// A line with more points than this is thinned.
const MOST_POINTS: usize = 1200;

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(super) enum Chart {
    Plot(Plot),
    Heat(HeatMap),
    /// One is shown at a time.
    Flames {
        flames: Vec<Flame>,
    },
}

#[derive(Serialize)]
pub(super) struct Plot {
    pub x: Axis,
    pub y: Axis,
    series: Vec<Series>,
    marks: Vec<Mark>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Unit {
    Count,
    Bytes,
    Percent,
    Seconds,
}

#[derive(Serialize)]
pub(super) struct Axis {
    pub title: &'static str,
    unit: Unit,
    log: bool,
    /// It shows only its span, and so need not start at 0.
    is_fitted: bool,
    /// The least and greatest value to show.
    pub span: Option<(f64, f64)>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Shape {
    Line,
    /// Each value holds until the next.
    Steps,
    /// Only the points are known.
    Points,
}

#[derive(Serialize)]
struct Series {
    name: String,
    shape: Shape,
    x: Vec<f64>,
    y: Vec<f64>,
}

/// A labelled vertical line.
#[derive(Serialize)]
struct Mark {
    at: f64,
    label: String,
}

impl Axis {
    pub fn linear(title: &'static str, unit: Unit) -> Self {
        Self { title, unit, log: false, is_fitted: false, span: None }
    }

    pub fn log(title: &'static str, unit: Unit) -> Self {
        Self { title, unit, log: true, is_fitted: false, span: None }
    }

    pub fn fitted(title: &'static str, unit: Unit) -> Self {
        Self { is_fitted: true, ..Self::linear(title, unit) }
    }

    /// Widens the axis to show `value`.
    pub fn include(&mut self, value: f64) {
        if value > 0.0 || !self.log {
            let (low, high) = self.span.unwrap_or((value, value));
            self.span = Some((low.min(value), high.max(value)));
        }
    }
}

impl Plot {
    pub fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, series: Vec::new(), marks: Vec::new() }
    }

    /// Adds a line through `points`, which rise in x.
    pub fn add(&mut self, name: impl Into<String>, shape: Shape, points: Vec<(f64, f64)>) {
        for &(x, y) in &points {
            self.x.include(x);
            self.y.include(y);
        }
        let (x, y): (Vec<f64>, Vec<f64>) = thinned(points).into_iter().unzip();
        if !x.is_empty() {
            self.series.push(Series { name: name.into(), shape, x, y });
        }
    }

    pub fn mark(&mut self, at: f64, label: impl Into<String>) {
        self.x.include(at);
        self.marks.push(Mark { at, label: label.into() });
    }

    pub fn is_empty(&self) -> bool {
        self.series.is_empty() || self.y.span.is_none()
    }
}

/// Drops the points that lie too close to the one before to be seen. A cliff keeps both its ends.
fn thinned(points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    if points.len() <= MOST_POINTS {
        return points;
    }
    let differs = |a: f64, b: f64| (a - b).abs() > 0.02 * a.min(b);
    let mut kept = vec![points[0]];
    for (index, &(x, y)) in points.iter().enumerate().skip(1) {
        let (last_x, last_y) = kept[kept.len() - 1];
        let before_cliff = points.get(index + 1).is_none_or(|next| differs(next.1, y));
        if before_cliff || differs(x, last_x) || differs(y, last_y) {
            kept.push((x, y));
        }
    }
    kept
}

impl Chart {
    /// For those who cannot see it.
    pub fn description(&self) -> String {
        match self {
            Self::Plot(plot) => format!("{} against {}", plot.y.title, plot.x.title.to_lowercase()),
            Self::Heat(_) => "References by address and time".into(),
            Self::Flames { .. } => "Flame graph".into(),
        }
    }

    /// JSON that can stand inside a script element: nothing in it can start a tag or a comment.
    pub fn json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default().replace('<', "\\u003c")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_both_ends_of_a_cliff() {
        let faults = |frames: u32| if frames < 70_001 { 1e6 } else { 10.0 };
        let kept = thinned((1..=100_000).map(|frames| (frames.into(), faults(frames))).collect());
        assert!(kept.len() < MOST_POINTS);
        for point in [(1.0, 1e6), (70_000.0, 1e6), (70_001.0, 10.0), (100_000.0, 10.0)] {
            assert!(kept.contains(&point), "{point:?}");
        }
    }
}
