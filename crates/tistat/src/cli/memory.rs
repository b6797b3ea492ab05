//! `--memory-limit`: its syntax, and a watchdog for when the library's forecast is too low.

use std::sync::Once;
use std::time::Duration;

use super::{EXIT_FAILED, output};
use crate::render::text;

/// The process is ended at this multiple of the limit, which leaves room for what it can allocate between two
/// checks.
const TOLERANCE: f64 = 1.15;
const INTERVAL: Duration = Duration::from_millis(2);

/// A size such as `256MiB`, `1.5GB` or `512M`. Units without a `B` are binary, as in `ulimit` and Java.
pub(super) fn limit(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_lowercase();
    let scale = match unit.as_bytes() {
        [] | [b'b'] => Some(1.0),
        [prefix, rest @ ..] => {
            b"kmgt".iter().position(|known| known == prefix).and_then(|power| match rest {
                b"" | b"i" | b"ib" => Some(1024f64.powi(power as i32 + 1)),
                b"b" => Some(1000f64.powi(power as i32 + 1)),
                _ => None,
            })
        }
    };
    let bytes = number.trim().parse::<f64>().ok().zip(scale).map(|(number, scale)| number * scale);
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "expected a size such as 256MiB or 2GiB".into())
}

/// Ends the process with an error, before the system does, if the rows prove larger than those that the
/// forecast saw. The store's open transaction then never commits. Only Linux tells the memory in use.
pub(super) fn watch(limit: u64) {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        // If the idle process already exceeds the limit, leave the refusal to the forecast, which can say how
        // much is needed.
        let Some(idle) = resident_bytes() else { return };
        let most = ((limit as f64 * TOLERANCE) as u64).max(2 * idle);
        let _ = std::thread::Builder::new().name("memory".into()).spawn(move || {
            while resident_bytes().is_none_or(|bytes| bytes <= most) {
                std::thread::sleep(INTERVAL);
            }
            let limit = text::bytes(limit);
            let remedy = "raise it, or lower --samples, --sketch-size or --threads";
            output::message(
                "error",
                &format!("stopped, because the memory limit of {limit} was exceeded; {remedy}"),
            );
            crate::draft::exit(EXIT_FAILED)
        });
    });
}

fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB"))?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_binary_and_decimal_units() {
        let sizes = ["256MiB", "256 m", "1.5GB", "4096"].map(|text| limit(text).unwrap());
        assert_eq!(sizes, [256 << 20, 256 << 20, 1_500_000_000, 4096]);
        assert!(["", "0", "-1GiB", "MiB", "inf", "12 miles"].iter().all(|text| limit(text).is_err()));
    }
}
