//! A request that cannot be answered must get `other_error`. It must cause no panic and no retry, and above
//! all return no data.

use std::sync::Arc;

use datum::TableSchema;
use region_worker::{BatchSink, RegionSource, ScanSpec, WorkerError};
use sources::{Partition, SourceError, Table};
use stats_proto::coprocessor::{KeyRange, Request};
use stats_proto::tipb::AnalyzeType;

use super::probe::{Probe, Question, TEXT, respond};
use super::{Checks, Verdict};

pub(super) const CHECKS: Checks = &[
    ("bad requests", |probe| {
        let cut_off = probe.typed("a request that is cut off");
        let request = cut_off.request();
        refuses(probe, &cut_off, Request { data: request.data.slice(..request.data.len() - 1), ..request })?;
        let foreign = vec![KeyRange { start: "xxx".into(), end: "zzz".into() }];
        let unknown_collation = probe
            .typed("an unknown collation")
            .with(|request| request.columns_info[TEXT as usize].collation = Some(-9999));
        refuses_all(
            probe,
            [
                Question { ranges: foreign, ..probe.typed("a range outside any table") },
                probe.typed("a range that ends before it starts").with_handles(&[(9, 3)]),
                probe.typed("a request without columns").with(|request| request.columns_info.clear()),
                unknown_collation,
            ],
        )
    }),
    ("failing scans", |probe| {
        let table: Arc<dyn Table> = Arc::new(Failing(Arc::clone(&probe.fixtures.typed)));
        refuses_all(probe, [Question::of(&table, "a scan that fails after some rows")])
    }),
];

pub(super) const EXTENSIONS: Checks = &[("requests that make TiKV panic", |probe| {
    let retired = probe.typed("TypeSampleIndex").with_type(AnalyzeType::TypeSampleIndex);
    refuses_all(probe, [retired, probe.typed("a group with an unknown column").with_group(&[99], &[])])
})];

fn refuses_all(probe: &Probe<'_>, questions: impl IntoIterator<Item = Question>) -> Verdict {
    questions.into_iter().try_for_each(|question| refuses(probe, &question, question.request()))
}

fn refuses(probe: &Probe<'_>, question: &Question, request: Request) -> Verdict {
    let cause = match respond(probe.worker, &request, &*question.table) {
        Ok(response) if response.region_error.is_some() || response.locked.is_some() => {
            "the worker asks for a retry".into()
        }
        Ok(response) if response.other_error.is_empty() => "the response has no `other_error`".into(),
        Ok(_) => return Ok(()),
        Err(cause) => cause,
    };
    Err(format!("given {}, {cause}", question.about))
}

/// A table whose scans fail after their first batch.
struct Failing(Arc<dyn Table>);

impl RegionSource for Failing {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.0.scan(range, spec, &mut |batch| {
            sink(batch).and(Err(WorkerError::Source("a row is damaged".into())))
        })
    }
}

impl Table for Failing {
    fn schema(&self) -> &TableSchema {
        self.0.schema()
    }

    fn partitions(&self) -> &[Partition] {
        self.0.partitions()
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.0.split(partition, regions)
    }
}
