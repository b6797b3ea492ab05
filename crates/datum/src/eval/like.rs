//! `LIKE` patterns under a collation.
//!
//! As in MySQL, matching goes character by character: trailing spaces count, and `ß` never matches `ss`.

use std::sync::OnceLock;

use memchr::memmem::Finder;

use super::text::characters;
use crate::Collation;

/// A compiled `LIKE` pattern.
///
/// ```
/// use datum::{Collation, LikePattern};
///
/// let pattern = LikePattern::new(b"os_o%", Some('\\'), Collation::Utf8mb4GeneralCi);
/// assert!(pattern.matches(b"OSLO, Norway"));
/// assert_eq!(pattern.prefix(), b"os");
/// ```
#[derive(Clone, Debug)]
pub struct LikePattern {
    tokens: Vec<PatternToken>,
    weigher: Weigher,
    prefix: Vec<u8>,
    /// The literal texts between the `%`s. It is set only if a plain search for bytes is enough to match.
    runs: Option<Vec<Finder<'static>>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PatternToken {
    /// A character with this weight.
    Literal(u128),
    /// `_`.
    One,
    /// `%`, or several in a row.
    Any,
}

impl LikePattern {
    /// Compiles `pattern`. `_` is one character, or one byte under the binary collation.
    pub fn new(pattern: &[u8], escape: Option<char>, collation: Collation) -> Self {
        let escape = escape.map(String::from).unwrap_or_default();
        let weigher = Weigher::new(collation);
        let (mut tokens, mut runs) = (Vec::new(), vec![Vec::new()]);
        let mut rest = characters(pattern, collation).peekable();
        while let Some(character) = rest.next() {
            let escaped = rest.next_if(|_| character == escape.as_bytes());
            match (escaped, character) {
                (None, b"%") if tokens.last() == Some(&PatternToken::Any) => {}
                (None, wildcard @ (b"%" | b"_")) => {
                    tokens.push(if wildcard == b"%" { PatternToken::Any } else { PatternToken::One });
                    runs.push(Vec::new());
                }
                (Some(literal), _) | (None, literal) => {
                    tokens.push(PatternToken::Literal(weigher.compute(literal)));
                    let last = runs.len() - 1;
                    runs[last].extend_from_slice(literal);
                }
            }
        }
        let is_search = collation.is_byte_order() && !tokens.contains(&PatternToken::One);
        let finders = is_search.then(|| runs.iter().map(|run| Finder::new(run).into_owned()).collect());
        Self { tokens, weigher, prefix: runs.swap_remove(0), runs: finders }
    }

    /// The text before the first wildcard, unescaped. Every match starts with it, under the collation.
    pub fn prefix(&self) -> &[u8] {
        &self.prefix
    }

    /// Whether it has no wildcard, so that the prefix is all of it.
    pub fn is_exact(&self) -> bool {
        self.wildcards().is_empty()
    }

    /// Whether it is the prefix and then `%`, so that every text with that prefix matches.
    pub fn is_prefix_match(&self) -> bool {
        self.wildcards() == [PatternToken::Any]
    }

    /// Whether `text` matches. The time is at most proportional to the product of the two lengths.
    pub fn matches(&self, text: &[u8]) -> bool {
        match self.runs.as_deref() {
            Some([only]) => text == only.needle(),
            Some([first, middle @ .., last]) => {
                let inner =
                    text.strip_prefix(first.needle()).and_then(|rest| rest.strip_suffix(last.needle()));
                let search = |inner| {
                    middle.iter().try_fold(inner, |rest: &[u8], run| {
                        Some(&rest[run.find(rest)? + run.needle().len()..])
                    })
                };
                inner.and_then(search).is_some()
            }
            _ => self.matches_by_character(text),
        }
    }

    /// The tokens from the first wildcard on.
    fn wildcards(&self) -> &[PatternToken] {
        &self.tokens
            [self.tokens.iter().take_while(|token| matches!(token, PatternToken::Literal(_))).count()..]
    }

    fn matches_by_character(&self, text: &[u8]) -> bool {
        let (mut tokens, mut rest) = (&self.tokens[..], characters(text, self.weigher.collation));
        // On a mismatch, it is enough to backtrack to the latest `%`, which can match any text that an
        // earlier one could.
        let mut retry = None;
        loop {
            if let [PatternToken::Any, after @ ..] = tokens {
                if after.is_empty() {
                    return true;
                }
                (tokens, retry) = (after, Some((after, rest.clone())));
            }
            let Some(character) = rest.next() else { return tokens.is_empty() };
            match (tokens, &mut retry) {
                ([PatternToken::One, after @ ..], _) => tokens = after,
                ([PatternToken::Literal(weight), after @ ..], _)
                    if *weight == self.weigher.weigh(character) =>
                {
                    tokens = after
                }
                (_, Some((after, resume))) => {
                    resume.next();
                    (tokens, rest) = (after, resume.clone());
                }
                (_, None) => return false,
            }
        }
    }
}

/// Maps each character to a number, such that characters which are equal under the collation get the
/// same number.
#[derive(Clone, Debug)]
pub(super) struct Weigher {
    collation: Collation,
    /// Filled on first use, since an estimator often wants only a pattern's prefix.
    ascii: OnceLock<Vec<u128>>,
}

impl Weigher {
    pub(super) fn new(collation: Collation) -> Self {
        Self { collation, ascii: OnceLock::new() }
    }

    fn weigh(&self, character: &[u8]) -> u128 {
        match *character {
            [byte @ ..0x80] if !self.collation.is_byte_order() => self
                .ascii
                .get_or_init(|| (0..0x80).map(|byte| self.compute(&[byte])).collect())[usize::from(byte)],
            _ => self.compute(character),
        }
    }

    pub(super) fn compute(&self, character: &[u8]) -> u128 {
        let mut scratch = Vec::new();
        // A space would be trimmed away as padding.
        let is_own_key = self.collation.is_byte_order() || character == b" ";
        let key = if is_own_key { character } else { self.collation.sort_key(character, &mut scratch) };
        key.iter().fold(0, |weight: u128, &byte| weight.rotate_left(8) ^ u128::from(byte))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn slow(pattern: &[char], text: &[char], fold: bool) -> bool {
        let literal = |wanted: &char, rest| {
            text.first().is_some_and(|found| found == wanted || fold && found.eq_ignore_ascii_case(wanted))
                && slow(rest, &text[1..], fold)
        };
        match pattern {
            [] => text.is_empty(),
            ['\\', wanted, rest @ ..] => literal(wanted, rest),
            ['%', rest @ ..] => (0..=text.len()).any(|skipped| slow(rest, &text[skipped..], fold)),
            ['_', rest @ ..] => !text.is_empty() && slow(rest, &text[1..], fold),
            [wanted, rest @ ..] => literal(wanted, rest),
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn agrees_with_backtracking(pattern in r"[aA語 %%_\\]{0,5}", text in r"[aA語 %\\]{0,5}", fold: bool) {
            let collation = if fold { Collation::Utf8mb4GeneralCi } else { Collation::Utf8mb4Bin };
            let expected = slow(&Vec::from_iter(pattern.chars()), &Vec::from_iter(text.chars()), fold);
            prop_assert_eq!(LikePattern::new(pattern.as_bytes(), Some('\\'), collation).matches(text.as_bytes()), expected);
        }
    }

    #[test]
    fn the_prefix_ends_at_the_first_unescaped_wildcard() {
        for (pattern, prefix, exact, prefix_match) in [
            ("ab%", "ab", false, true),
            ("ab%%", "ab", false, true),
            ("a|%b_%", "a%b", false, false),
            ("%b", "", false, false),
            ("a|_|", "a_|", true, false),
        ] {
            let compiled = LikePattern::new(pattern.as_bytes(), Some('|'), Collation::Utf8mb4Bin);
            assert_eq!(
                (compiled.prefix(), compiled.is_exact(), compiled.is_prefix_match()),
                (prefix.as_bytes(), exact, prefix_match)
            );
        }
    }
}
