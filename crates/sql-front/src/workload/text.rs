//! A parsed statement back to text, with or without its constants.

use super::credentials;
use super::grammar::Parsed;
use crate::token::{Kind, Token};

/// The tokens after which a `-` is the sign of a number, and not a subtraction.
const BEFORE_SIGN: &str = "( , = <> < <= > >= AND BETWEEN";

/// The statement with those constants that [`Query::text`](super::Query::text) keeps.
pub(super) fn sample(tokens: &[Token], parsed: &Parsed<'_>) -> String {
    let mut kept = vec![!parsed.is_write; tokens.len()];
    parsed.condition_spans.iter().for_each(|span| kept[span.clone()].fill(true));
    credentials::spans(tokens).into_iter().for_each(|span| kept[span].fill(false));
    parsed.syntax_spans.iter().for_each(|span| kept[span.clone()].fill(true));
    let pieces = pieces(tokens, |position| {
        kept[position] && !tokens[position].text.contains(char::REPLACEMENT_CHARACTER)
    });
    join(&pieces, |previous, next| {
        previous.line == next.line
            && previous.character + previous.text.chars().count() as u64 == next.character
    })
}

/// The statement without what differs between executions, spelled in one way.
pub(super) fn shape(tokens: &[Token], parsed: &Parsed<'_>) -> String {
    let mut kept = vec![false; tokens.len()];
    parsed.syntax_spans.iter().for_each(|span| kept[span.clone()].fill(true));
    let mut shape: Vec<Piece<'_>> = Vec::new();
    // Where each open parenthesis is, and whether it follows IN.
    let mut open = Vec::new();
    for mut piece in pieces(tokens, |position| kept[position]) {
        if matches!(piece.token.kind, Kind::Word | Kind::Name) {
            piece.text = piece.text.to_lowercase();
        }
        if piece.text == "?"
            && matches!(&shape[..], [.., before, sign] if sign.token.is("-") && before.token.is_any(BEFORE_SIGN))
        {
            shape.pop();
        } else if piece.token.is("(") {
            open.push((shape.len() + 1, shape.last().is_some_and(|last| last.token.is("IN"))));
        } else if piece.token.is(")")
            && let Some((start, true)) = open.pop()
            && shape[start..].iter().all(|piece| piece.text == "?" || piece.token.is_any(", ( ) -"))
        {
            let mut depth = 0;
            let first_item = shape[start..].iter().take_while(|piece| {
                depth += i32::from(piece.token.is("(")) - i32::from(piece.token.is(")"));
                depth > 0 || !piece.token.is(",")
            });
            shape.truncate(start + first_item.count());
        }
        shape.push(piece);
    }
    join(&shape, |previous, _| !previous.is_any("IN AND OR NOT ON AS FROM JOIN WHERE EXISTS SELECT USING"))
}

/// The tokens as SQL, with nothing left out.
pub(crate) fn verbatim(tokens: &[Token]) -> String {
    join(&pieces(tokens, |_| true), |_, _| false)
}

struct Piece<'a> {
    token: &'a Token,
    text: String,
}

fn pieces(tokens: &[Token], keeps: impl Fn(usize) -> bool) -> Vec<Piece<'_>> {
    let mut pieces: Vec<Piece<'_>> = Vec::new();
    for (position, token) in tokens.iter().enumerate() {
        let text = match token.kind {
            Kind::End => continue,
            Kind::Word | Kind::Symbol => token.text.clone(),
            Kind::Name => format!("`{}`", token.text.replace('`', "``")),
            _ if !keeps(position) => "?".to_owned(),
            Kind::Number => token.text.clone(),
            Kind::Hex => format!("x'{}'", token.text),
            Kind::Bits => format!("b'{}'", token.text),
            Kind::String => quote(&token.text, '\''),
            Kind::DoubleQuoted => quote(&token.text, '"'),
        };
        // Adjacent strings are one constant.
        match pieces.last_mut().filter(|last| is_string(last.token) && is_string(token)) {
            Some(last) if text == "?" || last.text == "?" => "?".clone_into(&mut last.text),
            _ => pieces.push(Piece { token, text }),
        }
    }
    pieces.pop_if(|last| last.token.is(";"));
    pieces
}

fn is_string(token: &Token) -> bool {
    matches!(token.kind, Kind::String | Kind::DoubleQuoted)
}

/// `is_call` tells whether a word and the parenthesis after it go without a space.
fn join(pieces: &[Piece<'_>], is_call: impl Fn(&Token, &Token) -> bool) -> String {
    let mut text = String::new();
    for (position, piece) in pieces.iter().enumerate() {
        let before = |back| position.checked_sub(back).map(|position| pieces[position].token);
        let is_tight = before(1).is_none_or(|previous| {
            let is_sign = previous.is("-")
                && piece.token.kind == Kind::Number
                && before(2).is_some_and(|token| token.is_any(BEFORE_SIGN));
            is_sign
                || previous.is_any("( . :")
                || piece.token.is_any(") , . ;")
                || piece.token.is("(") && previous.kind == Kind::Word && is_call(previous, piece.token)
        });
        text.push_str(if is_tight { "" } else { " " });
        text.push_str(&piece.text);
    }
    text
}

fn quote(text: &str, quote: char) -> String {
    let mut quoted = String::from(quote);
    for character in text.chars() {
        match character {
            '\\' => quoted.push_str("\\\\"),
            '\0' => quoted.push_str("\\0"),
            '\n' => quoted.push_str("\\n"),
            '\r' => quoted.push_str("\\r"),
            _ if character == quote => quoted.extend([quote, quote]),
            _ => quoted.push(character),
        }
    }
    quoted.push(quote);
    quoted
}
