//! What operators work on: constants, columns, parentheses, `CASE`, function calls and subqueries.

use datum::Function;

use super::expression::Level;
use super::{Parser, is_name};
use crate::error::Result;
use crate::token::{Kind, Token};
use crate::tree::{Form, Node, Operation, Role, Test};

const AGGREGATES: &str = "COUNT SUM AVG MIN MAX GROUP_CONCAT BIT_AND BIT_OR BIT_XOR STD STDDEV STDDEV_POP \
    STDDEV_SAMP VAR_POP VAR_SAMP VARIANCE JSON_ARRAYAGG JSON_OBJECTAGG APPROX_COUNT_DISTINCT APPROX_PERCENTILE";

const VALUE_WORDS: &str = "NULL TRUE FALSE DEFAULT CURRENT_DATE CURRENT_TIME CURRENT_TIMESTAMP CURRENT_USER \
    LOCALTIME LOCALTIMESTAMP UTC_DATE UTC_TIME UTC_TIMESTAMP";

impl<'a> Parser<'a> {
    pub(super) fn operand(&mut self) -> Result<Node<'a>> {
        let (start, first, second) = (self.cursor, self.cursor.peek(), self.cursor.peek_at(1));
        let form = if self.eat_value() {
            Form::Value
        } else if self.cursor.eat_any("NOT !") {
            let level = if first.is("NOT") { Level::Not } else { Level::Prefix };
            Form::Not(self.nested(|parser| parser.above(level))?.into())
        } else if self.cursor.eat_any("- + ~ BINARY") {
            Form::Other(Operation::Prefix(first), vec![self.nested(|parser| parser.above(Level::Prefix))?])
        } else if self.cursor.eat("EXISTS") {
            return self.subquery(Role::Exists).map(|node| Node {
                start,
                tokens: self.cursor.since(start),
                ..node
            });
        } else if self.at_subquery() {
            return self.subquery(Role::Scalar);
        } else if first.is("(") || second.is("(") && self.cursor.eat("ROW") {
            let nodes = self.parenthesized(|parser| parser.list(Self::expression))?;
            <[_; 1]>::try_from(nodes).map_or_else(Form::Row, |[inner]| Form::Parenthesized(inner.into()))
        } else if self.cursor.eat("CASE") {
            self.nested(Self::case)?
        } else if self.cursor.eat("INTERVAL") {
            self.nested(|parser| parser.interval(first))?
        } else if first.kind == Kind::Word && second.is("(") && (is_name(first) || first.is_any("LEFT RIGHT"))
        {
            self.call()?
        } else if is_name(first)
            || !self.is_in_query && first.is_name() && !first.is_any("AND OR THEN ELSE WHEN FROM SELECT")
        {
            self.column()?
        } else {
            return Err(self.cursor.unexpected("an expression"));
        };
        self.node(start, form)
    }

    /// Consumes a constant, a variable, or a placeholder: `?`, `:name`, `%s`, or the `...` of a digest.
    fn eat_value(&mut self) -> bool {
        let (first, second) = (self.cursor.peek(), self.cursor.peek_at(1));
        let is_quoted = |kind| matches!(kind, Kind::String | Kind::DoubleQuoted);
        match first.kind {
            Kind::Number | Kind::Hex | Kind::Bits => drop(self.cursor.advance()),
            Kind::String | Kind::DoubleQuoted if !second.is(".") => {
                while is_quoted(self.cursor.peek().kind) {
                    self.cursor.advance();
                }
            }
            Kind::Word if first.text.starts_with('@') => {
                self.cursor.advance();
                if self.cursor.eat(".") {
                    self.cursor.advance();
                }
            }
            Kind::Word if first.is_any("DATE TIME TIMESTAMP JSON") || first.text.starts_with('_') => {
                let is_prefix =
                    is_quoted(second.kind) || matches!(second.kind, Kind::Hex | Kind::Bits) || second.is("?");
                if is_prefix {
                    self.cursor.advance();
                }
                return is_prefix && self.eat_value();
            }
            Kind::Word => return !second.is("(") && self.cursor.eat_any(VALUE_WORDS),
            Kind::Symbol if first.is_any("- +") && second.kind == Kind::Number => {
                self.cursor.advance();
                self.cursor.advance();
            }
            Kind::Symbol if first.text.starts_with('?') => drop(self.cursor.advance()),
            Kind::Symbol if first.is_any(": @") && (second.is_name() || second.kind == Kind::Number) => {
                self.cursor.advance();
                self.syntax_spans.push(self.position()..self.position() + 1);
                self.cursor.advance();
            }
            _ => return self.cursor.eat("% s") || self.cursor.eat(". . ."),
        }
        true
    }

    fn column(&mut self) -> Result<Form<'a>> {
        let first = self.cursor.peek();
        let (mut database, mut table, mut name) = (None, None, self.member()?);
        while database.is_none() && self.cursor.eat(".") {
            (database, table, name) = (table, Some(name), self.member()?);
        }
        if self.cursor.at("(") {
            // A stored function, with its database or in quotes.
            let (_, arguments) = self.parenthesized(|parser| parser.arguments(first))?;
            return Ok(Form::Other(Operation::Unsupported(first), arguments));
        }
        Ok(Form::Column { database, table, name })
    }

    fn case(&mut self) -> Result<Form<'a>> {
        let has_operand = !self.cursor.at("WHEN");
        let mut nodes = if has_operand { vec![self.expression()?] } else { Vec::new() };
        while nodes.len() < 2 || self.cursor.at("WHEN") {
            for word in ["WHEN", "THEN"] {
                self.cursor.expect(word)?;
                nodes.push(self.expression()?);
            }
        }
        if self.cursor.eat("ELSE") {
            nodes.push(self.expression()?);
        }
        self.cursor.expect("END")?;
        Ok(Form::Other(Operation::Case { has_operand }, nodes))
    }

    fn interval(&mut self, word: &'a Token) -> Result<Form<'a>> {
        let amount = self.expression()?;
        // `INTERVAL(n, a, b)` is a function, and has no unit.
        if matches!(amount.form, Form::Row(_)) {
            return Ok(Form::Other(Operation::Unsupported(word), vec![amount]));
        }
        let unit = self.cursor;
        self.name()?;
        // Standard SQL puts a precision after the unit.
        if self.cursor.at("(") {
            self.cursor.skip()?;
        }
        Ok(Form::Other(Operation::Interval(unit), vec![amount]))
    }

    fn call(&mut self) -> Result<Form<'a>> {
        let name = self.cursor.advance();
        let (operation, arguments) = self.parenthesized(|parser| parser.arguments_of(name))?;
        while self.cursor.eat("IGNORE NULLS") || self.cursor.eat("RESPECT NULLS") {}
        if self.cursor.eat("WITHIN GROUP") || name.is("MATCH") && self.cursor.eat("AGAINST") {
            self.cursor.skip()?;
        }
        Ok(if self.cursor.eat("OVER") {
            self.cursor.skip()?;
            Form::Window(arguments)
        } else if name.is_any(AGGREGATES) {
            Form::Aggregate(arguments)
        } else if name.is("ISNULL") && arguments.len() == 1 {
            Form::Test(Test::Null, arguments)
        } else {
            Form::Other(operation, arguments)
        })
    }

    /// What stands between the parentheses of a call.
    fn arguments_of(&mut self, name: &'a Token) -> Result<(Operation<'a>, Vec<Node<'a>>)> {
        match name.text.to_ascii_uppercase().as_str() {
            "CAST" | "CONVERT" => {
                let (value, target) = (self.expression()?, self.cursor);
                if !self.cursor.eat("USING") {
                    self.cursor.expect(if name.is("CAST") { "AS" } else { "," })?;
                }
                self.skip_type().map(|()| (Operation::Cast(target), vec![value]))
            }
            "EXTRACT" => {
                let unit = self.cursor.advance();
                self.cursor.expect("FROM")?;
                Ok((Operation::Call(unit), vec![self.expression()?]))
            }
            "TIMESTAMPADD" | "TIMESTAMPDIFF" | "GET_FORMAT" => {
                self.cursor.advance();
                self.cursor.eat(",");
                self.arguments(name)
            }
            "POSITION" => {
                let needle = self.above(Level::Predicate)?;
                self.cursor.expect("IN")?;
                Ok((Operation::Function(Function::Locate), vec![needle, self.expression()?]))
            }
            "TRIM" => self.trim(),
            _ => self.arguments(name),
        }
    }

    /// `[[BOTH | LEADING | TRAILING] [unwanted] FROM] text`.
    fn trim(&mut self) -> Result<(Operation<'a>, Vec<Node<'a>>)> {
        let sides = [("LEADING", Function::LTrim), ("TRAILING", Function::RTrim), ("BOTH", Function::Trim)];
        let side = sides.into_iter().find(|(side, _)| self.cursor.eat(side));
        self.cursor.eat("FROM");
        let mut arguments = vec![self.expression()?];
        if self.cursor.eat("FROM") {
            arguments.insert(0, self.expression()?);
        }
        Ok((Operation::Function(side.map_or(Function::Trim, |(_, function)| function)), arguments))
    }

    /// The arguments of any function, with the words that some functions put around them.
    fn arguments(&mut self, name: &'a Token) -> Result<(Operation<'a>, Vec<Node<'a>>)> {
        let separators = if name.is_any("SUBSTRING SUBSTR MID") { ", FROM FOR" } else { "," };
        let (mut operation, mut arguments) = (Operation::Call(name), Vec::new());
        if self.cursor.peek().is_any("DISTINCT ALL *") && (self.is_in_query || name.is_any(AGGREGATES)) {
            operation = Operation::Unsupported(self.cursor.advance());
        }
        if self.cursor.at(")") {
            return Ok((operation, arguments));
        }
        loop {
            arguments.push(self.expression()?);
            if self.cursor.eat_any(separators) {
                continue;
            } else if self.cursor.at(")") {
                return Ok((operation, arguments));
            }
            operation = Operation::Unsupported(self.cursor.peek());
            self.cursor.eat_any("ASC DESC");
            if self.cursor.peek().is_any("AS USING RETURNING") {
                self.skip_type()?;
            }
            if !self.cursor.eat_any(", FROM FOR SEPARATOR LIMIT") && !self.cursor.eat("ORDER BY") {
                return Ok((operation, arguments));
            }
        }
    }

    fn skip_type(&mut self) -> Result<()> {
        let start = self.position();
        self.cursor.skip_item()?;
        self.syntax_spans.push(start..self.position());
        Ok(())
    }

    pub(super) fn subquery(&mut self, role: Role) -> Result<Node<'a>> {
        let (start, tallest_outside) = (self.cursor, std::mem::take(&mut self.tallest));
        let form = Form::Subquery(role, self.parenthesized(Self::compound)?.into());
        let height = self.tallest + 1;
        self.tallest = tallest_outside.max(height);
        Ok(Node { tokens: self.cursor.since(start), start, height, form })
    }
}
