//! One request's state, for hosts that drive the scan themselves.

use std::sync::Arc;

use stats_proto::coprocessor::Request;
use stats_proto::{Bytes, REQUEST_TYPE_ANALYZE};

use crate::full_sampling::FullSampling;
use crate::version1::{Columns, KeyScan};
use crate::wire::{self, Encoded, ReplyForm, Task};
use crate::{Batch, RowDecoder, ScanSpec, Usage, WorkerError};

/// Answers one request from the batches that it is given. It is `Send` and borrows nothing, so it
/// can live across `await` points, and dropping it frees everything.
#[derive(Debug)]
pub struct Collector {
    job: Job,
    /// The job's scan, held apart so that a decoder can read it while the job changes.
    spec: Arc<ScanSpec>,
}

#[derive(Debug)]
enum Job {
    Rows(Box<FullSampling>, ReplyForm),
    Columns(Box<Columns>),
    Keys(Box<KeyScan>),
}

impl Collector {
    /// Checks `request` and prepares to answer it.
    pub fn new(request: &Request) -> Result<Self, WorkerError> {
        if request.tp != REQUEST_TYPE_ANALYZE {
            return Err(WorkerError::Request(format!("type {} is not ANALYZE", request.tp)));
        }
        Self::from_parts(&request.data, request.ranges.iter().map(|range| (&range.start[..], &range.end[..])))
    }

    /// [`new`](Self::new) for a host that has taken the request apart: the bytes of its `AnalyzeReq`, and
    /// the start and end of each of its ranges.
    pub fn from_parts<'a>(
        analyze_req: &[u8],
        ranges: impl IntoIterator<Item = (&'a [u8], &'a [u8])>,
    ) -> Result<Self, WorkerError> {
        let job = match wire::read_request(analyze_req, ranges.into_iter().collect())? {
            Task::Rows(plan, form) => Job::Rows(FullSampling::new(plan).into(), form),
            Task::Columns(plan) => Job::Columns(Columns::new(plan).into()),
            Task::Keys(plan, kind) => Job::Keys(KeyScan::new(plan, kind).into()),
        };
        let spec = match &job {
            Job::Rows(job, _) => job.scan_spec(),
            Job::Columns(job) => job.scan_spec(),
            Job::Keys(_) => ScanSpec::new(Vec::new()),
        };
        Ok(Self { job, spec: spec.into() })
    }

    /// Whether the request is over keys, which go to [`push_keys`](Self::push_keys), instead of rows.
    pub fn wants_keys(&self) -> bool {
        matches!(self.job, Job::Keys(_))
    }

    /// The columns and rows that batches must hold. A request over keys has no column.
    pub fn spec(&self) -> &ScanSpec {
        &self.spec
    }

    /// Takes in the (key, value) pairs that a range scanner yields, whatever the request is over. A few
    /// hundred to a few thousand at a time are fastest. After an error, drop the collector.
    pub fn push_pairs(&mut self, pairs: &[(&[u8], &[u8])]) -> Result<(), WorkerError> {
        if self.wants_keys() {
            return self.push_keys(&pairs.iter().map(|(key, _)| *key).collect::<Vec<_>>());
        }
        RowDecoder::new(&Arc::clone(&self.spec)).decode(pairs, &mut |batch| self.push(batch))
    }

    /// Takes in one batch. After an error, drop the collector.
    pub fn push(&mut self, batch: &Batch<'_>) -> Result<(), WorkerError> {
        let expected = self.spec().columns();
        if batch.columns().len() != expected.len() || u32::try_from(batch.handles().len()).is_err() {
            return Err(WorkerError::Batch(format!(
                "expected {} columns of under 2^32 rows",
                expected.len()
            )));
        }
        for (column, spec) in batch.columns().iter().zip(expected) {
            column.check(batch.handles().len(), &spec.sql_type)?;
        }
        match &mut self.job {
            Job::Rows(job, _) => job.push(batch),
            Job::Columns(job) => job.push(batch),
            Job::Keys(_) => Err(WorkerError::Batch("it holds rows, but the request is over keys".into())),
        }
    }

    /// Takes in whole index or record keys, which ascend from call to call. After an error, drop the collector.
    pub fn push_keys(&mut self, keys: &[&[u8]]) -> Result<(), WorkerError> {
        match &mut self.job {
            Job::Keys(job) => job.push(keys),
            _ => Err(WorkerError::Batch("it holds keys, but the request is over rows".into())),
        }
    }

    /// The cost so far.
    pub fn usage(&self) -> Usage {
        match &self.job {
            Job::Rows(job, _) => job.usage(),
            Job::Columns(job) => job.usage(),
            Job::Keys(job) => job.usage(),
        }
    }

    /// The encoded reply, for the `data` field of the response.
    pub fn finish(self) -> Result<Bytes, WorkerError> {
        self.encode_reply().map(Encoded::into_bytes)
    }

    pub(crate) fn encode_reply(self) -> Result<Encoded, WorkerError> {
        Ok(match self.job {
            Job::Rows(job, form) => wire::write_sampling_reply(job.finish()?, form),
            Job::Columns(job) => wire::write_columns_reply(job.finish()).into(),
            Job::Keys(job) => wire::write_index_reply(job.finish()).into(),
        })
    }
}
