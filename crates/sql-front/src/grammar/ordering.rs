//! The clauses that end a query: `ORDER BY`, `LIMIT`, `INTO` and locks.

use super::Parser;
use crate::error::Result;
use crate::tree::{Compound, Limit, Node};

impl<'a> Parser<'a> {
    /// Reads `ORDER BY`, `LIMIT`, `INTO` and locking clauses.
    pub(super) fn ordered(&mut self, mut query: Compound<'a>) -> Result<Compound<'a>> {
        if self.cursor.eat("ORDER BY") {
            query.order = self.list(Self::sort_key)?;
        }
        let start = self.position();
        if self.cursor.peek().is_any("LIMIT OFFSET FETCH") {
            query.limit = Some(self.limit()?);
        }
        self.condition_spans.push(start..self.position());
        self.skip_destination();
        if self.cursor.at("FOR UPDATE") || self.cursor.at("FOR SHARE") || self.cursor.at("LOCK IN") {
            self.skip_until("UNION ; )");
        }
        Ok(query)
    }

    fn limit(&mut self) -> Result<Limit> {
        let (mut offset, mut count) = (Some(0), None);
        while self.cursor.peek().is_any("LIMIT OFFSET FETCH ,") {
            let word = self.cursor.advance();
            self.cursor.eat_any("FIRST NEXT");
            let number = if self.cursor.at("ROW") { Some(1) } else { self.operand()?.ordinal() };
            let number = number.map(|number| number as u64);
            if word.is("OFFSET") {
                offset = number;
            } else if word.is(",") {
                (offset, count) = (count, number);
            } else {
                count = number;
            }
            while self.cursor.eat_any("ROW ROWS ONLY") || self.cursor.eat("WITH TIES") {}
        }
        Ok(offset.zip(count).map_or(Limit::Unknown, |(offset, count)| Limit::Rows { offset, count }))
    }

    pub(super) fn sort_key(&mut self) -> Result<(Node<'a>, bool)> {
        let start = self.position();
        let key = self.expression()?;
        if key.ordinal().is_some() {
            self.syntax_spans.push(start..start + 1);
        }
        Ok((key, !self.cursor.eat("ASC") && self.cursor.eat("DESC")))
    }

    pub(super) fn skip_destination(&mut self) {
        if self.cursor.eat("INTO") {
            self.skip_until("FROM FOR LOCK ; )");
        }
    }
}
