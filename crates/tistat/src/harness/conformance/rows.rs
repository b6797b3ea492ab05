//! What `TypeFullSampling` says of all rows, sampled or not.

use stats_proto::tipb::{AnalyzeColumnsResp, RowSampleCollector};

use super::probe::{INT, Probe, Question, TEXT, TYPED_ROWS, sorted};
use super::{Checks, Verdict};

pub(super) const CHECKS: Checks = &[
    ("row counts", |probe| each(probe, plain(probe), row_counts)),
    ("NULL counts", |probe| each(probe, plain(probe), null_counts)),
    ("total sizes", |probe| each(probe, plain(probe), total_sizes)),
    ("sketch hashes", |probe| each(probe, plain(probe), sketches)),
    ("sketch masks", |probe| {
        each(
            probe,
            [probe.typed("with sketches of 50").with(|request| request.sketch_size = Some(50))],
            sketches,
        )
    }),
    ("column groups", |probe| {
        let question = probe.typed("with groups").with_group(&[TEXT], &[]).with_group(&[TEXT, INT], &[]);
        each(probe, [question], slots)
    }),
    ("cell encodings", |probe| {
        each(probe, [probe.typed("with an integer key"), clustered(probe), with_row_id(probe)], cells)
    }),
];

type Comparison = fn(&Question, &RowSampleCollector, &RowSampleCollector) -> Verdict;

/// Asks each question of both workers, and has `compare` check the tested worker's reply against ours.
pub(super) fn each(
    probe: &Probe<'_>,
    questions: impl IntoIterator<Item = Question>,
    compare: Comparison,
) -> Verdict {
    questions.into_iter().try_for_each(|question| {
        let (found, expected) = probe.both(&question)?;
        compare(&question, &collector(&question, found)?, &collector(&question, expected)?)
    })
}

pub(super) fn collector(
    question: &Question,
    reply: AnalyzeColumnsResp,
) -> Result<RowSampleCollector, String> {
    reply.row_collector.ok_or_else(|| format!("{}, the reply has no row collector", question.about))
}

/// Requests with small samples, which expose a worker that counts only the sampled rows.
fn plain(probe: &Probe<'_>) -> [Question; 6] {
    let questions = [
        probe.typed("over a whole table"),
        probe.typed("over a part of a table").with_handles(&[(100, 350)]),
        probe.typed("over two ranges").with_handles(&[(-5, 20), (700, 701)]),
        probe.typed("over no rows").with_handles(&[(TYPED_ROWS + 1, i64::MAX)]),
        clustered(probe),
        with_row_id(probe),
    ];
    questions.map(|question| question.with(|request| request.sample_size = Some(10)))
}

fn clustered(probe: &Probe<'_>) -> Question {
    Question::of(&probe.fixtures.clustered, "with a clustered key")
}

fn with_row_id(probe: &Probe<'_>) -> Question {
    Question::of(&probe.fixtures.numbered, "with a hidden key").with_handles(&[(1, 200)])
}

fn row_counts(question: &Question, found: &RowSampleCollector, expected: &RowSampleCollector) -> Verdict {
    question.same("the row count", found.count(), expected.count())
}

fn null_counts(question: &Question, found: &RowSampleCollector, expected: &RowSampleCollector) -> Verdict {
    let name = |slot| format!("the NULL count of {}", question.slot(slot));
    question.same_list(name, &found.null_counts, &expected.null_counts)
}

fn total_sizes(question: &Question, found: &RowSampleCollector, expected: &RowSampleCollector) -> Verdict {
    question.same_list(
        |slot| format!("the size of {}", question.slot(slot)),
        &found.total_size,
        &expected.total_size,
    )
}

pub(super) fn sketches(
    question: &Question,
    found: &RowSampleCollector,
    expected: &RowSampleCollector,
) -> Verdict {
    question.same("the number of sketches", found.fm_sketch.len(), expected.fm_sketch.len())?;
    (0..expected.fm_sketch.len()).try_for_each(|slot| {
        question.same_sketch(&question.slot(slot), found.fm_sketch.get(slot), expected.fm_sketch.get(slot))
    })
}

pub(super) fn slots(
    question: &Question,
    found: &RowSampleCollector,
    expected: &RowSampleCollector,
) -> Verdict {
    [null_counts, total_sizes, sketches].iter().try_for_each(|compare| compare(question, found, expected))
}

/// Compares the sampled rows, in any order.
pub(super) fn cells(
    question: &Question,
    found: &RowSampleCollector,
    expected: &RowSampleCollector,
) -> Verdict {
    question.same("the number of sampled rows", found.samples.len(), expected.samples.len())?;
    let [found, expected] =
        [found, expected].map(|reply| sorted(reply.samples.iter().map(|sampled| &sampled.row)));
    found.into_iter().zip(expected).try_for_each(|(found, expected)| {
        question.same_list(|slot| format!("a cell of {}", question.slot(slot)), found, expected)
    })
}
