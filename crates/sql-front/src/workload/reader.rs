//! Follows a session through a script or a log: its database, its views, and the queries that it runs.

use std::io::{self, BufRead};

use datum::same_name;

use super::split::{ARGUMENTS, MAX_STATEMENT, Piece, Splitter, Statement};
use super::{Query, credentials, grammar, redaction, text};
use crate::cursor::Cursor;
use crate::error::{Result, SqlError};
use crate::token::{self, Kind, Token};

/// The first words of statements that filter no rows. A statement that starts with an unknown word is an
/// error.
const OTHER_STATEMENTS: &str = "ADMIN ALTER ANALYZE BACKUP BATCH BEGIN BINLOG CACHE CALL CANCEL CHANGE CHECK CHECKSUM \
    COMMIT DEALLOCATE DESC DESCRIBE DO END EXECUTE EXPLAIN FLASHBACK FLUSH GRANT HANDLER HELP IMPORT INSTALL KILL \
    LOAD LOCK OPTIMIZE PLAN PURGE RECOVER RELEASE RENAME REPAIR RESET RESTORE REVOKE ROLLBACK SAVEPOINT SHOW \
    SHUTDOWN SOURCE SPLIT START STOP TRACE TRUNCATE UNINSTALL UNLOCK XA";

/// One statement of a script or log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Entry {
    /// A statement that reads a table.
    Query {
        /// The line on which it starts, from 1.
        line: u64,
        /// The statement, after the definitions of the views that it reads.
        query: Query,
    },
    /// A statement that reads none, such as `COMMIT` or `INSERT .. VALUES`, or one of TiDB's own.
    Skipped {
        /// The line on which it starts.
        line: u64,
    },
    /// A statement that could not be parsed.
    Failed {
        /// The line on which it starts.
        line: u64,
        /// What is wrong, and on which line if that is another.
        reason: String,
    },
}

/// The statements of a SQL script, or of a slow log of MySQL, MariaDB or TiDB. It tells them apart itself.
///
/// Input of any size is streamed. Only a failure to read is an error, and it ends the iteration.
///
/// ```
/// use sql_front::{Entry, QueryReader};
///
/// let script = "USE shop;\nSELECT * FROM orders WHERE id = 7;\nSELECT * FROM;";
/// let entries = QueryReader::new(script.as_bytes()).collect::<Result<Vec<_>, _>>()?;
/// assert!(matches!(&entries[0], Entry::Query { line: 2, query } if query.database() == Some("shop")));
/// assert!(matches!(entries[1], Entry::Failed { line: 3, .. }));
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct QueryReader<R> {
    splitter: Option<Splitter<R>>,
    database: Option<String>,
    views: Vec<View>,
}

struct View {
    name: String,
    tables: Vec<String>,
    definition: String,
}

impl<R: BufRead> Iterator for QueryReader<R> {
    type Item = io::Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.splitter.as_mut()?.next().transpose()? {
                Ok(Piece::Database(database)) => self.database = database,
                Ok(Piece::Statement(statement)) => match self.statement(&statement) {
                    Ok(None) => {}
                    Ok(Some(entry)) => return Some(Ok(entry)),
                    Err(error) => return Some(Ok(failure(&statement, &error))),
                },
                Err(error) => {
                    self.splitter = None;
                    return Some(Err(error));
                }
            }
        }
    }
}

impl<R: BufRead> QueryReader<R> {
    /// Reads from `input`, in no database until it names one.
    pub fn new(input: R) -> Self {
        Self { splitter: Some(Splitter::new(input)), database: None, views: Vec::new() }
    }

    /// `None` for `USE`, and for the `SET timestamp` with which a log introduces each statement.
    fn statement(&mut self, statement: &Statement) -> Result<Option<Entry>> {
        let (line, sql) = (statement.line, &*redaction::without_marks(&statement.text));
        let skipped = Ok(Some(Entry::Skipped { line }));
        let word = &sql[..sql.find(|letter: char| !letter.is_ascii_alphabetic()).unwrap_or(sql.len())];
        let starts_with = |words: &str| words.split(' ').any(|known| known.eq_ignore_ascii_case(word));
        let mentions = |word: &str| {
            sql.as_bytes().windows(word.len()).any(|text| text.eq_ignore_ascii_case(word.as_bytes()))
        };
        if statement.is_logged && word == "SET" && sql.contains("timestamp=") {
            return Ok(None);
        }
        // Most of a dump is INSERT, and it would take far longer to tokenize than to pass over.
        let is_plain =
            starts_with("INSERT REPLACE SET CREATE") && !mentions("SELECT") && !mentions("STATEMENT");
        if is_plain || starts_with(OTHER_STATEMENTS) || statement.is_internal && !starts_with("USE") {
            return skipped;
        } else if statement.is_cut {
            return Err(SqlError::at(
                1,
                1,
                format!("the statement is longer than {} MiB", MAX_STATEMENT >> 20),
            ));
        } else if statement.is_logged && is_shortened(sql) {
            return Err(SqlError::at(1, 1, "TiDB cut the statement short; raise tidb_query_log_max_len"));
        }

        let mut tokens = tokenize(sql, statement.is_logged)?;
        let mut cursor = Cursor::new(&tokens);
        if cursor.eat("USE") {
            self.database = Some(cursor.name()?.to_owned());
            return Ok(None);
        } else if cursor.eat("SET STATEMENT") {
            let settings = tokens.iter().position(|token| token.is("FOR")).map_or(0, |position| position + 1);
            tokens.drain(..settings);
        } else if cursor.at("PREPARE") && matches!(cursor.peek_at(3).kind, Kind::String | Kind::DoubleQuoted)
        {
            tokens = token::tokenize(&cursor.peek_at(3).text)?;
        }
        let first = &tokens[0];
        if first.is_any("CREATE DROP") {
            self.track_views(&tokens)?;
            skipped
        } else if first.is_any("SELECT WITH ( TABLE VALUES UPDATE DELETE INSERT REPLACE") {
            self.query(&tokens)?.map_or(skipped, |query| Ok(Some(Entry::Query { line, query })))
        } else if first.kind == Kind::End || first.is_any("SET PREPARE") || first.is_any(OTHER_STATEMENTS) {
            skipped
        } else {
            Err(Cursor::new(&tokens).unexpected("a statement"))
        }
    }

    fn query(&self, tokens: &[Token]) -> Result<Option<Query>> {
        let parsed = grammar::parse(tokens)?;
        if parsed.tables.is_empty() {
            return Ok(None);
        }
        // A view can only read earlier ones, so one pass backwards finds all that are needed.
        let (mut names, mut definitions) = (parsed.tables.clone(), Vec::new());
        for view in self.views.iter().rev() {
            if names.iter().any(|name| same_name(name, &view.name)) {
                names.extend(view.tables.iter().map(String::as_str));
                definitions.insert(0, view.definition.as_str());
            }
        }
        let database = self.database.as_deref();
        if definitions.is_empty() {
            return Ok(Some(Query::of(tokens, &parsed, database)));
        }
        Query::parse(&format!("{}; {}", definitions.join("; "), text::verbatim(tokens)), database).map(Some)
    }

    fn track_views(&mut self, tokens: &[Token]) -> Result<()> {
        const OBJECTS: &str =
            "VIEW TABLE INDEX DATABASE SCHEMA PROCEDURE FUNCTION TRIGGER EVENT USER BINDING";
        let Some(at) =
            tokens.iter().position(|token| token.is_any(OBJECTS)).filter(|&at| tokens[at].is("VIEW"))
        else {
            return Ok(());
        };
        if tokens[0].is("DROP") {
            self.views
                .retain(|view| !tokens[at + 1..].iter().any(|token| same_name(&token.text, &view.name)));
            return Ok(());
        }
        let (name, tables) = grammar::parse_view(tokens)?;
        self.views.retain(|view| !same_name(&view.name, name));
        self.views.push(View {
            name: name.to_owned(),
            tables: tables.into_iter().map(str::to_owned).collect(),
            definition: format!("CREATE {}", text::verbatim(&tokens[at..])),
        });
        Ok(())
    }
}

/// Whether it ends in the `(len:12345)` that TiDB puts where it stopped.
fn is_shortened(sql: &str) -> bool {
    let length =
        sql.trim_end().trim_end_matches(';').strip_suffix(')').and_then(|sql| sql.rsplit_once("(len:"));
    length.is_some_and(|(_, digits)| digits.parse::<u64>().is_ok())
}

/// Tokenizes, and puts the `[arguments: (1, "a")]` that TiDB logs in place of the placeholders.
fn tokenize(sql: &str, is_logged: bool) -> Result<Vec<Token>> {
    // A quote in an unquoted argument hides the `;` from the splitter, so the statement may still end in one.
    let ended = sql.trim_end().trim_end_matches(';');
    let split = ended.strip_suffix(']').and_then(|sql| sql.rsplit_once(ARGUMENTS));
    let Some((sql, arguments)) = split.filter(|_| is_logged) else { return token::tokenize(sql) };
    let tokens = token::tokenize(sql)?;
    let arguments = token::tokenize(arguments).unwrap_or_default();
    let values: Vec<_> = arguments
        .split(|token| token.is_any("( , )") || token.kind == Kind::End)
        .filter(|value| !value.is_empty())
        .collect();
    // Older releases print strings without quotes, and then the values stay unknown.
    let is_constant = |value: &&[Token]| match value {
        [token] => token.is("NULL") || matches!(token.kind, Kind::Number | Kind::String | Kind::DoubleQuoted),
        [sign, number] => sign.is("-") && number.kind == Kind::Number,
        _ => false,
    };
    if !values.iter().all(is_constant) || values.len() != tokens.iter().filter(|token| token.is("?")).count()
    {
        return Ok(tokens);
    }
    let mut values = values.into_iter();
    let filled = tokens.iter().flat_map(|token| {
        token.is("?").then(|| values.next()).flatten().unwrap_or(std::slice::from_ref(token))
    });
    Ok(filled.cloned().collect())
}

fn failure(statement: &Statement, error: &SqlError) -> Entry {
    let line = statement.line;
    let reason = match error {
        // An error message may quote any token, including a password.
        _ if credentials::is_suspect(&statement.text) => {
            "cannot be parsed; it may hold a password, so nothing of it is shown".to_owned()
        }
        SqlError::Invalid { place, reason } if place.line > 1 => {
            format!("{reason} (line {})", line + place.line - 1)
        }
        SqlError::Invalid { reason, .. } => reason.clone(),
        other => other.to_string(),
    };
    Entry::Failed { line, reason }
}
