//! String functions. They count characters, or bytes under the binary collation.

use std::borrow::Cow;

use memchr::memmem;

use super::convert::{Domain, bytes, integer};
use super::like::Weigher;
use crate::{Collation, Function, Value};

/// A longer result is NULL, as one beyond MySQL's default `max_allowed_packet` is.
const MAX_RESULT_BYTES: usize = 64 << 20;

/// The bytes of each character. A stray byte that is not UTF-8 counts as one.
pub(super) fn characters(mut text: &[u8], collation: Collation) -> impl Iterator<Item = &[u8]> + Clone {
    std::iter::from_fn(move || {
        let continued = match *text.first()? {
            0xC0.. if collation != Collation::Binary => {
                text[1..].iter().take(3).take_while(|&byte| byte & 0xC0 == 0x80).count()
            }
            _ => 0,
        };
        text.split_off(..=continued)
    })
}

/// Applies a string function to arguments that are not NULL. `None` is NULL.
pub(super) fn evaluate(function: Function, args: &[Cow<'_, Value>], collation: Collation) -> Option<Value> {
    let text = bytes(&args[0])?;
    let string = |position: usize| bytes(args.get(position)?);
    let number = |position: usize| integer(args.get(position)?);
    let length = || characters(text, collation).count() as i128;
    let slice = |skipped: i128, taken: i128| slice(text, skipped, taken, collation).to_vec();
    let count = |count: usize| Some(Value::Int(count as i64));
    let result = match function {
        Function::Length => return count(text.len()),
        Function::CharLength => return count(length() as usize),
        Function::Ascii => return count(text.first().map_or(0, |&byte| byte.into())),
        Function::Locate => return count(locate(text, string(1)?, number(2).unwrap_or(1), collation)),
        Function::Instr => return count(locate(string(1)?, text, 1, collation)),
        Function::FindInSet => return count(find_in_set(text, string(1)?, collation)),
        Function::Strcmp => {
            return Some(Value::Int(Domain::Text(collation).order(&args[0], &args[1]) as i64));
        }
        Function::Lower => change_case(text, collation, char::to_lowercase),
        Function::Upper => change_case(text, collation, char::to_uppercase),
        Function::Concat => args.iter().filter_map(|arg| bytes(arg)).collect::<Vec<_>>().concat(),
        Function::ConcatWs => args[1..].iter().filter_map(|arg| bytes(arg)).collect::<Vec<_>>().join(text),
        Function::Substring => match number(1)? {
            start @ 1.. => slice(start - 1, number(2).unwrap_or(i128::MAX)),
            start if start + length() >= 0 => slice(start + length(), number(2).unwrap_or(i128::MAX)),
            _ => Vec::new(),
        },
        Function::SubstringIndex => substring_index(text, string(1)?, number(2)?).to_vec(),
        Function::Left => slice(0, number(1)?),
        Function::Right => slice(length() - number(1)?, i128::MAX),
        Function::Trim | Function::LTrim | Function::RTrim => {
            trim(function, text, string(1).unwrap_or(b" ")).to_vec()
        }
        Function::LPad | Function::RPad => {
            let wanted = usize::try_from(number(1)?).ok().filter(|&wanted| wanted <= MAX_RESULT_BYTES)?;
            let missing = wanted.saturating_sub(length() as usize);
            let filler = string(2).filter(|filler| missing == 0 || !filler.is_empty())?;
            let width = characters(filler, collation).count().max(1);
            let repeats = Some(missing / width)
                .filter(|repeats| repeats.saturating_mul(filler.len()) <= MAX_RESULT_BYTES)?;
            let mut padding = filler.repeat(repeats);
            padding.extend_from_slice(collation.prefix(filler, (missing % width) as u32));
            let kept = slice(0, wanted as i128);
            if function == Function::LPad { [padding, kept] } else { [kept, padding] }.concat()
        }
        Function::Replace => replace(text, string(1)?, string(2)?)?,
        Function::Reverse => {
            characters(text, collation).collect::<Vec<_>>().into_iter().rev().flatten().copied().collect()
        }
        Function::Hex => text
            .iter()
            .flat_map(|byte| [byte >> 4, byte & 15])
            .map(|digit| b"0123456789ABCDEF"[usize::from(digit)])
            .collect(),
        _ => return None,
    };
    (result.len() <= MAX_RESULT_BYTES).then_some(Value::Bytes(result))
}

/// Up to `taken` characters after the first `skipped`. Negative counts are zero.
fn slice(text: &[u8], skipped: i128, taken: i128, collation: Collation) -> &[u8] {
    let span = |text: &[u8], count: i128| -> usize {
        characters(text, collation).take(count.clamp(0, text.len() as i128) as usize).map(<[u8]>::len).sum()
    };
    let rest = &text[span(text, skipped)..];
    &rest[..span(rest, taken)]
}

/// MySQL maps each character to a single character, so `ß` stays as it is. It leaves binary strings
/// unchanged.
fn change_case<I: ExactSizeIterator<Item = char>>(
    text: &[u8],
    collation: Collation,
    map: fn(char) -> I,
) -> Vec<u8> {
    let single = |character| {
        Some(map(character)).filter(|mapped| mapped.len() == 1).and_then(|mut mapped| mapped.next())
    };
    match std::str::from_utf8(text) {
        Ok(text) if collation != Collation::Binary => text
            .chars()
            .map(|character| single(character).unwrap_or(character))
            .collect::<String>()
            .into_bytes(),
        _ => text.to_vec(),
    }
}

/// The position, from 1, of the first `needle` at or after `start`; 0 if there is none.
fn locate(needle: &[u8], text: &[u8], start: i128, collation: Collation) -> usize {
    let weigher = Weigher::new(collation);
    let weights =
        |text| characters(text, collation).map(|character| weigher.compute(character)).collect::<Vec<_>>();
    let (needle, text) = (weights(needle), weights(text));
    let Ok(skipped) = usize::try_from(start - 1) else { return 0 };
    (skipped..=text.len()).find(|&at| text[at..].starts_with(&needle)).map_or(0, |at| at + 1)
}

fn find_in_set(needle: &[u8], list: &[u8], collation: Collation) -> usize {
    let (mut left, mut right) = (Vec::new(), Vec::new());
    let key = collation.sort_key(needle, &mut left);
    let found = list.split(|&byte| byte == b',').position(|item| collation.sort_key(item, &mut right) == key);
    found.filter(|_| !list.is_empty()).map_or(0, |at| at + 1)
}

fn substring_index<'a>(text: &'a [u8], delimiter: &[u8], count: i128) -> &'a [u8] {
    let skipped = usize::try_from(count.abs() - 1).unwrap_or(usize::MAX);
    match count {
        _ if count == 0 || delimiter.is_empty() => &[],
        1.. => memmem::find_iter(text, delimiter).nth(skipped).map_or(text, |at| &text[..at]),
        _ => {
            memmem::rfind_iter(text, delimiter).nth(skipped).map_or(text, |at| &text[at + delimiter.len()..])
        }
    }
}

fn trim<'a>(function: Function, mut text: &'a [u8], unwanted: &[u8]) -> &'a [u8] {
    if unwanted.is_empty() {
        return text;
    }
    while function != Function::RTrim
        && let Some(rest) = text.strip_prefix(unwanted)
    {
        text = rest;
    }
    while function != Function::LTrim
        && let Some(rest) = text.strip_suffix(unwanted)
    {
        text = rest;
    }
    text
}

/// Matches bytes, whatever the collation.
fn replace(text: &[u8], from: &[u8], to: &[u8]) -> Option<Vec<u8>> {
    let (mut result, mut copied) = (Vec::new(), 0);
    for at in memmem::find_iter(text, from).take_while(|_| !from.is_empty()) {
        result.extend_from_slice(&text[copied..at]);
        result.extend_from_slice(to);
        copied = at + from.len();
        if result.len() > MAX_RESULT_BYTES {
            return None;
        }
    }
    result.extend_from_slice(&text[copied..]);
    Some(result)
}
