//! Stand-ins for what TiKV gives a coprocessor handler, with the same shapes.

use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// A key and its value, or the start and end of a range.
pub(crate) type Pair = (Vec<u8>, Vec<u8>);

/// What TiKV has at hand when it builds a handler. Its protobuf types are not ours.
pub(crate) struct Request {
    pub(crate) analyze_req: Vec<u8>,
    pub(crate) ranges: Vec<Pair>,
}

/// As `RangesScanner`, over pairs in memory.
pub(crate) struct RangesScanner<'a> {
    pairs: Box<dyn Iterator<Item = &'a Pair> + Send + 'a>,
    scanned: usize,
}

impl<'a> RangesScanner<'a> {
    pub(crate) fn new(pairs: &'a [Pair], ranges: &'a [Pair]) -> Self {
        let position = |bound: &Vec<u8>| pairs.partition_point(|(key, _)| key < bound);
        let within = ranges.iter().flat_map(move |(start, end)| &pairs[position(start)..position(end)]);
        Self { pairs: Box::new(within), scanned: 0 }
    }

    /// The next pair, or the storage engine's error. Now and then it lets other requests run.
    pub(crate) async fn next(&mut self) -> Result<Option<Pair>, String> {
        self.scanned += 1;
        if self.scanned.is_multiple_of(1000) {
            reschedule().await;
        }
        Ok(self.pairs.next().cloned())
    }
}

/// As `QuotaLimiter`, for read bandwidth alone.
pub(crate) struct QuotaLimiter {
    pub(crate) bytes_per_second: f64,
}

impl QuotaLimiter {
    /// Waits off the debt of `bytes`, and returns how long that is.
    pub(crate) async fn consume(&self, bytes: usize) -> Duration {
        let (debt, started) = (Duration::from_secs_f64(bytes as f64 / self.bytes_per_second), Instant::now());
        while started.elapsed() < debt {
            reschedule().await;
        }
        debt
    }
}

/// As `MemoryQuota`: the bytes that all running requests hold.
pub(crate) struct MemoryQuota {
    pub(crate) used: AtomicUsize,
    pub(crate) capacity: usize,
}

/// One request's share of a [`MemoryQuota`], which goes back when the request ends or is dropped.
pub(crate) struct Allocation<'a> {
    quota: &'a MemoryQuota,
    bytes: usize,
}

impl MemoryQuota {
    pub(crate) fn allocation(&self) -> Allocation<'_> {
        Allocation { quota: self, bytes: 0 }
    }
}

impl Allocation<'_> {
    /// Returns whether the quota still holds.
    pub(crate) fn resize(&mut self, bytes: usize) -> bool {
        self.quota.used.fetch_sub(std::mem::replace(&mut self.bytes, bytes), Ordering::Relaxed);
        self.quota.used.fetch_add(bytes, Ordering::Relaxed) + bytes <= self.quota.capacity
    }
}

impl Drop for Allocation<'_> {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// Lets the pool run other requests.
async fn reschedule() {
    let mut has_yielded = false;
    let poll = |context: &mut Context<'_>| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut has_yielded, true) { Poll::Ready(()) } else { Poll::Pending }
    };
    std::future::poll_fn(poll).await;
}

/// As the read pool, which takes only futures that are `Send`. After `polls` it drops the future,
/// which is how TiKV cancels a request.
pub(crate) fn run<T>(future: impl Future<Output = T> + Send, polls: usize) -> Option<T> {
    let mut future = pin!(future);
    (0..polls).find_map(|_| match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    })
}
