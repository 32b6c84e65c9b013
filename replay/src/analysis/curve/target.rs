//! Bounds for which to find the least memory.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// A share from 0 to 1. It parses from `0.001`, `1e-3` or `0.1%`.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Rate(f64);

impl Rate {
    /// The share.
    pub fn get(self) -> f64 {
        self.0
    }
}

impl FromStr for Rate {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
        let share = number.trim().parse::<f64>().ok().map(|number| number / whole);
        share.filter(|&share| share > 0.0 && share <= 1.0).map(Self).ok_or_else(|| {
            Error::Invalid(format!(
                "`{text}` is no rate: give more than 0 and at most 1, such as 0.001, 1e-3 or 0.1%"
            ))
        })
    }
}

/// A bound to stay within. It parses from `fault-rate=0.1%` or `0.1%`, and `slowdown=1.5` or `1.5x`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Target {
    /// Faults for each reference, first touches included.
    FaultRate(Rate),
    /// Modelled time, over that in unlimited memory.
    Slowdown(f64),
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let slowdown = |text: &str| {
            let factor = text.trim().trim_end_matches('x').parse().ok();
            factor.filter(|factor| (1.0..f64::MAX).contains(factor)).map(Self::Slowdown)
        };
        let rate = |text: &str| text.parse().ok().map(Self::FaultRate);
        let target = match text.trim().split_once(['=', ':']) {
            Some(("fault-rate" | "rate", bound)) => rate(bound),
            Some(("slowdown", bound)) => slowdown(bound),
            Some(_) => None,
            None if text.ends_with('x') => slowdown(text),
            None => rate(text),
        };
        target.ok_or_else(|| {
            Error::Invalid(format!(
                "`{text}` is no target: give a fault rate above 0 and up to 1, as in 0.001 or \
                 fault-rate=0.1%, or a slowdown from 1, as in 1.5x or slowdown=1.5"
            ))
        })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FaultRate(rate) => write!(f, "fault-rate={}", rate.0),
            Self::Slowdown(factor) => write!(f, "slowdown={factor}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_have_several_spellings() {
        for text in ["0.25", "25%", "2.5e-1", "fault-rate=25%", "rate:0.25"] {
            assert_eq!(text.parse::<Target>().unwrap(), Target::FaultRate(Rate(0.25)), "{text}");
        }
        for text in ["1.5x", "slowdown=1.5", "slowdown=1.5x"] {
            assert_eq!(text.parse::<Target>().unwrap(), Target::Slowdown(1.5), "{text}");
        }
        for text in ["", "0", "1.5", "0.5x", "nan", "infx", "slowdown=", "speed=2", "-1%"] {
            assert!(text.parse::<Target>().is_err(), "{text}");
        }
    }
}
