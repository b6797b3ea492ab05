//! The names of an `ENUM` or `SET`, and the numbers that stand for them.

use std::borrow::Cow;

use crate::collation::trim_spaces;
use crate::{Collation, DatumError, Result, SqlType};

/// An `ENUM` value is a member's index from 1, or 0 for MySQL's error value, whose name is empty.
/// A `SET` value has bit i set for member i.
#[derive(Clone, Copy)]
pub(super) struct Members<'a> {
    names: &'a [String],
    pub(super) collation: Collation,
    is_set: bool,
}

impl SqlType {
    #[inline]
    pub(super) fn members(&self) -> Option<Members<'_>> {
        match self {
            Self::Enum { members, collation } | Self::Set { members, collation } => Some(Members {
                names: members,
                collation: *collation,
                is_set: matches!(self, Self::Set { .. }),
            }),
            _ => None,
        }
    }
}

impl<'a> Members<'a> {
    pub(super) fn holds(&self, number: u64) -> bool {
        let needed = if self.is_set { (u64::BITS - number.leading_zeros()).into() } else { number };
        needed <= self.names.len() as u64
    }

    fn refuse(&self, text: impl AsRef<[u8]>) -> DatumError {
        DatumError::value(
            text,
            if self.is_set { "is not a member of the SET" } else { "is not a member of the ENUM" },
        )
    }

    pub(super) fn name(&self, number: u64) -> Result<Cow<'a, str>> {
        if !self.holds(number) {
            return Err(self.refuse(number.to_string()));
        }
        Ok(match number {
            0 => "".into(),
            _ if !self.is_set => self.names[number as usize - 1].as_str().into(),
            _ if number.is_power_of_two() => self.names[number.ilog2() as usize].as_str().into(),
            _ => {
                let chosen = self.names.iter().zip(0..u64::BITS).filter(|(_, bit)| number >> bit & 1 == 1);
                chosen.map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(",").into()
            }
        })
    }

    /// The number of a name, or of a `SET`'s names in any order with commas between.
    pub(super) fn parse(&self, text: &[u8]) -> Result<u64> {
        if !self.is_set {
            let index = self.position(text).map(|at| at as u64 + 1);
            return index.or(text.is_empty().then_some(0)).ok_or_else(|| self.refuse(text));
        }
        if text.is_empty() {
            return Ok(0);
        }
        text.split(|&byte| byte == b',').try_fold(0, |mask, name| {
            let bit = self.position(name).filter(|&at| at < 64).ok_or_else(|| self.refuse(name))?;
            Ok(mask | 1 << bit)
        })
    }

    fn position(&self, name: &[u8]) -> Option<usize> {
        self.names.iter().position(|member| member.as_bytes() == name).or_else(|| {
            // A sort key ends at the first byte of invalid UTF-8, so such a name could match a member
            // by its start alone.
            str::from_utf8(name).ok()?;
            let name = if self.collation == Collation::Binary { name } else { trim_spaces(name) };
            self.position_of_key(self.collation.sort_key(name, &mut Vec::new()))
        })
    }

    fn position_of_key(&self, key: &[u8]) -> Option<usize> {
        let mut scratch = Vec::new();
        self.names.iter().position(|name| self.collation.sort_key(name.as_bytes(), &mut scratch) == key)
    }

    /// The number whose name has the sort key `key`.
    pub(super) fn number_of_key(&self, key: &[u8]) -> Result<u64> {
        let number = match self.is_set {
            true => self.mask_of_key(key),
            false => self.position_of_key(key).map(|at| at as u64 + 1).or(key.is_empty().then_some(0)),
        };
        number.ok_or_else(|| self.refuse(self.collation.text_of_key(key)))
    }

    /// The mask of the `SET` value with the sort key `key`. Sort keys are made character by character,
    /// so that key is the keys of the members in order, separated by the key of a comma.
    fn mask_of_key(&self, mut key: &[u8]) -> Option<u64> {
        if key.is_empty() {
            return Some(0);
        }
        let (mut mask, mut scratch) = (0, Vec::new());
        for (name, bit) in self.names.iter().zip(0..u64::BITS) {
            if self.collation.sort_key(name.as_bytes(), &mut scratch) == key {
                return Some(mask | 1 << bit);
            }
            let listed = format!("{name},");
            if let Some(rest) = key.strip_prefix(self.collation.sort_key(listed.as_bytes(), &mut scratch)) {
                (key, mask) = (rest, mask | 1 << bit);
            }
        }
        None
    }
}
