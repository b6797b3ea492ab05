//! The grammar of MySQL's queries, writes and expressions.

mod expression;
mod from;
mod operand;
mod ordering;
mod writes;

use std::ops::Range;

use crate::cursor::Cursor;
use crate::error::Result;
use crate::token::{Kind, Token};
use crate::tree::{Branch, Compound, Cte, Item, Node, Select, SetOperator};

/// The deepest nesting of parentheses, prefixes and subqueries. MySQL itself stops at 63 subqueries.
const MAX_DEPTH: usize = 100;

/// Words that are neither a column nor an alias unless quoted.
const RESERVED: &str = "FROM WHERE AND OR ON AS GROUP ORDER LIMIT HAVING JOIN INNER LEFT RIGHT CROSS NATURAL \
    STRAIGHT_JOIN USING UNION EXCEPT INTERSECT SELECT SET FOR INTO WHEN THEN ELSE WITH USE FORCE IGNORE LOCK \
    PARTITION PROCEDURE IN IS LIKE BETWEEN ASC DESC BY";

const SELECT_OPTIONS: &str = "ALL HIGH_PRIORITY STRAIGHT_JOIN SQL_SMALL_RESULT SQL_BIG_RESULT SQL_BUFFER_RESULT \
    SQL_CACHE SQL_NO_CACHE SQL_CALC_FOUND_ROWS";

/// A statement. Spans are positions among its tokens.
pub(crate) struct Parsed<'a> {
    pub start: &'a Token,
    pub views: Vec<Cte<'a>>,
    pub query: Compound<'a>,
    pub is_write: bool,
    /// The names after `FROM` and `JOIN`, be they tables, views or CTEs.
    pub tables: Vec<&'a str>,
    /// Where constants select rows.
    pub condition_spans: Vec<Range<usize>>,
    /// Where numbers and strings are syntax, not data: ordinals, aliases, lengths of types, JSON paths.
    pub syntax_spans: Vec<Range<usize>>,
}

/// Parses any `CREATE VIEW` statements, and then one query or write.
pub(crate) fn parse(tokens: &[Token]) -> Result<Parsed<'_>> {
    let mut parser = Parser::new(Cursor::new(tokens));
    let mut views = Vec::new();
    while parser.cursor.at("CREATE") {
        views.push(parser.view()?);
        parser.cursor.expect(";")?;
    }
    let start = parser.cursor.peek();
    let query = parser.statement()?;
    parser.finish()?;
    let Parser { is_write, tables, condition_spans, syntax_spans, .. } = parser;
    Ok(Parsed { start, views, query, is_write, tables, condition_spans, syntax_spans })
}

/// Checks a `CREATE VIEW`, and returns its name and the names that it reads from.
pub(crate) fn parse_view(tokens: &[Token]) -> Result<(&str, Vec<&str>)> {
    let mut parser = Parser::new(Cursor::new(tokens));
    let name = parser.view()?.name;
    parser.finish()?;
    Ok((name, parser.tables))
}

/// Parses an expression that is no part of a query, and stops at the first token that cannot continue it.
pub(crate) fn parse_expression<'a>(cursor: &mut Cursor<'a>) -> Result<Node<'a>> {
    let mut parser = Parser { is_in_query: false, ..Parser::new(*cursor) };
    let node = parser.expression()?;
    *cursor = parser.cursor;
    Ok(node)
}

struct Parser<'a> {
    origin: Cursor<'a>,
    cursor: Cursor<'a>,
    depth: usize,
    /// The greatest height of an expression so far.
    tallest: usize,
    /// Outside a query no clause can follow, so a column may be called `order` or `limit`.
    is_in_query: bool,
    is_write: bool,
    tables: Vec<&'a str>,
    condition_spans: Vec<Range<usize>>,
    syntax_spans: Vec<Range<usize>>,
}

impl<'a> Parser<'a> {
    fn new(cursor: Cursor<'a>) -> Self {
        Self {
            origin: cursor,
            cursor,
            depth: 0,
            tallest: 0,
            is_in_query: true,
            is_write: false,
            tables: Vec::new(),
            condition_spans: Vec::new(),
            syntax_spans: Vec::new(),
        }
    }

    fn finish(&mut self) -> Result<()> {
        self.cursor.eat(";");
        self.cursor.expect_end("the end of the statement")
    }

    fn view(&mut self) -> Result<Cte<'a>> {
        while !self.cursor.eat("VIEW") {
            if self.cursor.at_item_end() {
                return Err(self.cursor.unexpected("VIEW"));
            }
            self.cursor.skip()?;
        }
        self.cursor.eat("IF NOT EXISTS");
        let (_, name) = self.table_name()?;
        let columns = self.column_names()?;
        self.cursor.expect("AS")?;
        let query = self.compound()?;
        while self.cursor.eat_any("WITH CASCADED LOCAL CHECK OPTION") {}
        Ok(Cte { name, columns, query, is_recursive: false, is_view: true })
    }

    fn statement(&mut self) -> Result<Compound<'a>> {
        let ctes = self.ctes()?;
        self.is_write = self.cursor.peek().is_any("UPDATE DELETE INSERT REPLACE");
        let query = if self.cursor.eat("UPDATE") {
            self.update()?
        } else if self.cursor.eat("DELETE") {
            self.delete()?
        } else if self.cursor.eat_any("INSERT REPLACE") {
            self.insert()?
        } else {
            self.compound()?
        };
        if self.is_write && self.cursor.eat("RETURNING") {
            self.list(Self::item)?;
        }
        Ok(Compound { ctes, branches: vec![Branch::Nested(query)], ..Compound::default() })
    }

    fn ctes(&mut self) -> Result<Vec<Cte<'a>>> {
        if !self.cursor.eat("WITH") {
            return Ok(Vec::new());
        }
        let is_recursive = self.cursor.eat("RECURSIVE");
        self.list(|parser| {
            let (name, columns) = (parser.name()?, parser.column_names()?);
            parser.cursor.expect("AS")?;
            Ok(Cte {
                name,
                columns,
                query: parser.parenthesized(Self::compound)?,
                is_recursive,
                is_view: false,
            })
        })
    }

    fn compound(&mut self) -> Result<Compound<'a>> {
        let mut query = Compound { ctes: self.ctes()?, ..Compound::default() };
        loop {
            query.branches.push(if self.cursor.at("(") {
                Branch::Nested(self.parenthesized(Self::compound)?)
            } else {
                Branch::Select(self.select()?.into())
            });
            let operators = [
                ("UNION ALL", SetOperator::UnionAll),
                ("UNION", SetOperator::Union),
                ("EXCEPT", SetOperator::Except),
                ("INTERSECT", SetOperator::Intersect),
            ];
            let Some((_, operator)) = operators.into_iter().find(|(words, _)| self.cursor.eat(words)) else {
                return self.ordered(query);
            };
            query.operators.push(operator);
            self.cursor.eat_any("ALL DISTINCT");
        }
    }

    fn select(&mut self) -> Result<Select<'a>> {
        let mut select = Select::default();
        if self.cursor.eat("TABLE") {
            return Ok(Select { items: vec![Item::Star(None)], from: vec![self.chain()?], ..select });
        } else if self.cursor.eat("VALUES") {
            return Ok(Select { items: self.rows()?, ..select });
        }
        self.cursor.expect("SELECT")?;
        loop {
            if self.cursor.eat_any("DISTINCT DISTINCTROW") {
                select.is_distinct = true;
            } else if !self.cursor.eat_any(SELECT_OPTIONS) {
                break;
            }
        }
        select.items = self.list(Self::item)?;
        self.skip_destination();
        if self.cursor.eat("FROM") && !self.cursor.eat("DUAL") {
            select.from = self.list(Self::chain)?;
        }
        select.filter = self.condition_after("WHERE")?;
        if self.cursor.eat("GROUP BY") {
            select.group = self.list(Self::sort_key)?.into_iter().map(|(key, _)| key).collect();
            select.has_rollup = self.cursor.eat("WITH ROLLUP");
        }
        select.having = self.condition_after("HAVING")?;
        if self.cursor.eat("WINDOW") {
            self.list(|parser| {
                parser.name()?;
                parser.cursor.expect("AS")?;
                parser.cursor.skip()
            })?;
        }
        Ok(select)
    }

    fn item(&mut self) -> Result<Item<'a>> {
        let (mut ahead, mut table) = (self.cursor, None);
        while ahead.peek().is_name() && ahead.peek_at(1).is(".") {
            table = Some(ahead.name()?);
            ahead.advance();
        }
        if ahead.eat("*") {
            self.cursor = ahead;
            return Ok(Item::Star(table));
        }
        Ok(Item::Value(self.expression()?, self.alias()?))
    }

    fn skip_until(&mut self, words: &str) {
        while !self.cursor.at_end() && !self.cursor.peek().is_any(words) {
            self.cursor.advance();
        }
    }

    fn condition_after(&mut self, word: &str) -> Result<Option<Node<'a>>> {
        if !self.cursor.eat(word) {
            return Ok(None);
        }
        let start = self.position();
        let condition = self.expression()?;
        self.condition_spans.push(start..self.position());
        Ok(Some(condition))
    }

    fn alias(&mut self) -> Result<Option<&'a str>> {
        let is_explicit = self.cursor.eat("AS");
        let next = self.cursor.peek();
        if next.kind == Kind::String || is_name(next) && !next.is_any("WINDOW OFFSET FETCH RETURNING") {
            Ok(Some(self.syntax()))
        } else {
            is_explicit.then(|| self.name()).transpose()
        }
    }

    fn name(&mut self) -> Result<&'a str> {
        if is_name(self.cursor.peek()) { Ok(self.syntax()) } else { Err(self.cursor.unexpected("a name")) }
    }

    /// A name after a dot, where reserved words need no quotes.
    fn member(&mut self) -> Result<&'a str> {
        if self.cursor.peek().is_name() { Ok(self.syntax()) } else { Err(self.cursor.unexpected("a name")) }
    }

    /// Consumes a token that is syntax rather than a constant, even if it is quoted like a string.
    fn syntax(&mut self) -> &'a str {
        if matches!(self.cursor.peek().kind, Kind::String | Kind::DoubleQuoted) {
            self.syntax_spans.push(self.position()..self.position() + 1);
        }
        &self.cursor.advance().text
    }

    fn table_name(&mut self) -> Result<(Option<&'a str>, &'a str)> {
        let first = self.name()?;
        Ok(if self.cursor.eat(".") { (Some(first), self.member()?) } else { (None, first) })
    }

    /// `(a, b)`, if a parenthesis comes next.
    fn column_names(&mut self) -> Result<Vec<&'a str>> {
        if self.cursor.at("(") {
            self.parenthesized(|parser| parser.list(Self::name))
        } else {
            Ok(Vec::new())
        }
    }

    /// Whether a parenthesis comes next that holds a query, and not `((SELECT 1) + 1)` or a join.
    fn at_subquery(&self) -> bool {
        let open = (0..=MAX_DEPTH).take_while(|&ahead| self.cursor.peek_at(ahead).is("(")).count();
        let mut inner = self.cursor;
        let first = self.cursor.peek_at(open);
        open > 0
            && (first.is_any(if self.is_in_query { "SELECT WITH TABLE" } else { "SELECT" })
                || first.is("VALUES") && self.cursor.peek_at(open + 1).is("ROW"))
            && (1..open).all(|_| {
                inner.advance();
                let mut after = inner;
                after.skip().is_ok() && after.peek().is_any(") UNION EXCEPT INTERSECT ORDER LIMIT")
            })
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.cursor.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn parenthesized<T>(&mut self, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.cursor.expect("(")?;
        let value = self.nested(inner)?;
        self.cursor.expect(")")?;
        Ok(value)
    }

    /// Every recursion of the grammar passes through here.
    fn nested<T>(&mut self, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == self.max_depth() {
            return Err(self.too_deep());
        }
        self.depth += 1;
        let value = crate::with_stack(|| inner(self));
        self.depth -= 1;
        value
    }

    /// The deepest nesting allowed. A fully parenthesized expression takes two levels of the grammar for each
    /// of its own.
    fn max_depth(&self) -> usize {
        if self.is_in_query { MAX_DEPTH } else { 2 * datum::Expr::MAX_DEPTH + 2 }
    }

    fn too_deep(&self) -> crate::SqlError {
        let (what, limit) =
            if self.is_in_query { ("query", MAX_DEPTH) } else { ("expression", datum::Expr::MAX_DEPTH) };
        self.cursor.peek().error(format!("the {what} is nested more than {limit} levels deep"))
    }

    fn position(&self) -> usize {
        self.cursor.since(self.origin).len()
    }
}

fn is_name(token: &Token) -> bool {
    token.is_name() && !token.is_any(RESERVED)
}
