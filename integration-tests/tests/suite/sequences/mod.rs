//! Random sequences of commands, with changes to files, columns and partitioning between them.
//!
//! After each step the store must equal a fresh analyze, or say that it may not, or have refused and be
//! unchanged. After a refresh it must equal a fresh analyze. `TISTAT_SEQUENCES` sets how many run, or which,
//! as in `7..8`. `TISTAT_COMMAND` names another build of the command to test.

mod world;

use std::collections::BTreeMap;
use std::process::{Command, Output};
use std::time::Duration;

use serde_json::Value;
use tistat::stats::TableStats;
use tistat::{Analysis, CsvFormat, Execution, Options, Source, Store};

use self::world::{Dice, Shape, World};
use crate::support::Workdir;

const STEPS: usize = 10;
/// So small a sample and sketches run out of headroom within a few steps.
const SMALL: &str = "--samples 24 --sketch-size 8 --buckets 4 --topn 2";
const OPTIONS: [&str; 7] = ["", "", SMALL, SMALL, "--profile tidb", "--no-keep-sample", "--stats-version 1"];

/// What the commands so far have told the store, and so what a fresh analyze must be told.
#[derive(Clone, Debug, Default)]
struct Told {
    schema: Option<String>,
    /// The columns of `schema`.
    declared: Vec<String>,
    has_null_marker: bool,
    /// `None` for all.
    columns: Option<Vec<String>>,
    indexes: Vec<[String; 2]>,
    has_source: bool,
    /// Whether the store knows how any partition was read, which after a merge it does not.
    has_reading: bool,
}

/// The statistics of the table and of each partition, and the sampled rows by weight.
#[derive(Debug, Default, PartialEq)]
struct Contents {
    names: Vec<String>,
    stats: Vec<(Option<String>, Option<TableStats>)>,
    sample: BTreeMap<(u64, usize), Vec<u8>>,
}

struct Sequence {
    dice: Dice,
    world: World,
    directory: Workdir,
    options: &'static str,
    /// `None` while the store has no table.
    told: Option<Told>,
    story: Vec<String>,
    /// How often each outcome came about.
    tally: BTreeMap<&'static str, u64>,
}

impl Sequence {
    fn run(&self, line: &str) -> Output {
        let program =
            std::env::var_os("TISTAT_COMMAND").unwrap_or(env!("CARGO_BIN_EXE_tistat-under-test").into());
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(self.directory.path("")).env_remove("TISTAT_STORE");
        command.output().unwrap()
    }

    fn contents(&self, store: &str) -> Contents {
        let Ok(store) = Store::open_existing(self.directory.path(store)) else { return Contents::default() };
        let store = store.read().unwrap();
        let Some(schema) = store.table("t").unwrap().map(|record| record.schema) else {
            return Contents::default();
        };
        // A partition that was analyzed before a column was added has no place for that column.
        let padded = |mut stats: TableStats| {
            stats.columns.resize(schema.columns().len(), None);
            stats.indexes.resize(schema.indexes().len(), None);
            stats
        };
        let scopes = store.partitions("t").unwrap().into_iter().map(|record| Some(record.name)).chain([None]);
        let mut sample = BTreeMap::new();
        if let Some(kept) = store.sample("t").unwrap() {
            for (&offset, cells) in kept.columns.iter().zip(kept.rows.columns()) {
                sample.extend(
                    kept.rows
                        .weights()
                        .iter()
                        .zip(cells.iter())
                        .map(|(&weight, cell)| ((weight, offset), cell.to_vec())),
                );
            }
        }
        Contents {
            names: schema.to_string().lines().map(Into::into).collect(),
            stats: scopes
                .map(|name| (name.clone(), store.stats("t", name.as_deref()).unwrap().map(padded)))
                .collect(),
            sample,
        }
    }

    /// The flags that read the source as `told`.
    fn reading(&self, told: &Told, schema_file: &str) -> String {
        told.schema.iter().for_each(|schema| self.directory.write(schema_file, schema));
        let schema = told.schema.as_ref().map(|_| format!("--schema {schema_file}")).unwrap_or_default();
        format!("--header {schema} {}", if told.has_null_marker { "--null -" } else { "" })
    }

    /// `None` if even a fresh analyze fails, as when the files no longer fit the schema.
    fn fresh(&self, told: &Told) -> Option<Contents> {
        let existing = if told.schema.is_some() { told.declared.clone() } else { self.world.column_names() };
        let exists = |name: &&String| existing.contains(name);
        let mut line = format!(
            "analyze {} {} {} --store fresh.db",
            self.world.input(),
            self.reading(told, "fresh.sql"),
            self.options
        );
        if let Some(columns) = &told.columns {
            line += &format!(
                " --columns {}",
                columns.iter().filter(exists).cloned().collect::<Vec<_>>().join(",")
            );
        }
        for members in told.indexes.iter().filter(|members| members.iter().all(|name| exists(&name))) {
            line += &format!(" --index {}", members.join(","));
        }
        let _ = std::fs::remove_file(self.directory.path("fresh.db"));
        self.run(&line).status.success().then(|| self.contents("fresh.db"))
    }

    /// An analyze that fails at its last partition, and leaves the others for `--resume`.
    fn fail_late(&self, told: &Told) {
        let (Some(schema), Shape::Hive, "") = (&told.schema, &self.world.shape, self.options) else { return };
        let names = self.world.column_names();
        self.directory
            .write("t/k=99/a.csv", format!("{}\n{}\n", names.join(","), vec!["x"; names.len()].join(",")));
        let format = CsvFormat::default().header(true);
        let source = Source::new([self.directory.path("t")]).csv(if told.has_null_marker {
            format.null("-")
        } else {
            format
        });
        let analysis = Analysis::new(source.schema_sql(schema).unwrap()).options(Options::default());
        let analysis = analysis.execution(Execution::default().threads(1)).checkpoint_after(Duration::ZERO);
        let store = Store::open(self.directory.path("tistat.db")).unwrap();
        if schema.matches(" INT").count() > 1 {
            analysis.run(&store).unwrap_err();
        }
        std::fs::remove_dir_all(self.directory.path("t/k=99")).unwrap();
    }

    /// A random command, and what the store will have been told if it succeeds.
    fn command(&mut self) -> (String, Option<Told>) {
        let (names, partitions) = (self.world.column_names(), self.world.partition_names());
        let schema = self.world.has_schema.then(|| self.world.schema());
        let whole = Told {
            schema,
            declared: names.clone(),
            has_null_marker: self.dice.one_in(2),
            has_source: true,
            has_reading: true,
            ..Told::default()
        };
        let first = self.dice.below(names.len());
        let index = [names[first].clone(), names[(first + 1) % names.len()].clone()];
        let (input, options) = (self.world.input(), self.options);

        // A partial analyze either reads as the last one did, or says how.
        let (mut partial, mut reading) = (whole.clone(), self.reading(&whole, "t.sql"));
        if let Some(told) = self.told.clone() {
            partial = Told {
                has_null_marker: whole.has_null_marker || (told.has_null_marker && told.has_reading),
                has_source: told.has_source,
                ..whole.clone()
            };
            (partial.columns, partial.indexes) = (told.columns.clone(), told.indexes.clone());
            if told.has_source && !self.dice.one_in(3) {
                (partial, reading) = (told, String::new());
            }
        }
        match self.dice.below(14) {
            0..=2 if !partitions.is_empty() => (
                format!("analyze {input} {reading} {options} --partition {}", self.dice.pick(&partitions)),
                Some(partial),
            ),
            3..=5 => {
                let mut line = format!("analyze {input} {reading} {options} --columns {}", names[first]);
                if self.told.is_none() {
                    partial.columns = Some(Vec::new());
                }
                partial.columns.iter_mut().for_each(|columns| columns.push(names[first].clone()));
                if self.dice.one_in(3) {
                    line += &format!(" --index {}", index.join(","));
                    partial.indexes.push(index);
                }
                (line, Some(Told { has_source: true, ..partial }))
            }
            6..=8 if self.told.is_some() => ("refresh".into(), self.told.clone()),
            9 if !partitions.is_empty() && self.told.is_some() => {
                (format!("drop t --partition {}", self.dice.pick(&partitions)), self.told.clone())
            }
            10 => {
                self.run(&format!(
                    "collect {input} {} {options} --shard 1/1 -o t.part",
                    self.reading(&whole, "t.sql")
                ));
                ("merge t.part".into(), Some(Told { has_source: false, has_reading: false, ..whole }))
            }
            11 => {
                self.fail_late(&whole);
                self.change();
                let whole = Told {
                    schema: self.world.has_schema.then(|| self.world.schema()),
                    declared: self.world.column_names(),
                    ..whole
                };
                (format!("analyze {input} {} {options} --resume", self.reading(&whole, "t.sql")), Some(whole))
            }
            12 if self.told.is_some() && self.dice.one_in(3) => ("drop t".into(), None),
            _ => {
                let indexes = if self.dice.one_in(2) { vec![index] } else { Vec::new() };
                let flags: String =
                    indexes.iter().map(|members| format!("--index {}", members.join(","))).collect();
                (
                    format!("analyze {input} {} {options} {flags}", self.reading(&whole, "t.sql")),
                    Some(Told { indexes, ..whole }),
                )
            }
        }
    }

    fn change(&mut self) {
        self.story.push(self.world.change(&mut self.dice));
        self.world.write(&self.directory);
    }

    /// Runs one command, and returns which of the allowed outcomes it had.
    fn step(&mut self) -> Result<&'static str, String> {
        while self.dice.one_in(2) {
            self.change();
        }
        let (line, told) = self.command();
        let (before, output) = (self.contents("tistat.db"), self.run(&line));
        let _ = std::fs::remove_file(self.directory.path("t.part"));
        let (after, said) =
            (self.contents("tistat.db"), String::from_utf8_lossy(&output.stderr).into_owned());
        self.story.push(format!("$ {line}\n{said}"));
        let must_renew = line == "refresh" && told.as_ref().is_some_and(|told| told.has_source);
        if !output.status.success() {
            return match output.status.code() {
                _ if after != before => Err("a refusal changed the store".into()),
                _ if must_renew && told.is_some_and(|told| self.fresh(&told).is_some()) => {
                    Err("the refresh failed".into())
                }
                Some(1 | 2) => Ok("refused"),
                _ => Err("the command crashed".into()),
            };
        }
        self.told = told;
        let Some(told) = &self.told else { return Ok("dropped") };
        let survey: Value = serde_json::from_slice(&self.run("refresh --dry-run --json").stdout).unwrap();
        if survey["fresh"] != serde_json::json!(["t"]) && !line.starts_with("merge") {
            return if must_renew { Err(format!("the refresh left {survey}")) } else { Ok("stale") };
        }
        let expected = self.fresh(told).ok_or("the store is called fresh, but its source cannot be read")?;
        // The kept samples differ in how many spare rows they hold.
        let is_odd = |(cell, value): (&(u64, usize), &Vec<u8>)| {
            expected.sample.get(cell).is_some_and(|right| right != value)
        };
        match after.stats.iter().zip(&expected.stats).find(|(found, right)| found != right) {
            _ if after.names != expected.names => {
                Err(format!("the schema is {:?}, not {:?}", after.names, expected.names))
            }
            Some(((name, _), _)) => Err(format!("the statistics of {name:?} differ from a fresh analyze")),
            None if after.stats.len() != expected.stats.len() => {
                Err("the partitions differ from a fresh analyze".into())
            }
            None if after.sample.iter().any(is_odd) => Err("the sample differs from a fresh analyze".into()),
            None if said.contains("resuming") && !said.contains("resuming: 0 ") => Ok("fresh after resuming"),
            None if line.starts_with("analyze")
                && (line.contains("--partition") || line.contains("--columns")) =>
            {
                Ok("fresh after a partial analyze")
            }
            None => Ok(if must_renew { "fresh after a refresh" } else { "fresh" }),
        }
    }
}

/// The tally of a sequence, or its story up to the step that went wrong.
fn play(seed: u64) -> Result<BTreeMap<&'static str, u64>, String> {
    let mut dice = Dice(seed << 32);
    let (world, options) = (World::new(&mut dice), dice.pick(&OPTIONS));
    let (told, story, tally) = Default::default();
    let mut sequence = Sequence { dice, world, directory: Workdir::new(), options, told, story, tally };
    sequence.change();
    for _ in 0..STEPS {
        match sequence.step() {
            Ok(outcome) => *sequence.tally.entry(outcome).or_default() += 1,
            Err(problem) => return Err(format!("sequence {seed}: {problem}\n{}", sequence.story.join("\n"))),
        }
    }
    Ok(sequence.tally)
}

#[test]
#[ignore = "takes some seconds"]
fn every_sequence_leaves_the_store_fresh_or_says_what_is_not() {
    let wanted = std::env::var("TISTAT_SEQUENCES").unwrap_or("50".into());
    let (first, end) = wanted.split_once("..").unwrap_or(("0", &wanted));
    let seeds = first.parse::<u64>().unwrap()..end.parse().unwrap();
    let (mut tally, mut failures) = (BTreeMap::<_, u64>::new(), Vec::new());
    for seed in seeds.clone() {
        match play(seed) {
            Ok(outcomes) => {
                outcomes.into_iter().for_each(|(outcome, count)| *tally.entry(outcome).or_default() += count)
            }
            Err(story) => failures.push(story),
        }
    }
    println!("{tally:?}");
    let headlines: Vec<&str> = failures.iter().filter_map(|story| story.lines().next()).collect();
    assert!(failures.is_empty(), "{} sequences failed: {headlines:#?}\n{}", failures.len(), failures[0]);
    if seeds.count() >= 50 {
        for outcome in ["refused", "stale", "fresh after a refresh", "fresh after a partial analyze"] {
            assert!(tally.contains_key(outcome), "no step ended as {outcome}");
        }
    }
}
