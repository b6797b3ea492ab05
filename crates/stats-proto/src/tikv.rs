//! What TiKV makes of some messages, where both a client and a test store must know.

use crate::coprocessor::KeyRange;
use crate::tipb::{AnalyzeReq, AnalyzeType};

impl KeyRange {
    /// Whether the end is the start plus one, taken as big-endian numbers of equal length. In a table
    /// with integer handles, TiKV reads such a range as the single key `start`.
    #[doc(hidden)]
    pub fn is_point(&self) -> bool {
        let Some(last) = self.start.iter().rposition(|&byte| byte != 0xff) else { return false };
        self.start.len() == self.end.len()
            && self.start[..last] == self.end[..last]
            && self.start[last] + 1 == self.end[last]
            && self.end[last + 1..].iter().all(|&byte| byte == 0)
    }
}

impl AnalyzeReq {
    /// What in this request would make TiKV panic, which ends the store's process.
    #[doc(hidden)]
    pub fn fatal_to_tikv(&self) -> Option<&'static str> {
        match self.tp() {
            AnalyzeType::TypeSampleIndex => Some("the analyze type is TypeSampleIndex"),
            AnalyzeType::TypeIndex | AnalyzeType::TypeCommonHandle => {
                let version = self.idx_req.as_ref()?.version?;
                (!(1..=2).contains(&version)).then_some("the index version is neither 1 nor 2")
            }
            AnalyzeType::TypeFullSampling => {
                let request = self.col_req.as_ref()?;
                let columns = 0..request.columns_info.len() as i64;
                let mut offsets = request.column_groups.iter().flat_map(|group| &group.column_offsets);
                offsets
                    .any(|offset| !columns.contains(offset))
                    .then_some("a column group has an offset outside columns_info")
            }
            AnalyzeType::TypeColumn | AnalyzeType::TypeMixed => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_ends_one_above_its_start() {
        let is_point = |start: &'static [u8], end: &'static [u8]| {
            KeyRange { start: start.into(), end: end.into() }.is_point()
        };
        assert!(is_point(b"t_r", b"t_s") && is_point(b"a\xff\xff", b"b\0\0"));
        assert!(!is_point(b"t_r\0", b"t_s") && !is_point(b"a\xff", b"b") && !is_point(b"a", b"c"));
        assert!(!is_point(b"", b"") && !is_point(b"a\xff", b"b\x01"));
    }
}
