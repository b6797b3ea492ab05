//! Finds the constants of a statement that may be passwords or other credentials.

use std::ops::Range;

use crate::token::{Kind, Token};

/// Endings that mark a name as that of a credential, even in the middle of a word.
const ENDINGS: [&str; 9] =
    ["password", "passwd", "passphrase", "passcode", "pwd", "secret", "credential", "credentials", "apikey"];
/// More such endings, which are too common inside other names to make a whole statement suspect.
const FURTHER_ENDINGS: &str =
    "token accesskey secretkey privatekey authkey signingkey encryptionkey sessionkey authentication";
/// Endings that mark a credential only as whole words.
const LAST_WORDS: [&str; 5] = ["pass", "pw", "otp", "totp", "jwt"];
/// A name that starts with one of these words is a flag, as `has_password` is.
const FLAG_WORDS: [&str; 4] = ["is", "has", "needs", "requires"];
/// Words that may follow such an ending and only describe the credential's form, as in `password_hash`.
const FORMS: &str = "hash hashed digest salt string value text plain raw clear md sha bcrypt crypt enc encrypted \
    old new confirm confirmation";
/// The words that end a condition.
const BOUNDARIES: &str = "AND OR XOR && || WHERE ON HAVING SELECT FROM JOIN SET GROUP ORDER LIMIT UNION ;";

/// Whether a statement that cannot be parsed might hold a credential. A false alarm costs nothing here.
pub(super) fn is_suspect(text: &str) -> bool {
    let lower = text.to_ascii_lowercase();
    let parts = ["passw", "identified", "authentication", "encrypt", "decrypt"];
    parts.iter().chain(&ENDINGS).any(|part| lower.contains(part))
        || text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').any(names_credential)
}

/// The spans of tokens whose constants are not to be kept: each condition that has a credential in it.
pub(super) fn spans(tokens: &[Token]) -> Vec<Range<usize>> {
    let is_name = |at: &usize| matches!(tokens[*at].kind, Kind::Word | Kind::Name);
    let (tables, others): (Vec<_>, Vec<_>) =
        (0..tokens.len()).filter(is_name).partition(|&at| is_table(tokens, at));
    // In a table such as `api_tokens`, a column such as `value` holds the credential.
    let in_vault = tables.iter().any(|&at| names_credential(tokens[at].text.trim_end_matches(['s', 'S'])));
    let is_credential = |&at: &usize| {
        let name = tokens[at].text.to_ascii_lowercase();
        let is_call = tokens.get(at + 1).is_some_and(|next| next.is("("));
        names_credential(&tokens[at].text)
            || is_call && (name.contains("crypt") || name == "encode" || name == "decode")
            || in_vault && (name == "key" || is_form(&name))
    };
    others.into_iter().filter(is_credential).map(|at| condition_around(tokens, at)).collect()
}

fn is_table(tokens: &[Token], mut at: usize) -> bool {
    if tokens.get(at + 1).is_some_and(|next| next.is(".")) {
        return true;
    } else if at >= 2 && tokens[at - 1].is(".") {
        at -= 2;
    }
    // Skip the FROM of TRIM or SUBSTRING, which is followed by a column and a closing parenthesis.
    at > 0
        && tokens[at - 1].is_any("FROM JOIN UPDATE INTO")
        && !tokens.get(at + 1).is_some_and(|next| next.is(")"))
}

fn is_form(word: &str) -> bool {
    FORMS.split(' ').any(|form| form == word)
}

/// Whether `name` is that of a credential. Its last word decides: `reset_token` is one, and `token_id` is
/// not.
fn names_credential(name: &str) -> bool {
    let mut spaced = String::new();
    for (before, letter) in std::iter::once(' ').chain(name.chars()).zip(name.chars()) {
        if before.is_lowercase() && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphabetic() { letter.to_ascii_lowercase() } else { ' ' });
    }
    let mut words: Vec<&str> = spaced.split_whitespace().collect();
    while words.pop_if(|word| is_form(word)).is_some() {}
    if words.first().is_some_and(|first| FLAG_WORDS.contains(first)) {
        return false;
    }
    let joined = words.concat();
    let joined = FORMS.split(' ').find_map(|form| joined.strip_suffix(form)).unwrap_or(&joined);
    ENDINGS.into_iter().chain(FURTHER_ENDINGS.split(' ')).any(|ending| joined.ends_with(ending))
        || words.last().is_some_and(|last| LAST_WORDS.contains(last))
}

/// The span of the condition that holds the token at `at`. It is the whole statement if the token's value can
/// be used elsewhere, as the result of a subquery or under an alias.
fn condition_around(tokens: &[Token], at: usize) -> Range<usize> {
    let mut span = at..at + 1;
    loop {
        span.start -= reach(tokens[..span.start].iter().rev(), ")", "(");
        span.end += reach(tokens[span.end..].iter(), "(", ")");
        let (before, after) = (span.start.checked_sub(1).map(|at| &tokens[at]), tokens.get(span.end));
        let has = |words: &str| tokens[span.clone()].iter().any(|token| token.is_any(words));
        if before.is_some_and(|token| token.is("SELECT")) && (span.start > 1 || has("AS"))
            || has("BETWEEN CASE WHEN THEN")
        {
            return 0..tokens.len();
        } else if !(before.is_some_and(|token| token.is("(")) && after.is_some_and(|token| token.is(")"))) {
            return span;
        }
        span = span.start - 1..span.end + 1;
    }
}

/// How many of `tokens` come before a boundary or the end of their parentheses.
fn reach<'a>(tokens: impl Iterator<Item = &'a Token>, open: &str, close: &str) -> usize {
    let mut depth = 0;
    let inside = tokens.take_while(|token| {
        depth += i32::from(token.is(open)) - i32::from(token.is(close));
        depth > 0 || depth == 0 && !token.is_any(BOUNDARIES)
    });
    inside.count()
}
