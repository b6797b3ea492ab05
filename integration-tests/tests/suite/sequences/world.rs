//! A table in files, and the random changes that befall it.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use crate::support::Workdir;

/// Keys are below this.
const KEYS: u64 = 24;

/// A seeded source of choices.
pub(super) struct Dice(pub(super) u64);

impl Dice {
    pub(super) fn below(&mut self, limit: usize) -> usize {
        self.0 = sketches::hash64(&self.0.wrapping_add(1).to_le_bytes());
        (self.0 % limit as u64) as usize
    }

    pub(super) fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub(super) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}

/// How the rows are laid out.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Shape {
    /// One file without partitions.
    Flat,
    /// A directory for each value of `k`.
    Hive,
    /// One file, partitioned by `k` at these bounds. A partition is named after its upper bound.
    Range(Vec<u64>),
    Hash(u64),
    /// One file, with this key in a partition of its own and the rest in a default one.
    List(u64),
}

#[derive(Clone, Debug)]
struct Column {
    name: String,
    is_text: bool,
    salt: u64,
}

pub(super) struct World {
    pub(super) shape: Shape,
    /// Whether commands give a schema. Partitions within one file need one.
    pub(super) has_schema: bool,
    columns: Vec<Column>,
    /// For each key, the number of rows and a salt for their values.
    rows: BTreeMap<u64, (u64, u64)>,
    /// The key whose first column has fractions, which widens its inferred type.
    pub(super) fractional_key: Option<u64>,
    names_used: u64,
    written: BTreeMap<String, String>,
    writes: u64,
}

impl World {
    pub(super) fn new(dice: &mut Dice) -> Self {
        let shape =
            dice.pick(&[Shape::Flat, Shape::Hive, Shape::Hive, Shape::Range(vec![8, 16]), Shape::Hash(3)]);
        let has_schema = !matches!(shape, Shape::Flat | Shape::Hive) || dice.one_in(3);
        let (columns, rows, written) = Default::default();
        let mut world = Self {
            shape,
            has_schema,
            columns,
            rows,
            fractional_key: None,
            names_used: 0,
            written,
            writes: 0,
        };
        for is_text in [false, true, false] {
            let column = world.new_column(is_text);
            world.columns.push(column);
        }
        for key in [1, 9, 10, 20] {
            world.rewrite(key, dice);
        }
        world
    }

    fn new_column(&mut self, is_text: bool) -> Column {
        self.names_used += 1;
        Column { name: format!("c{}", self.names_used), is_text, salt: self.names_used }
    }

    fn rewrite(&mut self, key: u64, dice: &mut Dice) {
        self.rows.insert(key, (3 + dice.below(40) as u64, dice.below(1000) as u64));
    }

    /// Makes one random change, and says what it was.
    pub(super) fn change(&mut self, dice: &mut Dice) -> String {
        let (known, any) =
            (dice.pick(&self.rows.keys().copied().collect::<Vec<_>>()), dice.below(KEYS as usize) as u64);
        let at = dice.below(self.columns.len());
        match dice.below(12) {
            0..=2 => self.rewrite(known, dice),
            3 => self.rewrite(any, dice),
            4 | 5 if self.rows.len() > 1 => drop(self.rows.remove(&known)),
            6 => {
                let column = self.new_column(dice.one_in(2));
                self.columns.insert(dice.below(self.columns.len() + 1), column);
            }
            7 if self.columns.len() > 2 => drop(self.columns.remove(at)),
            8 => self.columns[at].name = self.new_column(false).name,
            9 if !self.has_schema => self.fractional_key = dice.pick(&[None, Some(known)]),
            _ => self.repartition(known, any, dice),
        }
        let columns: Vec<&str> = self.columns.iter().map(|column| column.name.as_str()).collect();
        format!("{:?} {columns:?} {:?} fractions at {:?}", self.shape, self.rows, self.fractional_key)
    }

    fn repartition(&mut self, known: u64, any: u64, dice: &mut Dice) {
        match &mut self.shape {
            // The rows of one directory move to another.
            Shape::Hive => {
                let moved = self.rows.remove(&known).unwrap();
                self.rows.entry(any).and_modify(|rows| rows.0 += moved.0).or_insert(moved);
            }
            Shape::Flat if !self.has_schema => self.rewrite(any, dice),
            Shape::Range(bounds) if !dice.one_in(4) => match bounds.binary_search(&any) {
                Err(at) if bounds.is_empty() || dice.one_in(2) => bounds.insert(at, any),
                _ => drop(bounds.remove(dice.below(bounds.len()))),
            },
            shape => {
                *shape = dice.pick(&[
                    Shape::Hash(2),
                    Shape::Hash(3),
                    Shape::Range(vec![12]),
                    Shape::List(known),
                    Shape::Flat,
                ])
            }
        }
    }

    pub(super) fn column_names(&self) -> Vec<String> {
        self.columns.iter().map(|column| column.name.clone()).collect()
    }

    pub(super) fn partition_names(&self) -> Vec<String> {
        match &self.shape {
            Shape::Flat => Vec::new(),
            Shape::Hive => self.rows.keys().map(u64::to_string).collect(),
            Shape::Range(bounds) => {
                bounds.iter().map(|bound| format!("below{bound}")).chain(["rest".into()]).collect()
            }
            Shape::Hash(count) => (0..*count).map(|number| format!("p{number}")).collect(),
            Shape::List(_) => vec!["one".into(), "rest".into()],
        }
    }

    pub(super) fn input(&self) -> &'static str {
        if self.shape == Shape::Hive { "t" } else { "t.csv" }
    }

    pub(super) fn schema(&self) -> String {
        let column =
            |column: &Column| format!("{} {}, ", column.name, if column.is_text { "TEXT" } else { "INT" });
        let partitions = match &self.shape {
            Shape::Flat | Shape::Hive => String::new(),
            Shape::Range(bounds) => {
                let below: String = bounds
                    .iter()
                    .map(|at| format!("PARTITION below{at} VALUES LESS THAN ({at}), "))
                    .collect();
                format!("PARTITION BY RANGE (k) ({below} PARTITION rest VALUES LESS THAN MAXVALUE)")
            }
            Shape::Hash(count) => format!("PARTITION BY HASH (k) PARTITIONS {count}"),
            Shape::List(key) => {
                format!("PARTITION BY LIST (k) (PARTITION one VALUES IN ({key}), PARTITION rest DEFAULT)")
            }
        };
        let columns: String = self.columns.iter().map(column).collect();
        format!("CREATE TABLE t ({columns} k INT, KEY by_key (k)) {partitions}")
    }

    fn lines(&self, key: u64) -> String {
        let (count, salt) = self.rows[&key];
        let cell = |row: u64, at: usize, column: &Column| {
            let draw = sketches::hash64(format!("{key} {salt} {row} {}", column.salt).as_bytes())
                % (5 + 9 * column.salt);
            match column.is_text {
                true if draw.is_multiple_of(4) && row > 0 => "-".into(),
                true => format!("w{draw}"),
                false if at == 0 && self.fractional_key == Some(key) => format!("{draw}.5"),
                false => draw.to_string(),
            }
        };
        let line = |row| {
            let cells = self.columns.iter().enumerate().map(|(at, column)| cell(row, at, column));
            cells.chain((self.shape != Shape::Hive).then(|| key.to_string())).collect::<Vec<_>>().join(",")
                + "\n"
        };
        (0..count).map(line).collect()
    }

    /// Writes the files that have changed, each with a time of its own.
    pub(super) fn write(&mut self, directory: &Workdir) {
        let header = self.column_names().join(",");
        let files: BTreeMap<String, String> = match self.shape {
            Shape::Hive => self
                .rows
                .keys()
                .map(|&key| (format!("t/k={key}/a.csv"), format!("{header}\n{}", self.lines(key))))
                .collect(),
            _ => [(
                "t.csv".into(),
                self.rows.keys().fold(format!("{header},k\n"), |text, &key| text + &self.lines(key)),
            )]
            .into(),
        };
        for name in self.written.keys().filter(|name| !files.contains_key(*name)) {
            std::fs::remove_dir_all(directory.path(name).parent().unwrap()).unwrap();
        }
        for (name, text) in files.iter().filter(|(name, text)| self.written.get(*name) != Some(text)) {
            directory.write(name, text);
            self.writes += 1;
            let file = std::fs::File::options().write(true).open(directory.path(name)).unwrap();
            file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(self.writes)).unwrap();
        }
        self.written = files;
    }
}
