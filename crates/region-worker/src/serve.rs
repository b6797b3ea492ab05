//! The worker's entry point.

use stats_proto::coprocessor::{RegionError, Request, Response, ServerIsBusy};
use stats_proto::{Bytes, Message};

use crate::wire::Encoded;
use crate::{Collector, Interrupt, RegionSource, Usage, WorkerError};

/// Answers an encoded `coprocessor.Request` with an encoded `coprocessor.Response`.
///
/// Failures are reported inside the response, as TiKV does. Checking the region's id and epoch is
/// left to the store that holds the region.
pub fn handle_request(request: &[u8], source: &dyn RegionSource) -> Bytes {
    handle_request_with(request, source, &mut |_| Ok(()))
}

/// [`handle_request`], calling `checkpoint` before each range and after each batch. It may account,
/// sleep, or stop the scan.
pub fn handle_request_with(
    request: &[u8],
    source: &dyn RegionSource,
    checkpoint: &mut dyn FnMut(Usage) -> Result<(), Interrupt>,
) -> Bytes {
    match scan(request, source, checkpoint) {
        Ok(reply) => reply.into_response().into_bytes(),
        Err(error) => response(Err(error)).encode_to_vec().into(),
    }
}

/// The response for what [`Collector::finish`] returned, or for the error that ended the scan.
pub fn response(outcome: Result<Bytes, WorkerError>) -> Response {
    match outcome {
        Ok(data) => Response { data, ..Default::default() },
        Err(WorkerError::Interrupted(cause @ (Interrupt::Deadline | Interrupt::Quota))) => {
            let server_is_busy = Some(ServerIsBusy { reason: cause.to_string(), ..Default::default() });
            let error = RegionError { message: cause.to_string(), server_is_busy, ..Default::default() };
            Response { region_error: Some(error), ..Default::default() }
        }
        Err(error) => Response { other_error: error.to_string(), ..Default::default() },
    }
}

fn scan(
    request: &[u8],
    source: &dyn RegionSource,
    checkpoint: &mut dyn FnMut(Usage) -> Result<(), Interrupt>,
) -> Result<Encoded, WorkerError> {
    let request = Request::decode(request).map_err(|error| WorkerError::Request(error.to_string()))?;
    let mut collector = Collector::new(&request)?;
    let spec = collector.spec().clone();
    for range in &request.ranges {
        checkpoint(collector.usage())?;
        if collector.wants_keys() {
            source.scan_keys(range, &mut |keys| {
                collector.push_keys(keys)?;
                Ok(checkpoint(collector.usage())?)
            })?;
        } else {
            source.scan(range, &spec, &mut |batch| {
                collector.push(batch)?;
                Ok(checkpoint(collector.usage())?)
            })?;
        }
    }
    collector.encode_reply()
}
