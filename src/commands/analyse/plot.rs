//! Line charts in the terminal.

use std::fmt::Write;

const WIDTH: usize = 64;
const HEIGHT: usize = 13;
const MARKS: [char; 8] = ['*', '+', 'x', '#', '%', '&', '=', '~'];
/// Stands on the points that a series highlights.
pub const HIGHLIGHT: char = 'O';

#[derive(Clone, Copy, Debug)]
pub enum Scale {
    /// From 0 to the greatest value.
    Linear,
    /// From the least value to the greatest, labelled at whole numbers.
    Counted,
    /// From the least positive value to the greatest.
    Log,
    /// From the least value to the greatest.
    Span,
    /// From 1 to the greatest value, and at least to 1.1.
    Factor,
}

#[derive(Debug, Default)]
pub struct Series {
    pub name: String,
    /// By rising x.
    pub points: Vec<(f64, f64)>,
    pub highlights: Vec<(f64, f64)>,
}

/// Maps values onto cells.
struct Axis {
    scale: Scale,
    low: f64,
    high: f64,
    last_cell: f64,
}

impl Axis {
    fn new(scale: Scale, values: impl Iterator<Item = f64> + Clone, cells: usize) -> Self {
        let high = values.clone().fold(0.0, f64::max);
        let (low, high) = match scale {
            Scale::Linear => (0.0, if high > 0.0 { high } else { 1.0 }),
            Scale::Counted => {
                let low = values.fold(high, f64::min);
                (low, high.max(low + 1.0))
            }
            Scale::Span => {
                let low = values.fold(high, f64::min);
                (low, if high > low { high } else { low + 1.0 })
            }
            Scale::Factor => (1.0, high.max(1.1)),
            Scale::Log => {
                let low = values.filter(|&value| value > 0.0).reduce(f64::min).unwrap_or(1.0);
                (low.ln(), if high > low { high.ln() } else { (2.0 * low).ln() })
            }
        };
        Self { scale, low, high, last_cell: (cells - 1) as f64 }
    }

    fn cell(&self, value: f64) -> f64 {
        let value = if matches!(self.scale, Scale::Log) { value.ln() } else { value };
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0) * self.last_cell
    }

    /// Four cells from end to end, each with its label.
    fn ticks(&self) -> [(usize, String); 4] {
        [0.0, 1.0, 2.0, 3.0].map(|third| {
            let share = (self.last_cell * third / 3.0).round() / self.last_cell;
            let value = self.low + (self.high - self.low) * share;
            let value = match self.scale {
                Scale::Linear | Scale::Span | Scale::Factor => value,
                Scale::Counted => value.round(),
                Scale::Log if self.low >= 0.0 && self.high - self.low > 1.0 => value.exp().round(),
                Scale::Log => value.exp(),
            };
            (self.cell(value).round() as usize, short(value))
        })
    }
}

/// A number to about three digits: `0.25`, `412`, `16.4k`.
pub fn short(value: f64) -> String {
    if value != 0.0 && value < 0.01 {
        return format!("{value:.1e}");
    }
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (scale, unit) = units.into_iter().find(|unit| value >= unit.0).unwrap_or((1.0, ""));
    let decimals = [100.0, 10.0].iter().filter(|&&bound| value / scale < bound).count();
    let digits = format!("{:.decimals$}", value / scale);
    let digits =
        if decimals > 0 { digits.trim_end_matches('0').trim_end_matches('.') } else { &digits };
    format!("{digits}{unit}")
}

/// Draws `series` against two named axes. Where series meet, the first one shows.
pub fn draw(x: (&str, Scale), y: (&str, Scale), series: &[Series]) -> String {
    let points = series.iter().flat_map(|series| &series.points);
    let across = Axis::new(x.1, points.clone().map(|point| point.0), WIDTH);
    let up = Axis::new(y.1, points.map(|point| point.1), HEIGHT);
    let place = |&(x, y): &(f64, f64)| (across.cell(x), up.cell(y));
    let mut grid = [[' '; WIDTH]; HEIGHT];
    let mut put = |(x, y): (f64, f64), mark| grid[y.round() as usize][x.round() as usize] = mark;
    for (index, series) in series.iter().enumerate().rev() {
        let mut before = None;
        for to in series.points.iter().map(place) {
            let from = before.replace(to).unwrap_or(to);
            let steps = (to.0 - from.0).abs().max((to.1 - from.1).abs()).ceil().max(1.0);
            for step in 1..=steps as usize {
                let share = step as f64 / steps;
                let between = (from.0 + (to.0 - from.0) * share, from.1 + (to.1 - from.1) * share);
                put(between, MARKS[index % MARKS.len()]);
            }
        }
    }
    for point in series.iter().flat_map(|series| &series.highlights) {
        put(place(point), HIGHLIGHT);
    }

    let title = |(name, scale): (&str, Scale)| match scale {
        Scale::Log => format!("{name} (log scale)"),
        _ => name.to_owned(),
    };
    let mut text = format!("{}\n", title(y));
    for (index, row) in grid.iter().enumerate().rev() {
        let label = up.ticks().into_iter().find(|tick| tick.0 == index).unwrap_or_default().1;
        let _ = writeln!(text, "{label:>7} |{}", row.iter().collect::<String>().trim_end());
    }
    let (mut rule, mut labels) = (vec!['-'; WIDTH], String::new());
    for (cell, label) in across.ticks() {
        if std::mem::replace(&mut rule[cell], '+') != '+' {
            labels = format!("{labels:cell$}{label}");
        }
    }
    let rule: String = rule.into_iter().collect();
    let _ = writeln!(text, "{:9}{rule}\n{:9}{labels}\n{:9}{}", "", "", "", title(x));
    if series.len() > 1 {
        let keys = series.iter().zip(MARKS.iter().cycle());
        let keys: Vec<_> = keys.map(|(series, mark)| format!("{mark} {}", series.name)).collect();
        let _ = writeln!(text, "{:9}{}", "", keys.join("   "));
    }
    text.trim_end().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_about_three_digits() {
        let shown = [0.0, 0.0004, 0.25, 10.0, 412.3, 16_384.0, 2e6].map(short);
        assert_eq!(shown, ["0", "4.0e-4", "0.25", "10", "412", "16.4k", "2M"]);
    }

    #[test]
    fn a_power_law_runs_from_corner_to_corner_on_log_axes() {
        let points = (1..=100).map(|x| (x.into(), 1e4 / f64::from(x * x))).collect();
        let series = Series { points, ..Series::default() };
        let chart = draw(("frames", Scale::Log), ("faults", Scale::Log), &[series]);
        let lines: Vec<&str> = chart.lines().collect();
        assert!(lines[1].starts_with("    10k |*"), "{chart}");
        assert!(lines[HEIGHT].ends_with('*') && lines[HEIGHT].len() == 9 + WIDTH, "{chart}");
    }

    #[test]
    fn one_point_and_zeros_can_be_drawn() {
        for scale in [Scale::Linear, Scale::Counted, Scale::Log] {
            let series = Series { points: vec![(1.0, 0.0)], ..Series::default() };
            assert_eq!(draw(("x", scale), ("y", scale), &[series]).matches('*').count(), 1);
        }
    }
}
