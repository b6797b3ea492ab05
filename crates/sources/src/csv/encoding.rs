//! Recognises text that is not UTF-8, and converts it.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::BLOCK_BYTES;
use super::dialect::excerpt;
use super::footer::CTRL_Z;
use super::input::{Fault, Input};
use super::spool::Spool;
use crate::SourceError;

/// With fewer non-ASCII bytes than this, which is only a few words, code pages are easily confused. Then only
/// the most common one, windows-1252, may be guessed.
const TELLING_BYTES: usize = 64;

/// The letters of café, naïve, jalapeño and the like, in windows-1252.
const BORROWED: &[u8] = b"\xe0\xe1\xe2\xe4\xe7\xe9\xeb\xed\xef\xf1\xf3\xf4\xf6\xfa\xfc";

/// The encoding that `head` declares by a byte-order mark, or shows by UTF-16's zero bytes.
pub(super) fn evident(head: &[u8]) -> Option<&'static Encoding> {
    let (units, _) = head[..head.len().min(1024)].as_chunks::<2>();
    let mostly =
        |test: fn(&[u8; 2]) -> bool| units.iter().filter(|unit| test(unit)).count() * 2 > units.len();
    match Encoding::for_bom(head) {
        Some((encoding, _)) => Some(encoding),
        None if mostly(|unit| unit[0] >= b'\t' && unit[1] == 0) => Some(UTF_16LE),
        None if mostly(|unit| unit[0] == 0 && unit[1] >= b'\t') => Some(UTF_16BE),
        None => None,
    }
}

/// Whether `head` has more control characters than the odd NUL or colour code explains.
pub(super) fn is_binary(head: &[u8]) -> bool {
    let head = &head[..head.iter().rposition(|&byte| byte != CTRL_Z).map_or(0, |at| at + 1)];
    let controls = head.iter().filter(|byte| matches!(byte, 2..=8 | 14..=26 | 28..=30)).count();
    let first_line = head.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    controls * 50 > head.len().max(100)
        || first_line.iter().filter(|&&byte| byte == 0).count() * 4 > first_line.len()
}

/// Where `bytes` stops being UTF-8. A character that its end cuts in two does not count.
pub(super) fn first_invalid(bytes: &[u8]) -> Option<usize> {
    let error = simdutf8::compat::from_utf8(bytes).err()?;
    error.error_len().map(|_| error.valid_up_to())
}

fn is_break(byte: &u8) -> bool {
    b"\r\n,;\t\"".contains(byte)
}

/// A summary of the non-ASCII bytes in a file, from which its encoding is guessed.
#[derive(Default)]
struct NonAsciiSummary {
    /// The bytes that form UTF-8, and those that do not.
    valid: usize,
    invalid: usize,
    /// In some cells, the only non-ASCII bytes are symbols of windows-1252, such as `£`.
    has_signs: bool,
    /// The first few other cells with non-ASCII bytes, one to a line, and the number of such bytes in them.
    words: Vec<u8>,
    word_bytes: usize,
    /// One of those cells has a letter that does not occur in English loanwords.
    has_foreign_letter: bool,
    /// One of those cells is in another script than Latin.
    has_other_script: bool,
}

impl NonAsciiSummary {
    fn take(input: &Input) -> Result<Self, Fault> {
        const WINDOW_BYTES: usize = 256 << 10;
        /// This many bytes that are not UTF-8 leave no doubt, and are as many as the detector needs.
        const ENOUGH_BYTES: usize = 16 << 10;
        let (mut summary, mut offset) = (Self::default(), 0);
        while offset < input.len() && summary.word_bytes.min(summary.invalid) < ENOUGH_BYTES {
            let mut window = input.read(offset, WINDOW_BYTES)?;
            if let Some(at) = window.iter().rposition(is_break) {
                window.truncate(at + 1);
            }
            offset += window.len() as u64;
            if window.is_ascii() {
                continue;
            }
            for cell in window.split(is_break).filter(|cell| !cell.is_ascii()) {
                for chunk in cell.utf8_chunks() {
                    summary.valid += chunk.valid().bytes().filter(|byte| !byte.is_ascii()).count();
                    summary.invalid += chunk.invalid().len();
                }
                if !has_long_run(cell) && (0..cell.len()).all(|at| is_sign(cell, at)) {
                    summary.has_signs = true;
                } else if summary.word_bytes < ENOUGH_BYTES {
                    summary.has_other_script |= has_long_run(cell);
                    summary.has_foreign_letter |=
                        (0..cell.len()).any(|at| !is_sign(cell, at) && !BORROWED.contains(&cell[at]));
                    summary.word_bytes += cell.iter().filter(|byte| !byte.is_ascii()).count();
                    summary.words.extend(cell.iter().take(WINDOW_BYTES / 64).chain(b"\n"));
                }
            }
        }
        Ok(summary)
    }
}

/// Whether the byte at `at` is ASCII, or is a windows-1252 symbol such as `£`, `°` or a curly quote in a
/// position where it is unlikely to be a letter of another code page.
fn is_sign(cell: &[u8], at: usize) -> bool {
    let (before, after) = (&cell[..at], &cell[at + 1..]);
    let letters = || {
        before.iter().rev().take(3).take_while(|byte| byte.is_ascii_alphabetic()).count()
            + after.iter().take(3).take_while(|byte| byte.is_ascii_alphabetic()).count()
    };
    match cell[at] {
        0x80 | 0x85 | 0x91..=0x97 | 0x99 | 0xa0 | 0xa7 | 0xab | 0xb0 | 0xb4 | 0xb7 | 0xbb | 0xd7 => true,
        // Central European code pages have capitals in the place of £, ¥, © and ®.
        0xa3 | 0xa5 | 0xa9 | 0xae => {
            letters() <= 2
                || before.last().is_some_and(u8::is_ascii_lowercase)
                || after.first().is_some_and(u8::is_ascii_digit)
        }
        // Other code pages have letters at these bytes too. As symbols they stand beside short units, as in
        // m³ and µg.
        0xa2 | 0xb1..=0xb3 | 0xb5 | 0xb9 | 0xba | 0xbc..=0xbe => letters() <= 2,
        byte => byte.is_ascii(),
    }
}

/// Whether `cell` has a run of non-ASCII bytes, which is rare in Latin script.
fn has_long_run(cell: &[u8]) -> bool {
    cell.windows(3).any(|three| three.iter().all(|byte| !byte.is_ascii()))
}

/// Guesses the code page of a file that stops being UTF-8 at `offset`. Also returns an excerpt from there,
/// decoded in that code page.
pub(super) fn guess(input: &Input, offset: u64) -> Result<(&'static Encoding, String), Fault> {
    /// An excerpt that starts this far back still shows the byte.
    const CONTEXT_BYTES: u64 = 30;
    let summary = NonAsciiSummary::take(input)?;
    // Double-byte code pages form some UTF-8 by chance, but hardly this much.
    if summary.valid > 3 * summary.invalid {
        let cause = "the file is UTF-8, but a byte here is not; repair it, or pass option `encoding`";
        return Err(Fault::at(offset, cause));
    }
    let is_telling = summary.word_bytes >= TELLING_BYTES;
    let is_english =
        !summary.has_other_script && (!summary.has_foreign_letter || (summary.has_signs && !is_telling));
    let encoding = if is_english {
        WINDOWS_1252
    } else {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&summary.words, false);
        detector.guess(None, Utf8Detection::Deny)
    };

    let start = offset.saturating_sub(CONTEXT_BYTES);
    let window = input.read(start, 6 * CONTEXT_BYTES as usize)?;
    let (before, after) = window.split_at((offset - start) as usize);
    let from = before.iter().rposition(is_break).map_or(0, |at| at + 1);
    let to = before.len() + after.iter().position(is_break).unwrap_or(after.len());
    let example = excerpt(encoding.decode_without_bom_handling(&window[from..to]).0.as_bytes());
    if encoding != WINDOWS_1252 && !is_telling {
        let name = encoding.name();
        let advice =
            format!("pass option `encoding` = {name} if {example} is right, or name another code page");
        return Err(Fault::at(offset, format!("the text is not UTF-8; {advice}")));
    }
    Ok((encoding, example))
}

/// A copy of `input` in UTF-8.
pub(super) fn transcode(
    input: &Input,
    encoding: &'static Encoding,
    spool: &Spool,
) -> Result<Input, SourceError> {
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut writer = spool.writer(input.file());
    let (mut offset, mut text) = (0, vec![0; BLOCK_BYTES]);
    loop {
        let block = input.read(offset, BLOCK_BYTES).map_err(|fault| input.explain(fault))?;
        offset += block.len() as u64;
        let mut rest = &block[..];
        loop {
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(rest, &mut text, block.is_empty());
            writer.write(&text[..written])?;
            rest = &rest[read..];
            match result {
                DecoderResult::OutputFull => {}
                DecoderResult::InputEmpty if block.is_empty() => return writer.finish(),
                DecoderResult::InputEmpty => break,
                DecoderResult::Malformed(..) => {
                    let (name, copy) = (encoding.name(), writer.finish()?);
                    let cause = format!(
                        "the text is cut off, or is not {name}; option `encoding` names its encoding"
                    );
                    return Err(copy.explain(Fault::at(copy.len(), cause)));
                }
            }
        }
    }
}
