//! The grammar of `FROM`: tables, derived tables and joins.

use super::Parser;
use crate::error::Result;
use crate::tree::{Chain, Constraint, Factor, Join, Side};

impl<'a> Parser<'a> {
    pub(super) fn chain(&mut self) -> Result<Chain<'a>> {
        let mut chain = Chain { first: self.factor()?, joins: Vec::new() };
        while self.at_join() {
            chain.joins.push(self.join()?);
        }
        Ok(chain)
    }

    fn at_join(&self) -> bool {
        self.cursor.peek().is_any("JOIN INNER CROSS LEFT RIGHT NATURAL STRAIGHT_JOIN")
    }

    fn join(&mut self) -> Result<Join<'a>> {
        let is_natural = self.cursor.eat("NATURAL");
        let sides = [("LEFT", Side::Left), ("RIGHT", Side::Right)];
        let side =
            sides.into_iter().find(|(word, _)| self.cursor.eat(word)).map_or(Side::Neither, |(_, side)| side);
        self.cursor.eat_any("INNER CROSS OUTER");
        if !self.cursor.eat("STRAIGHT_JOIN") {
            self.cursor.expect("JOIN")?;
        }
        let mut factor = self.factor()?;
        // In `a LEFT JOIN b JOIN c ON x ON y`, the outer join still lacks its condition at the second JOIN.
        if side != Side::Neither && !is_natural && self.at_join() {
            let mut joins = Vec::new();
            while self.at_join() {
                joins.push(self.nested(Self::join)?);
            }
            factor = Factor::Nested(vec![Chain { first: factor, joins }]);
        }
        let constraint = if is_natural {
            Constraint::Natural
        } else if self.cursor.eat("USING") {
            Constraint::Using(self.parenthesized(|parser| parser.list(Self::name))?)
        } else if self.cursor.at("ON DUPLICATE KEY") {
            Constraint::None
        } else {
            self.condition_after("ON")?.map_or(Constraint::None, Constraint::On)
        };
        Ok(Join { side, factor, constraint })
    }

    fn factor(&mut self) -> Result<Factor<'a>> {
        let is_lateral = self.cursor.eat("LATERAL");
        if self.at_subquery() {
            let query = self.parenthesized(Self::compound)?;
            return Ok(Factor::Derived {
                query,
                alias: self.alias()?,
                columns: self.column_names()?,
                is_lateral,
            });
        } else if self.cursor.at("(") {
            return Ok(Factor::Nested(self.parenthesized(|parser| parser.list(Self::chain))?));
        } else if self.cursor.at("JSON_TABLE (") {
            self.cursor.advance();
            self.cursor.skip()?;
            return Ok(Factor::Function { alias: self.alias()? });
        }
        let (database, name) = self.table_name()?;
        self.tables.push(name);
        let is_partial = self.cursor.eat("PARTITION");
        if is_partial {
            self.cursor.skip()?;
        }
        self.skip_snapshot()?;
        let alias = self.alias()?;
        self.skip_snapshot()?;
        while self.cursor.peek().is_any("USE FORCE IGNORE") && self.cursor.peek_at(1).is_any("INDEX KEY") {
            self.skip_until("( ;");
            self.cursor.skip()?;
        }
        Ok(Factor::Table { database, name, alias, is_partial })
    }

    /// TiDB's stale read.
    fn skip_snapshot(&mut self) -> Result<()> {
        if self.cursor.eat("AS OF TIMESTAMP") {
            self.expression()?;
        }
        Ok(())
    }
}
