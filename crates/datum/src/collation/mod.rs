//! Collations: the order and equality of strings.

mod weights;

use std::fmt;

use crate::{DatumError, Result};
use weights::Weights;

/// How strings compare. Trailing spaces do not count, except where a variant says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Collation {
    /// `binary`: bytes. Trailing spaces count.
    Binary,
    /// `utf8mb4_bin`: bytes.
    Utf8mb4Bin,
    /// `utf8_bin`: bytes.
    Utf8Bin,
    /// `ascii_bin`: bytes.
    AsciiBin,
    /// `latin1_bin`: bytes.
    Latin1Bin,
    /// `utf8mb4_0900_bin`: bytes. Trailing spaces count.
    Utf8mb40900Bin,
    /// `utf8mb4_general_ci`: one weight for each character. Case and most accents are ignored.
    Utf8mb4GeneralCi,
    /// `utf8_general_ci`: as `utf8mb4_general_ci`.
    Utf8GeneralCi,
    /// `utf8mb4_unicode_ci`: the primary weights of UCA 4.0.0.
    Utf8mb4UnicodeCi,
    /// `utf8_unicode_ci`: as `utf8mb4_unicode_ci`.
    Utf8UnicodeCi,
    /// `utf8mb4_0900_ai_ci`: the primary weights of UCA 9.0.0. Trailing spaces count.
    Utf8mb40900AiCi,
    /// `gbk_bin`: each character's code in GBK. Values are held in UTF-8, as in TiDB.
    GbkBin,
    /// `gbk_chinese_ci`: Han characters sort by their pinyin, and the case of ASCII letters is ignored.
    GbkChineseCi,
    /// `gb18030_bin`: each character's code in GB 18030-2022.
    Gb18030Bin,
}

impl Collation {
    /// Every supported collation.
    pub const ALL: &[Self] = &[
        Self::Binary,
        Self::Utf8mb4Bin,
        Self::Utf8Bin,
        Self::AsciiBin,
        Self::Latin1Bin,
        Self::Utf8mb40900Bin,
        Self::Utf8mb4GeneralCi,
        Self::Utf8GeneralCi,
        Self::Utf8mb4UnicodeCi,
        Self::Utf8UnicodeCi,
        Self::Utf8mb40900AiCi,
        Self::GbkBin,
        Self::GbkChineseCi,
        Self::Gb18030Bin,
    ];

    fn name_and_id(self) -> (&'static str, i32) {
        match self {
            Self::Binary => ("binary", 63),
            Self::Utf8mb4Bin => ("utf8mb4_bin", 46),
            Self::Utf8Bin => ("utf8_bin", 83),
            Self::AsciiBin => ("ascii_bin", 65),
            Self::Latin1Bin => ("latin1_bin", 47),
            Self::Utf8mb40900Bin => ("utf8mb4_0900_bin", 309),
            Self::Utf8mb4GeneralCi => ("utf8mb4_general_ci", 45),
            Self::Utf8GeneralCi => ("utf8_general_ci", 33),
            Self::Utf8mb4UnicodeCi => ("utf8mb4_unicode_ci", 224),
            Self::Utf8UnicodeCi => ("utf8_unicode_ci", 192),
            Self::Utf8mb40900AiCi => ("utf8mb4_0900_ai_ci", 255),
            Self::GbkBin => ("gbk_bin", 87),
            Self::GbkChineseCi => ("gbk_chinese_ci", 28),
            Self::Gb18030Bin => ("gb18030_bin", 249),
        }
    }

    pub(crate) fn names() -> String {
        Self::ALL.iter().map(|collation| collation.name()).collect::<Vec<_>>().join(", ")
    }

    /// The collation of that name, in any case. `utf8mb3_` is another spelling of `utf8_`.
    pub fn from_name(name: &str) -> Result<Self> {
        let wanted = name.to_ascii_lowercase().replacen("utf8mb3_", "utf8_", 1);
        let found = Self::ALL.iter().find(|collation| collation.name() == wanted);
        found.copied().ok_or_else(|| DatumError::UnsupportedCollation(name.to_owned()))
    }

    /// The name, as TiDB spells it.
    pub fn name(self) -> &'static str {
        self.name_and_id().0
    }

    /// The name of the character set.
    pub fn charset(self) -> &'static str {
        self.name().split_once('_').map_or(self.name(), |(charset, _)| charset)
    }

    /// The collation of a request's column. TiDB negates the id to ask for collation-aware
    /// comparison, so an id that is not negative means plain bytes.
    pub fn from_wire_id(id: i32) -> Result<Self> {
        if id >= 0 {
            return Ok(Self::Binary);
        }
        let found = Self::ALL.iter().find(|collation| collation.wire_id() == id);
        found.copied().ok_or_else(|| DatumError::UnsupportedCollation(format!("id {}", id.unsigned_abs())))
    }

    /// MySQL's id, negated.
    pub fn wire_id(self) -> i32 {
        -self.name_and_id().1
    }

    #[inline]
    fn weights(self) -> Option<&'static Weights> {
        match self {
            Self::Utf8mb4GeneralCi | Self::Utf8GeneralCi => Some(&weights::GENERAL_CI),
            Self::Utf8mb4UnicodeCi | Self::Utf8UnicodeCi => Some(&weights::UNICODE_CI),
            Self::Utf8mb40900AiCi => Some(&weights::AI_CI_0900),
            Self::GbkBin => Some(&weights::GBK_BIN),
            Self::GbkChineseCi => Some(&weights::GBK_CHINESE_CI),
            Self::Gb18030Bin => Some(&weights::GB18030_BIN),
            _ => None,
        }
    }

    /// Whether a text's sort key is a prefix of the text.
    #[inline]
    pub fn is_byte_order(self) -> bool {
        self.weights().is_none()
    }

    /// Whether trailing spaces are ignored (`PAD SPACE`).
    #[inline]
    pub fn pads(self) -> bool {
        !matches!(self, Self::Binary | Self::Utf8mb40900Bin | Self::Utf8mb40900AiCi)
    }

    /// `text` without the trailing spaces that do not count.
    #[doc(hidden)]
    #[inline]
    pub fn significant(self, text: &[u8]) -> &[u8] {
        if self.pads() { trim_spaces(text) } else { text }
    }

    /// Bytes that compare as `text` does: part of `text` itself, or else the new content of `scratch`.
    ///
    /// As in TiKV, a key made of weights ends at the first byte that is not valid UTF-8. Only
    /// `gbk_bin` and `gb18030_bin` go on, with a `?` for each such byte.
    #[inline]
    pub fn sort_key<'a>(self, text: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let text = self.significant(text);
        let Some(weights) = self.weights() else { return text };
        scratch.clear();
        weights.write_key(text, scratch);
        scratch
    }

    /// Appends the [sort key](Self::sort_key) of `text`.
    #[inline]
    pub fn write_sort_key(self, text: &[u8], out: &mut Vec<u8>) {
        let text = self.significant(text);
        match self.weights() {
            Some(weights) => weights.write_key(text, out),
            None => out.extend_from_slice(text),
        }
    }

    /// The first `chars` characters of `text`, which is what a prefix index keeps.
    /// A byte that is not valid UTF-8 counts as a character.
    pub fn prefix(self, text: &[u8], chars: u32) -> &[u8] {
        let chars = chars as usize;
        let Some(head) = text.get(..chars) else { return text };
        if matches!(self, Self::Binary | Self::AsciiBin) || head.is_ascii() {
            return head;
        }
        // No character is longer than four bytes, so the rest need not be validated.
        let reach = &text[..text.len().min(chars.saturating_mul(4))];
        let sizes = reach.utf8_chunks().flat_map(|chunk| {
            chunk.valid().chars().map(char::len_utf8).chain(chunk.invalid().iter().map(|_| 1))
        });
        &text[..sizes.take(chars).sum()]
    }

    /// A readable text with the sort key `key`. A key records neither case nor accents, so `Café` comes
    /// back as `CAFE`. A weight that belongs to no character becomes U+FFFD.
    pub fn text_of_key(self, key: &[u8]) -> Vec<u8> {
        self.weights().map_or_else(|| key.to_vec(), |weights| weights.text_of_key(key).into_bytes())
    }
}

impl fmt::Display for Collation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Whether GBK has a code for `character`.
pub(crate) fn is_in_gbk(character: char) -> bool {
    character == '?' || weights::GBK_BIN.listed_key(character).is_some_and(|key| key != b"?")
}

#[inline]
pub(crate) fn trim_spaces(mut text: &[u8]) -> &[u8] {
    // Whether a value ends in one space is hard to predict, so that space is removed without a branch.
    text = &text[..text.len() - usize::from(text.last() == Some(&b' '))];
    while let [rest @ .., b' '] = text {
        text = rest;
    }
    text
}
