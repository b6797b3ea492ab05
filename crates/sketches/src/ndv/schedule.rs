//! The progressive schedule: how many rows of a table are worth reading for its NDV.

use std::fmt;
use std::str::FromStr;

use super::profile::LOWEST_RATE;
use crate::SketchError;

const SUFFIXES: [(char, u64); 3] = [('B', 1_000_000_000), ('M', 1_000_000), ('K', 1_000)];

/// Reads 2.25M of 10M rows, 5.25M of 100M and 14.25M of a billion.
const DEFAULT_PHASES: [(u64, f64); 6] = [
    (500_000, 0.5),
    (1_000_000, 0.25),
    (5_000_000, 0.1),
    (10_000_000, 0.05),
    (50_000_000, 0.02),
    (100_000_000, 0.01),
];

/// One step of a [`Schedule`]. It lasts until the next one starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Phase {
    start: u64,
    rate: f64,
}

impl Phase {
    /// The number of rows that come before this phase.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// The share of this phase's rows that is added to the budget.
    pub fn rate(&self) -> f64 {
        self.rate
    }
}

/// A budget of rows to read: all of them up to a threshold, then a falling share.
///
/// As text it is a list of `ROWS:RATE`, each meaning "past this many rows, this rate". Rows take
/// the suffixes K, M and B (or G); a rate is a fraction or a percentage.
///
/// ```
/// use sketches::ndv::Schedule;
///
/// let schedule: Schedule = "500K:0.5,1M:25%".parse()?;
/// assert_eq!(schedule.rate_for(500_000), 1.0);
/// assert_eq!(schedule.rate_for(2_000_000), 0.5); // 500K + 250K + 250K rows
/// # Ok::<(), sketches::SketchError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    /// Never empty. The starts ascend, and the rates never rise.
    phases: Vec<Phase>,
}

impl Default for Schedule {
    /// `500K:0.5,1M:0.25,5M:0.1,10M:0.05,50M:0.02,100M:0.01`.
    fn default() -> Self {
        Self { phases: DEFAULT_PHASES.map(|(start, rate)| Phase { start, rate }).to_vec() }
    }
}

impl Schedule {
    /// The schedule of these `(start, rate)` phases. Rows before the first are all read.
    ///
    /// # Errors
    /// If there is no phase, a rate is outside [10⁻⁹, 1], starts do not rise, or rates do.
    pub fn new(phases: impl IntoIterator<Item = (u64, f64)>) -> Result<Self, SketchError> {
        let mut checked: Vec<Phase> = Vec::new();
        for phase in phases.into_iter().map(|(start, rate)| Phase { start, rate }) {
            if !(LOWEST_RATE..=1.0).contains(&phase.rate) {
                return Err(invalid(phase, "the rate must be between 1e-9 and 1"));
            }
            match checked.last() {
                Some(last) if phase.start <= last.start => {
                    return Err(invalid(phase, "it must start after the phase before it"));
                }
                Some(last) if phase.rate > last.rate => {
                    return Err(invalid(phase, "its rate must not exceed that of the phase before it"));
                }
                _ => checked.push(phase),
            }
        }
        if checked.is_empty() {
            return Err(invalid("", "a schedule needs at least one phase"));
        }
        // Leading phases at rate 1 only move the threshold.
        let full = checked.iter().take_while(|phase| phase.rate == 1.0).count();
        checked.drain(..full.min(checked.len() - 1));
        Ok(Self { phases: checked })
    }

    /// Starts sampling after `rows` rows. Phases that would be over by then are dropped, and the
    /// first that remains is moved to start there.
    #[must_use]
    pub fn with_threshold(mut self, rows: u64) -> Self {
        let started = self.phases.partition_point(|phase| phase.start <= rows);
        self.phases.drain(..started.saturating_sub(1));
        self.phases[0].start = rows;
        self
    }

    /// Raises every lower rate to `rate`. Above 1 counts as 1, and NaN changes nothing.
    #[must_use]
    pub fn with_min_rate(mut self, rate: f64) -> Self {
        self.phases.iter_mut().for_each(|phase| phase.rate = phase.rate.max(rate).min(1.0));
        self.phases.dedup_by(|later, earlier| later.rate == earlier.rate);
        self
    }

    /// The size up to which a table is read in full.
    pub fn threshold(&self) -> u64 {
        self.phases[0].start
    }

    /// The phases in order, the first starting at the threshold.
    pub fn phases(&self) -> &[Phase] {
        &self.phases
    }

    /// The one rate that spends the budget for a table of `total_rows` evenly, since a rate that fell
    /// with position would be biased on sorted data. Exactly 1 up to the threshold. It falls as the
    /// table grows, so a stream can ask again as rows arrive and thin what it has.
    pub fn rate_for(&self, total_rows: u64) -> f64 {
        let (mut budget, mut end) = (0.0, total_rows);
        for phase in self.phases.iter().rev().filter(|phase| phase.start < total_rows && phase.rate < 1.0) {
            budget += (end - phase.start) as f64 * phase.rate;
            end = phase.start;
        }
        if end == total_rows { 1.0 } else { ((budget + end as f64) / total_rows as f64).min(1.0) }
    }
}

fn invalid(phase: impl ToString, reason: &'static str) -> SketchError {
    SketchError::Schedule { phase: phase.to_string(), reason }
}

/// A whole number of rows such as `750000`, `500K` or `1.5M`.
pub fn parse_count(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_uppercase().replace('_', "").replace('G', "B");
    let suffixed = SUFFIXES.iter().find_map(|&(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)));
    let (number, unit) = suffixed.unwrap_or((&text, 1));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let scaled = format!("{whole}{fraction}").parse::<u128>().ok()?.checked_mul(unit.into())?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    (scaled / divisor).try_into().ok().filter(|_| scaled.is_multiple_of(divisor))
}

fn parse_rate(text: &str) -> Option<f64> {
    let text = text.trim();
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    Some(number.parse::<f64>().ok()? / whole)
}

impl FromStr for Schedule {
    type Err = SketchError;

    fn from_str(text: &str) -> Result<Self, SketchError> {
        let phases = text.split(',').map(|phase| {
            let (rows, rate) = phase
                .split_once(':')
                .ok_or_else(|| invalid(phase, "expected ROWS:RATE, such as 500K:0.5"))?;
            Ok((
                parse_count(rows).ok_or_else(|| invalid(phase, "the rows must be a count such as 500K"))?,
                parse_rate(rate)
                    .ok_or_else(|| invalid(phase, "the rate must be a number such as 0.05 or 5%"))?,
            ))
        });
        Self::new(phases.collect::<Result<Vec<_>, SketchError>>()?)
    }
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match SUFFIXES.iter().find(|&&(_, unit)| self.start > 0 && self.start.is_multiple_of(unit)) {
            Some((suffix, unit)) => write!(f, "{}{suffix}:{}", self.start / unit, self.rate),
            None => write!(f, "{}:{}", self.start, self.rate),
        }
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, phase) in self.phases.iter().enumerate() {
            write!(f, "{}{phase}", if index == 0 { "" } else { "," })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_budget_is_spent_at_one_rate() {
        let rates = [0, 500_000, 1_000_000, 10_000_000, 100_000_000, 1_000_000_000]
            .map(|rows| Schedule::default().rate_for(rows));
        assert_eq!(rates, [1.0, 1.0, 0.75, 0.225, 0.0525, 0.01425]);
        assert!(Schedule::default().rate_for(500_001) < 1.0);
    }

    #[test]
    fn threshold_and_minimum_rate_reshape_the_phases() {
        let schedule = || Schedule::default().with_min_rate(0.1);
        assert_eq!(schedule().to_string(), "500K:0.5,1M:0.25,5M:0.1");
        assert_eq!(schedule().with_threshold(0).to_string(), "0:0.5,1M:0.25,5M:0.1");
        assert_eq!(schedule().with_threshold(1_000_000).to_string(), "1M:0.25,5M:0.1");
        assert_eq!(schedule().with_threshold(7_000_001).to_string(), "7000001:0.1");
        assert_eq!(schedule().with_threshold(u64::MAX).rate_for(u64::MAX), 1.0);
        assert_eq!(schedule().with_min_rate(3.0).rate_for(u64::MAX), 1.0);
        assert_eq!(schedule().with_min_rate(f64::NAN).with_min_rate(-1.0), schedule());
    }

    #[test]
    fn text_reads_back() {
        assert_eq!(Schedule::default().to_string().parse(), Ok(Schedule::default()));
        let schedule: Schedule = "0:1, 1.5m : 50% ,2G:0.001".parse().unwrap();
        assert_eq!((schedule.threshold(), schedule.to_string().as_str()), (1_500_000, "1500K:0.5,2B:0.001"));
    }

    #[test]
    fn errors_name_the_phase() {
        for (text, expected) in [
            ("", "\"\": expected ROWS:RATE"),
            ("1M:0.5,x:0.1", "\"x:0.1\": the rows"),
            ("1.5:0.1", "the rows"),
            ("99999999999B:0.1", "the rows"),
            ("1M:half", "must be a number"),
            ("1M:0", "between"),
            ("1M:NaN", "between"),
            ("1M:50", "between"),
            ("1M:0.5,1M:0.2", "\"1M:0.2\": it must start after"),
            ("1M:0.1,2M:0.2", "must not exceed"),
        ] {
            let message = text.parse::<Schedule>().unwrap_err().to_string();
            assert!(message.contains(expected), "{text}: {message}");
        }
        assert!(Schedule::new([]).is_err());
    }
}
