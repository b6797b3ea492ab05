//! A position in a list of tokens. It is `Copy`, so looking ahead and coming back are free.

use std::str::FromStr;

use crate::error::{Result, SqlError};
use crate::token::{Kind, Token};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Cursor<'a> {
    /// The tokens that remain. This is never empty, because the end token is never consumed.
    tokens: &'a [Token],
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(tokens: &'a [Token]) -> Self {
        Self { tokens }
    }

    pub(crate) fn peek(&self) -> &'a Token {
        &self.tokens[0]
    }

    pub(crate) fn peek_at(&self, ahead: usize) -> &'a Token {
        &self.tokens[ahead.min(self.tokens.len() - 1)]
    }

    pub(crate) fn advance(&mut self) -> &'a Token {
        let token = self.peek();
        if !self.at_end() {
            self.tokens = &self.tokens[1..];
        }
        token
    }

    /// The tokens consumed since the cursor was at `start`.
    pub(crate) fn since(&self, start: Self) -> &'a [Token] {
        &start.tokens[..start.tokens.len() - self.tokens.len()]
    }

    pub(crate) fn at_end(&self) -> bool {
        self.peek().kind == Kind::End
    }

    /// Whether these space-separated keywords and symbols come next, in order.
    pub(crate) fn at(&self, phrase: &str) -> bool {
        phrase.split(' ').enumerate().all(|(ahead, text)| self.peek_at(ahead).is(text))
    }

    /// Consumes the phrase if it comes next.
    pub(crate) fn eat(&mut self, phrase: &str) -> bool {
        let found = self.at(phrase);
        if found {
            self.tokens = &self.tokens[phrase.split(' ').count()..];
        }
        found
    }

    /// Consumes one token if it is any of these space-separated keywords and symbols.
    pub(crate) fn eat_any(&mut self, texts: &str) -> bool {
        let found = self.peek().is_any(texts);
        if found {
            self.advance();
        }
        found
    }

    pub(crate) fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) { Ok(()) } else { Err(self.unexpected(&format!("{phrase:?}"))) }
    }

    pub(crate) fn expect_end(&self, expected: &str) -> Result<()> {
        if self.at_end() { Ok(()) } else { Err(self.unexpected(expected)) }
    }

    pub(crate) fn unexpected(&self, expected: &str) -> SqlError {
        let token = self.peek();
        let shown: String = token.text.chars().take(40).collect();
        match token.kind {
            Kind::End => token.error(format!("expected {expected}, but the text ends")),
            _ => token.error(format!("expected {expected}, found {shown:?}")),
        }
    }

    pub(crate) fn name(&mut self) -> Result<&'a str> {
        if self.peek().is_name() { Ok(&self.advance().text) } else { Err(self.unexpected("a name")) }
    }

    /// The value of an option such as a collation: an optional `=`, then a name or a string.
    pub(crate) fn setting(&mut self) -> Result<&'a Token> {
        self.eat("=");
        if self.peek().is_name() || self.peek().kind == Kind::String {
            Ok(self.advance())
        } else {
            Err(self.unexpected("a name"))
        }
    }

    pub(crate) fn integer<T: FromStr>(&mut self) -> Result<T> {
        if self.peek().kind != Kind::Number {
            return Err(self.unexpected("a number"));
        }
        let token = self.advance();
        token.text.parse().map_err(|_| token.error(format!("the number {} is out of range here", token.text)))
    }

    /// `(n)`, if a parenthesis comes next.
    pub(crate) fn length<T: FromStr>(&mut self) -> Result<Option<T>> {
        self.at("(").then(|| self.parenthesized(Self::integer)).transpose()
    }

    /// One or more items, separated by commas.
    pub(crate) fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub(crate) fn parenthesized<T>(&mut self, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect("(")?;
        let value = inner(self)?;
        self.expect(")")?;
        Ok(value)
    }

    pub(crate) fn parenthesized_list<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.parenthesized(|cursor| cursor.list(item))
    }

    /// Skips one token, or a whole parenthesized group.
    pub(crate) fn skip(&mut self) -> Result<()> {
        let first = self.advance();
        let mut open = usize::from(first.is("("));
        while open > 0 {
            let token = self.advance();
            if token.kind == Kind::End || token.is(";") {
                return Err(first.error("this parenthesis is never closed"));
            }
            open = open + usize::from(token.is("(")) - usize::from(token.is(")"));
        }
        Ok(())
    }

    /// Whether the next token ends an item of a list.
    pub(crate) fn at_item_end(&self) -> bool {
        self.at_end() || self.peek().is_any(", ) ;")
    }

    pub(crate) fn skip_item(&mut self) -> Result<()> {
        while !self.at_item_end() {
            self.skip()?;
        }
        Ok(())
    }

    /// Whether the statement ends here. Pasted `SHOW CREATE TABLE` output has no semicolons.
    pub(crate) fn at_statement_end(&self) -> bool {
        self.at_end() || self.peek().is_any("; CREATE ALTER")
    }
}
