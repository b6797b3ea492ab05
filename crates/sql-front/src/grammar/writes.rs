//! The grammar of `UPDATE`, `DELETE`, `INSERT` and `REPLACE`.

use super::{Parser, is_name};
use crate::error::Result;
use crate::tree::{Branch, Compound, Item, Select};

impl<'a> Parser<'a> {
    pub(super) fn update(&mut self) -> Result<Compound<'a>> {
        while self.cursor.eat_any("LOW_PRIORITY IGNORE") {}
        let from = self.list(Self::chain)?;
        self.cursor.expect("SET")?;
        let items = self.assignments()?;
        self.written_rows(Select { items, from, ..Select::default() })
    }

    pub(super) fn delete(&mut self) -> Result<Compound<'a>> {
        while self.cursor.eat_any("LOW_PRIORITY QUICK IGNORE") {}
        // The targets of a delete from several tables come before FROM, or between FROM and USING.
        let mut ahead = self.cursor;
        let list_starts = if ahead.eat("FROM") { "USING" } else { "FROM" };
        while !ahead.at(list_starts) && (ahead.peek().is_any(", . *") || is_name(ahead.peek())) {
            ahead.advance();
        }
        if ahead.eat(list_starts) {
            self.cursor = ahead;
        } else {
            self.cursor.expect("FROM")?;
        }
        let from = self.list(Self::chain)?;
        self.written_rows(Select { from, ..Select::default() })
    }

    fn written_rows(&mut self, mut select: Select<'a>) -> Result<Compound<'a>> {
        // A write needs the whole row, so no index covers it.
        select.items.push(Item::Star(None));
        select.filter = self.condition_after("WHERE")?;
        self.ordered(Compound { branches: vec![Branch::Select(select.into())], ..Compound::default() })
    }

    pub(super) fn insert(&mut self) -> Result<Compound<'a>> {
        while self.cursor.eat_any("LOW_PRIORITY DELAYED HIGH_PRIORITY IGNORE INTO") {}
        self.table_name()?;
        if self.cursor.eat("PARTITION") {
            self.cursor.skip()?;
        }
        if self.cursor.at("(") && !self.at_subquery() {
            self.cursor.skip()?;
        }
        let query = if self.cursor.peek().is_any("SET VALUE VALUES") {
            let items = if self.cursor.advance().is("SET") { self.assignments()? } else { self.rows()? };
            self.alias()?;
            self.column_names()?;
            let select = Select { items, ..Select::default() };
            Compound { branches: vec![Branch::Select(select.into())], ..Compound::default() }
        } else {
            self.compound()?
        };
        if self.cursor.eat("ON DUPLICATE KEY UPDATE") {
            self.assignments()?;
        }
        Ok(query)
    }

    /// The values of `a = 1, t.b = 2`.
    fn assignments(&mut self) -> Result<Vec<Item<'a>>> {
        self.list(|parser| {
            parser.table_name()?;
            if parser.cursor.eat(".") {
                parser.name()?;
            }
            if !parser.cursor.eat(":=") {
                parser.cursor.expect("=")?;
            }
            Ok(Item::Value(parser.expression()?, None))
        })
    }

    /// What follows `VALUES`, as one item a row.
    pub(super) fn rows(&mut self) -> Result<Vec<Item<'a>>> {
        self.list(|parser| Ok(Item::Value(parser.expression()?, None)))
    }
}
