//! Finds the tables in a script, without reading their definitions.

use datum::same_name;

use crate::cursor::Cursor;
use crate::error::{Result, SqlError};
use crate::token::Kind;
use crate::types::TextOptions;

/// Where a table is defined.
pub(crate) struct TableText<'a> {
    pub database: Option<&'a str>,
    pub name: String,
    pub ansi_quotes: bool,
    /// The defaults of its database.
    pub text_options: TextOptions<'a>,
    /// What follows the name in its `CREATE TABLE`.
    pub body: Cursor<'a>,
    pub additions: Vec<Addition<'a>>,
}

/// A later statement that may add indexes to a table.
#[derive(Clone, Copy)]
pub(crate) enum Addition<'a> {
    CreateIndex { name: &'a str, unique: bool, parts: Cursor<'a> },
    AlterTable { changes: Cursor<'a> },
}

impl TableText<'_> {
    fn full_name(&self) -> String {
        self.database.map_or_else(|| self.name.clone(), |database| format!("{database}.{}", self.name))
    }
}

pub(crate) fn find_tables(mut cursor: Cursor<'_>) -> Result<Vec<TableText<'_>>> {
    let mut script = Script::default();
    while !cursor.at_end() {
        script.statement(&mut cursor)?;
        while !cursor.at_statement_end() {
            cursor.advance();
        }
        cursor.eat(";");
    }
    Ok(script.tables)
}

/// The table that `name` means. An exact spelling wins over one that differs in case.
pub(crate) fn select<'t, 'a>(tables: &'t [TableText<'a>], name: &str) -> Result<&'t TableText<'a>> {
    let equalities: [fn(&str, &str) -> bool; 2] = [|left, right| left == right, same_name];
    for equal in equalities {
        let found: Vec<_> = tables
            .iter()
            .filter(|table| equal(&table.name, name) || equal(&table.full_name(), name))
            .collect();
        match found[..] {
            [] => {}
            [table] => return Ok(table),
            _ => {
                let found = found.into_iter().map(TableText::full_name).collect();
                return Err(SqlError::AmbiguousTable { name: name.to_owned(), found });
            }
        }
    }
    Err(SqlError::NoSuchTable {
        name: name.to_owned(),
        found: tables.iter().map(|table| table.name.clone()).collect(),
    })
}

#[derive(Default)]
struct Script<'a> {
    current_database: Option<&'a str>,
    databases: Vec<(&'a str, TextOptions<'a>)>,
    tables: Vec<TableText<'a>>,
}

impl<'a> Script<'a> {
    /// Reads as much of a statement as matters.
    fn statement(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        if cursor.eat("USE") {
            self.current_database = Some(cursor.name()?);
        } else if cursor.eat("DELIMITER") {
            // Skip to the next DELIMITER. The text up to it defines routines, whose statements do not run
            // now.
            while !cursor.at_end() && !cursor.at(";") || cursor.at("; ;") {
                while !cursor.at_end() && !cursor.eat("DELIMITER") {
                    cursor.advance();
                }
            }
        } else if cursor.eat("SHOW") {
            cursor.eat("CREATE");
        } else if cursor.eat("ALTER") {
            if cursor.eat("TABLE")
                && let Ok(name) = self.table_name(cursor)
            {
                self.add(name, Addition::AlterTable { changes: *cursor });
            }
        } else if cursor.eat("CREATE") {
            while cursor.eat_any("OR REPLACE GLOBAL TEMPORARY") {}
            if cursor.eat("TABLE") {
                self.create_table(cursor)?;
            } else if cursor.eat_any("DATABASE SCHEMA") {
                self.create_database(cursor)?;
            } else if cursor.at("INDEX") || cursor.at("UNIQUE INDEX") {
                self.create_index(cursor)?;
            }
        }
        Ok(())
    }

    fn create_table(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        // The client labels the output of SHOW CREATE TABLE with these same two words.
        if cursor.peek().is_any(": |") || cursor.peek_at(1).is("CREATE") {
            return Ok(());
        }
        let keep_existing = cursor.eat("IF NOT EXISTS");
        let ansi_quotes = cursor.peek().kind == Kind::DoubleQuoted;
        let (database, name) = self.table_name(cursor)?;
        let defaults = self.databases.iter().rfind(|(known, _)| Some(*known) == database);
        let text_options = defaults.map(|(_, options)| *options).unwrap_or_default();
        let table = TableText {
            database,
            name: name.to_owned(),
            ansi_quotes,
            text_options,
            body: *cursor,
            additions: Vec::new(),
        };
        match self.tables.iter_mut().find(|known| known.database == database && known.name == name) {
            Some(_) if keep_existing => {}
            Some(known) => *known = table,
            None => self.tables.push(table),
        }
        Ok(())
    }

    fn create_database(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        cursor.eat("IF NOT EXISTS");
        let Ok(name) = cursor.name() else { return Ok(()) };
        let mut options = TextOptions::default();
        while !cursor.at_statement_end() {
            if !options.eat(cursor)? {
                cursor.advance();
            }
        }
        self.databases.push((name, options));
        Ok(())
    }

    fn create_index(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        let unique = cursor.eat("UNIQUE");
        cursor.expect("INDEX")?;
        cursor.eat("IF NOT EXISTS");
        let name = cursor.name()?;
        if cursor.eat("USING") {
            cursor.advance();
        }
        cursor.expect("ON")?;
        let table = self.table_name(cursor)?;
        self.add(table, Addition::CreateIndex { name, unique, parts: *cursor });
        Ok(())
    }

    fn table_name(&self, cursor: &mut Cursor<'a>) -> Result<(Option<&'a str>, &'a str)> {
        let first = cursor.name()?;
        Ok(if cursor.eat(".") { (Some(first), cursor.name()?) } else { (self.current_database, first) })
    }

    /// Attaches a statement to its table. One for a table that the script does not create is skipped.
    fn add(&mut self, (database, name): (Option<&str>, &str), addition: Addition<'a>) {
        let is_target = |table: &&mut TableText<'a>| {
            same_name(&table.name, name)
                && table.database.zip(database).is_none_or(|(left, right)| same_name(left, right))
        };
        if let Some(table) = self.tables.iter_mut().filter(is_target).max_by_key(|table| table.name == name) {
            table.additions.push(addition);
        }
    }
}
