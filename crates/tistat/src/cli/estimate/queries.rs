//! `tistat estimate --query` and `--queries`.

use estimator::{Query, QueryEstimate, QueryStep};
use serde::Serialize;

use super::{Arguments, CONDITION_WIDTH};
use crate::Error;
use crate::cli::input::{in_file, read_text};
use crate::cli::text::{self, count, shortened};
use crate::cli::{Context, output};
use crate::estimate::evaluate::{content_lines, on_query_line};
use crate::estimate::queries::Batch;

#[derive(Serialize)]
struct Answers {
    estimates: Vec<Answer>,
}

#[derive(Serialize)]
struct Answer {
    query: String,
    rows: u64,
    notes: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    steps: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    operation: &'static str,
    tables: Vec<String>,
    rows: u64,
    detail: String,
}

pub(super) fn run(arguments: &Arguments, context: &Context) -> Result<(), Error> {
    let file = arguments.queries.as_deref().map(read_text).transpose()?;
    let (lines, texts): (Vec<usize>, Vec<&str>) = match &file {
        Some(text) => content_lines(text).unzip(),
        None => arguments.query.iter().map(|text| (1, text.as_str())).unzip(),
    };
    let placed = |at: usize, error| match &arguments.queries {
        Some(path) => in_file(path, &on_query_line(lines[at], error)),
        None => error,
    };
    let batch = Batch::load(&context.existing_store()?, &texts, &arguments.time_zone, placed)?;
    let ask = if arguments.explain { Query::explain } else { Query::estimate };
    let mut estimates = Vec::new();
    for (at, query) in batch.queries().enumerate() {
        let estimate = ask(&query, arguments.estimator.method()).map_err(|error| placed(at, error.into()))?;
        let place = if file.is_some() { format!("line {}: ", lines[at]) } else { String::new() };
        estimate.notes().iter().for_each(|note| output::message("note", &format!("{place}{note}")));
        estimates.push(Answer::new(texts[at], &estimate));
    }
    if estimates.is_empty() {
        output::message("warning", "the file holds no query");
    }
    let answers = Answers { estimates };
    context.output.result(&answers, || answers.estimates.iter().map(Answer::render).collect())
}

impl Answer {
    fn new(query: &str, estimate: &QueryEstimate) -> Self {
        let step = |step: &QueryStep| Step {
            operation: step.operation,
            tables: step.tables.clone(),
            rows: step.count(),
            detail: step.detail.clone(),
        };
        Self {
            query: query.into(),
            rows: estimate.count(),
            notes: estimate.notes().to_vec(),
            steps: estimate.steps().iter().map(step).collect(),
        }
    }

    fn render(&self) -> String {
        if self.steps.is_empty() {
            return format!("{}\n", self.rows);
        }
        let steps = self.steps.iter().map(|step| {
            [
                step.operation.into(),
                step.tables.join(", "),
                count(step.rows),
                shortened(&step.detail, CONDITION_WIDTH),
            ]
        });
        format!("{}\n{}\n", self.rows, text::table(["step", "tables", ">rows", "detail"], steps))
    }
}
