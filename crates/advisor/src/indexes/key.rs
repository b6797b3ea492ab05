//! Indexes that exist or might, and how to write a new one so that MySQL accepts it.

use datum::{Handle, SqlType, StringKind, TableSchema};
use estimator::Estimator;
use stats_builder::Item;

/// The longest key of InnoDB's default row format, and of TiDB.
const MAX_KEY_BYTES: u64 = 3_072;
/// The most indexes on a table, in MySQL and TiDB.
pub(super) const MAX_KEYS: usize = 64;
/// The most columns in a new index. MySQL allows 16, but the later ones seldom narrow a search.
pub(super) const MAX_PARTS: usize = 5;
/// The least and the greatest prefix length. Five prefixes of the greatest length fit a key, at four
/// bytes for each character.
const PREFIX: (u64, u64) = (32, 128);
/// MySQL allows 64 characters, and a number may follow.
const MAX_STEM: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct KeyPart {
    pub column: usize,
    pub prefix: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub table: usize,
    pub parts: Vec<KeyPart>,
    /// Empty until a new index is given one.
    pub name: String,
    pub is_unique: bool,
    /// Whether the rows are stored in it.
    pub is_clustered: bool,
}

impl Key {
    /// The table's clustered key, which is empty if rows are stored by row id, and then its other indexes.
    pub(super) fn existing(table: usize, schema: &TableSchema) -> Vec<Self> {
        let of = |index: &datum::Index| Self {
            table,
            parts: index
                .parts()
                .iter()
                .map(|part| KeyPart { column: part.column(), prefix: part.prefix() })
                .collect(),
            name: index.name().to_owned(),
            is_unique: index.is_unique(),
            is_clustered: false,
        };
        let rows = match schema.handle() {
            Handle::RowId => Self { table, ..Self::default() },
            Handle::Common(index) => of(index),
            Handle::Int(column) => {
                let parts = vec![KeyPart { column, prefix: None }];
                Self { table, parts, name: "PRIMARY".into(), is_unique: true, ..Self::default() }
            }
        };
        let others =
            schema.indexes().iter().filter(|index| !index.is_multi_valued() && index.name() != rows.name);
        let others: Vec<_> = others.map(of).collect();
        [Self { is_clustered: true, ..rows }].into_iter().chain(others).collect()
    }

    /// An index on `columns`, with prefixes where MySQL needs them.
    pub(super) fn new(table: usize, estimator: &Estimator, columns: &[usize]) -> Self {
        let sql_type = |part: &KeyPart| estimator.schema().columns()[part.column].sql_type();
        let cut = |part: &mut KeyPart| part.prefix = prefix_length(estimator, part.column);
        let mut parts: Vec<_> = columns.iter().map(|&column| KeyPart { column, prefix: None }).collect();
        parts.iter_mut().filter(|part| is_blob(sql_type(part))).for_each(cut);
        let bytes = |part: &KeyPart| key_bytes(sql_type(part), part.prefix);
        for _ in columns {
            if parts.iter().map(bytes).sum::<u64>() > MAX_KEY_BYTES {
                parts.iter_mut().max_by_key(|part| bytes(part)).into_iter().for_each(cut);
            }
        }
        Self { table, parts, ..Self::default() }
    }

    /// Whether `other` finds all that this index does, since it starts with the same columns.
    pub(super) fn is_prefix_of(&self, other: &Self) -> bool {
        let is_within = |(own, other): (&KeyPart, &KeyPart)| {
            own.column == other.column && own.prefix.unwrap_or(u32::MAX) <= other.prefix.unwrap_or(u32::MAX)
        };
        self.table == other.table
            && self.parts.len() <= other.parts.len()
            && self.parts.iter().zip(&other.parts).all(is_within)
    }

    /// A name from its columns that none of `others` has.
    pub(super) fn free_name(&self, schema: &TableSchema, others: &[Self]) -> String {
        let words = self.parts.iter().map(|part| schema.columns()[part.column].name());
        let stem = format!("idx_{}", words.collect::<Vec<_>>().join("_")).to_lowercase();
        // MySQL takes no character beyond the basic plane in a name.
        let plain =
            |letter: char| if letter.is_alphanumeric() && letter.len_utf16() == 1 { letter } else { '_' };
        let stem: String = stem.chars().map(plain).take(MAX_STEM).collect();
        let (mut name, mut number) = (stem.clone(), 1);
        while schema.index_offset(&name).is_some() || others.iter().any(|other| other.name == name) {
            number += 1;
            name = format!("{stem}_{number}");
        }
        name
    }

    pub(super) fn create_statement(&self, schema: &TableSchema) -> String {
        let part = |part: &KeyPart| {
            let name = quoted(schema.columns()[part.column].name());
            part.prefix.map_or_else(|| name.clone(), |length| format!("{name}({length})"))
        };
        let table: Vec<_> = schema.database().into_iter().chain([schema.name()]).map(quoted).collect();
        let parts: Vec<_> = self.parts.iter().map(part).collect();
        format!("CREATE INDEX {} ON {} ({});", quoted(&self.name), table.join("."), parts.join(", "))
    }
}

/// Whether `CREATE INDEX` can name the column.
pub(super) fn is_indexable(column: &datum::Column) -> bool {
    !column.is_hidden() && column.sql_type().is_ordered() && key_bytes(column.sql_type(), None) > 0
}

fn quoted(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

fn is_blob(sql_type: &SqlType) -> bool {
    matches!(sql_type, SqlType::String { kind, .. } if !matches!(kind, StringKind::Char(_) | StringKind::VarChar(_)))
}

fn character_bytes(sql_type: &SqlType) -> u64 {
    match sql_type.collation().map(|collation| collation.charset()) {
        Some("binary" | "ascii" | "latin1") => 1,
        Some("gbk") => 2,
        Some("utf8" | "utf8mb3") => 3,
        _ => 4,
    }
}

/// The most bytes that a column takes in a key.
fn key_bytes(sql_type: &SqlType, prefix: Option<u32>) -> u64 {
    match sql_type {
        SqlType::String { kind, .. } => {
            u64::from(prefix.unwrap_or(kind.max_length())) * character_bytes(sql_type)
        }
        SqlType::Decimal { .. } => 30,
        _ => 8,
    }
}

/// Twice the average length, so that most values are told apart. `None` if that is no shorter than the column.
fn prefix_length(estimator: &Estimator, column: usize) -> Option<u32> {
    let sql_type = estimator.schema().columns()[column].sql_type();
    let SqlType::String { kind, .. } = sql_type else { return None };
    let stats = estimator.stats().and_then(|stats| stats.get(Item::Column(column)));
    let average = stats.map_or(0, |stats| stats.total_size / stats.rows().saturating_sub(stats.nulls).max(1));
    let length = (2 * average.min(PREFIX.1)).next_power_of_two().clamp(PREFIX.0, PREFIX.1) as u32;
    match is_blob(sql_type) {
        true => Some(length.min(kind.max_length() / character_bytes(sql_type) as u32)),
        false => (length < kind.max_length()).then_some(length),
    }
}
