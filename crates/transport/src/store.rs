//! What a store does with a request: check its regions, and hand it to the worker.

use std::panic::{AssertUnwindSafe, catch_unwind};

use stats_proto::coprocessor::{
    Context, KeyRange, Request, Response, StoreBatchTask, StoreBatchTaskResponse,
};
use stats_proto::{Bytes, Message};

use crate::regions::Refusal;
use crate::{Reply, TransportError, checksum};

/// The worker inside a store.
pub trait Handler: Send + Sync {
    /// Answers an encoded `coprocessor.Request` with an encoded `coprocessor.Response`. Once
    /// `is_abandoned` returns `true`, nobody will read the answer.
    fn handle(&self, request: &[u8], is_abandoned: &dyn Fn() -> bool) -> Bytes;
}

impl<F: Fn(&[u8], &dyn Fn() -> bool) -> Bytes + Send + Sync> Handler for F {
    fn handle(&self, request: &[u8], is_abandoned: &dyn Fn() -> bool) -> Bytes {
        self(request, is_abandoned)
    }
}

/// Given the region that a request names and the ranges asked of it, says whether they are refused.
type Gate<'a> = dyn Fn(&Context, &[KeyRange]) -> Option<Refusal> + 'a;

/// What a store needs to serve one request.
pub(crate) struct Visit<'a> {
    pub(crate) store: u64,
    pub(crate) handler: &'a dyn Handler,
    /// Whether each region of a batch is answered on its own, as in TiKV. If not, one collector may scan all.
    pub(crate) is_plain: bool,
    pub(crate) refusal: &'a Gate<'a>,
    pub(crate) is_abandoned: &'a dyn Fn() -> bool,
}

impl Visit<'_> {
    /// Answers `request`. A panic of the handler becomes an error.
    pub(crate) fn serve(&self, request: Bytes) -> Reply {
        catch_unwind(AssertUnwindSafe(|| self.answer(request))).map_err(|panic| {
            let text =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            TransportError::Panicked { store: self.store, message: text.unwrap_or("no message").into() }
        })
    }

    fn answer(&self, request: Bytes) -> Bytes {
        let mut request = match Request::decode(request) {
            Ok(request) => request,
            Err(error) => return failure(&error).encode_to_vec().into(),
        };
        let context = request.context.clone().unwrap_or_default();
        let refusal = (self.refusal)(&context, &request.ranges).map(|refusal| {
            let Refusal { region_error, locked, other_error } = refusal;
            Bytes::from(Response { region_error, locked, other_error, ..Default::default() }.encode_to_vec())
        });
        if let Some(refusal) = refusal.clone().filter(|_| !self.is_plain) {
            return refusal;
        }

        let tasks = std::mem::take(&mut request.tasks);
        let batch_responses = tasks.into_iter().map(|task| self.answer_task(task, &mut request)).collect();
        let response =
            refusal.unwrap_or_else(|| self.handler.handle(&request.encode_to_vec(), self.is_abandoned));
        // Two encoded messages end to end decode as their union.
        checksum::extend(response, &Response { batch_responses, ..Default::default() }.encode_to_vec())
    }

    /// Answers one more region of a batch. If merging is allowed, the task's ranges are only added to
    /// those of `request`, so that the root gets one reply for them all.
    fn answer_task(&self, task: StoreBatchTask, request: &mut Request) -> StoreBatchTaskResponse {
        let answer = StoreBatchTaskResponse { task_id: task.task_id, ..Default::default() };
        let (region_id, region_epoch, peer) = (task.region_id, task.region_epoch, task.peer);
        let context =
            Context { region_id, region_epoch, peer, ..request.context.clone().unwrap_or_default() };
        if let Some(Refusal { region_error, locked, other_error }) = (self.refusal)(&context, &task.ranges) {
            return StoreBatchTaskResponse { region_error, locked, other_error, ..answer };
        }
        if !self.is_plain && request.allow_batch_task_data_merge {
            request.ranges.extend(task.ranges);
            return StoreBatchTaskResponse { data_merged_into_response: true, ..answer };
        }
        let alone =
            Request { context: Some(context), ranges: task.ranges, ..request.clone() }.encode_to_vec();
        let Response { data, region_error, locked, other_error, .. } =
            Response::decode(self.handler.handle(&alone, self.is_abandoned))
                .unwrap_or_else(|error| failure(&error));
        StoreBatchTaskResponse { data, region_error, locked, other_error, ..answer }
    }
}

fn failure(error: &stats_proto::DecodeError) -> Response {
    Response { other_error: error.to_string(), ..Default::default() }
}
