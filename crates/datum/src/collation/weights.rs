//! The weight tables of the collations that do not compare bytes, made by `scripts/collation_tables.py`.
//!
//! A table is a count of pages and the offset of each page (`u32`), then the pages. A page covers 256
//! code points: 257 offsets from its start (`u16`), then the keys between them. Offsets are
//! little-endian. A page at offset 0 is left out, because a [`Fallback`] rule gives its keys.

use std::collections::HashMap;
use std::sync::OnceLock;

pub(super) static GENERAL_CI: Weights =
    Weights::new(include_bytes!("../../weights/general_ci.bin"), Fallback::CodePoint);
pub(super) static UNICODE_CI: Weights =
    Weights::new(include_bytes!("../../weights/unicode_ci.bin"), Fallback::Uca4);
pub(super) static AI_CI_0900: Weights =
    Weights::new(include_bytes!("../../weights/0900_ai_ci.bin"), Fallback::Uca9);
pub(super) static GBK_BIN: Weights =
    Weights::new(include_bytes!("../../weights/gbk_bin.bin"), Fallback::QuestionMark)
        .reading_past_bad_bytes();
pub(super) static GBK_CHINESE_CI: Weights =
    Weights::new(include_bytes!("../../weights/gbk_chinese_ci.bin"), Fallback::QuestionMark);
pub(super) static GB18030_BIN: Weights =
    Weights::new(include_bytes!("../../weights/gb18030_bin.bin"), Fallback::Gb18030).reading_past_bad_bytes();

/// Eight weights of two bytes.
const LONGEST_KEY: usize = 16;
/// The key of every character above U+FFFF, in the two older collations.
const SUPPLEMENTARY: [u8; 2] = [0xff, 0xfd];

/// The key of a character that has no page.
#[derive(Clone, Copy, PartialEq)]
enum Fallback {
    /// The code point itself, or [`SUPPLEMENTARY`].
    CodePoint,
    /// UCA's implicit weights, or [`SUPPLEMENTARY`].
    Uca4,
    /// UCA's implicit weights.
    Uca9,
    /// A `?`, since the character set lacks the character.
    QuestionMark,
    /// The four-byte code of a character above U+FFFF.
    Gb18030,
}

pub(super) struct Weights {
    table: &'static [u8],
    fallback: Fallback,
    /// Whether a byte that is not valid UTF-8 counts as a `?`. Otherwise it ends the key.
    reads_past_bad_bytes: bool,
    /// For each ASCII character, its one weight and the length of its key, which is 0 if it is ignored.
    ascii: [([u8; 2], u8); 128],
    /// The first character with each key in the table.
    characters: OnceLock<HashMap<&'static [u8], char>>,
}

impl Weights {
    const fn new(table: &'static [u8], fallback: Fallback) -> Self {
        let mut ascii = [([0; 2], 0); 128];
        let mut point = 0;
        while point < ascii.len() {
            match look_up(table, point) {
                Some(&[high, low]) => ascii[point] = ([high, low], 2),
                Some(&[weight]) => ascii[point] = ([weight, 0], 1),
                Some([]) => {}
                _ => panic!("an ASCII character has at most one weight"),
            }
            point += 1;
        }
        Self { table, fallback, reads_past_bad_bytes: false, ascii, characters: OnceLock::new() }
    }

    const fn reading_past_bad_bytes(mut self) -> Self {
        self.reads_past_bad_bytes = true;
        self
    }

    /// The key of a character that is on one of the table's pages.
    pub(super) fn listed_key(&self, character: char) -> Option<&'static [u8]> {
        look_up(self.table, character as usize)
    }

    pub(super) fn write_key(&self, text: &[u8], out: &mut Vec<u8>) {
        if text.is_ascii() {
            return self.write_ascii(text, out);
        }
        for chunk in text.utf8_chunks() {
            chunk.valid().chars().for_each(|character| self.write_char(character, out));
            if !self.reads_past_bad_bytes {
                return;
            }
            out.extend(chunk.invalid().iter().map(|_| b'?'));
        }
    }

    /// Always stores a weight and then advances by its length, so the loop has no branch on the data.
    fn write_ascii(&self, text: &[u8], out: &mut Vec<u8>) {
        let mut end = out.len();
        out.resize(end + 2 * text.len(), 0);
        for &byte in text {
            let (weight, len) = self.ascii[usize::from(byte & 0x7f)];
            out[end..end + 2].copy_from_slice(&weight);
            end += usize::from(len);
        }
        out.truncate(end);
    }

    #[inline]
    fn write_char(&self, character: char, out: &mut Vec<u8>) {
        let point = u32::from(character);
        match look_up(self.table, point as usize) {
            Some(&[high, low]) => out.extend_from_slice(&[high, low]),
            Some(key) => out.extend_from_slice(key),
            None if self.fallback == Fallback::QuestionMark => out.push(b'?'),
            None if self.fallback == Fallback::Gb18030 => out.extend_from_slice(&gb18030_code(point)),
            None if point > 0xffff && self.fallback != Fallback::Uca9 => {
                out.extend_from_slice(&SUPPLEMENTARY)
            }
            None if self.fallback == Fallback::CodePoint => {
                out.extend_from_slice(&(point as u16).to_be_bytes())
            }
            None => out.extend_from_slice(&implicit_weights(point)),
        }
    }

    pub(super) fn text_of_key(&self, mut key: &[u8]) -> String {
        let mut text = String::new();
        let step = if matches!(self.fallback, Fallback::QuestionMark | Fallback::Gb18030) { 1 } else { 2 };
        while !key.is_empty() {
            // Shortest first, so that the key of "ss" does not come back as "ß".
            let mut lengths = (step..=key.len().min(LONGEST_KEY)).step_by(step);
            let found = lengths.find_map(|len| Some((self.character_of(&key[..len])?, len)));
            let (character, len) = found.unwrap_or((char::REPLACEMENT_CHARACTER, key.len().min(step)));
            text.push(character);
            key = &key[len..];
        }
        text
    }

    fn character_of(&self, key: &[u8]) -> Option<char> {
        // Implicit weights are tried first. The table would give a CJK radical, which has the same key
        // as its Han character and a lower code point.
        if let (&[0xfb, base, high, low], Fallback::Uca4 | Fallback::Uca9) = (key, self.fallback) {
            let point = u32::from(base & 0x3f) << 15 | u32::from(u16::from_be_bytes([high & 0x7f, low]));
            if let Some(character) = char::from_u32(point) {
                let mut own_key = Vec::new();
                self.write_char(character, &mut own_key);
                if own_key == key {
                    return Some(character);
                }
            }
        }
        let characters = self.characters.get_or_init(|| {
            let points = (0..read_u32(self.table, 0) as u32 * 256).rev().filter_map(char::from_u32);
            // Later entries overwrite earlier ones. So a key maps to its lowest code point, and the key
            // of blanks maps to a plain space.
            points
                .chain([' '])
                .filter_map(|point| Some((look_up(self.table, point as usize)?, point)))
                .collect()
        });
        if let Some(&character) = characters.get(key) {
            return Some(character);
        }
        match (self.fallback, key) {
            (Fallback::CodePoint, &[high, low]) => char::from_u32(u16::from_be_bytes([high, low]).into()),
            // Any character above U+FFFF would do; one for private use suggests no meaning.
            (Fallback::Uca4, _) if key == SUPPLEMENTARY => Some('\u{10fffd}'),
            (Fallback::Gb18030, &[a @ 0x90..=0xe3, b @ b'0'..=b'9', c @ 0x81..=0xfe, d @ b'0'..=b'9']) => {
                let [a, b, c, d] = [a - 0x90, b - b'0', c - 0x81, d - b'0'].map(u32::from);
                char::from_u32(0x1_0000 + ((a * 10 + b) * 126 + c) * 10 + d)
            }
            _ => None,
        }
    }
}

/// GB 18030 numbers the characters above U+FFFF in order, with digits in bases 10, 126 and 10.
fn gb18030_code(point: u32) -> [u8; 4] {
    let number = point - 0x1_0000;
    [0x90 + number / 12_600, 0x30 + number / 1260 % 10, 0x81 + number / 10 % 126, 0x30 + number % 10]
        .map(|byte| byte as u8)
}

/// The weights that UCA derives for a character that it does not list. The ranges here are rounded to
/// whole pages, which is safe because the tables hold the pages on which the true ranges end.
#[inline]
fn implicit_weights(point: u32) -> [u8; 4] {
    let base = match point {
        0x4e00..=0x9fff => 0xfb40,
        0x3400..=0x4dff | 0x2_0000..=0x2_cea0 => 0xfb80,
        _ => 0xfbc0,
    };
    ((base + (point >> 15)) << 16 | 0x8000 | point & 0x7fff).to_be_bytes()
}

#[inline]
const fn look_up(table: &[u8], point: usize) -> Option<&[u8]> {
    let (page, slot) = (point >> 8, point & 0xff);
    if page >= read_u32(table, 0) {
        return None;
    }
    let page = read_u32(table, 4 + 4 * page);
    if page == 0 {
        return None;
    }
    let (start, end) = (read_u16(table, page + 2 * slot), read_u16(table, page + 2 * slot + 2));
    Some(table.split_at(page + end).0.split_at(page + start).1)
}

#[inline]
const fn read_u16(table: &[u8], at: usize) -> usize {
    u16::from_le_bytes([table[at], table[at + 1]]) as usize
}

#[inline]
const fn read_u32(table: &[u8], at: usize) -> usize {
    read_u16(table, at) | read_u16(table, at + 2) << 16
}
