//! Asks every region of a key range, with bounded concurrency, until each key is merged once.
//!
//! Counts add up on merging, so a key that was merged twice would be counted twice. Requests may
//! overlap, since one that timed out can still be answered, and a reply may come more than once. So
//! the [`Ledger`] alone decides: data is merged only if none of its keys has been.
//!
//! Invariant: each key that is not merged is in the queue, in an awaited request, or in a backoff.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use cpu_time::ThreadTime;
use region_worker::WorkerError;
use stats_proto::coprocessor::KeyRange;
use stats_proto::{Bytes, Message};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::task::JoinSet;
use transport::{Reply, Route, Transport};

use crate::scan::batches;
use crate::scan::envelope::{self, RegionReply};
use crate::scan::ledger::Ledger;
use crate::scan::retry::{Failure, Kind, Spent};
use crate::{Metrics, RootError, RootOptions, Target};

/// What all partitions of a run share.
pub(crate) struct Shared {
    pub(crate) transport: Arc<dyn Transport>,
    pub(crate) options: RootOptions,
    /// One permit per request. It is held until the reply is merged, which bounds memory too.
    permits: Arc<Semaphore>,
    metrics: Mutex<Metrics>,
    warnings: Mutex<BTreeSet<String>>,
}

impl Shared {
    pub(crate) fn new(transport: Arc<dyn Transport>, options: RootOptions) -> Self {
        let permits = Arc::new(Semaphore::new(options.concurrency));
        Self { transport, options, permits, metrics: Mutex::default(), warnings: Mutex::default() }
    }

    /// Tells the user of something that was not done as asked. Each text is kept once.
    pub(crate) fn warn(&self, warning: String) {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).insert(warning);
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }

    pub(crate) fn record<T>(&self, update: impl FnOnce(&mut Metrics) -> T) -> T {
        update(&mut self.metrics.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// Makes the requests of one scan and merges its replies.
pub(crate) trait Gather: Send {
    /// Whether one reply may cover several regions that are not neighbours.
    const BATCHES: bool;

    /// Whether the scan is over rows whose record keys hold an integer.
    fn has_integer_handles(&self) -> bool;

    /// Called before the first request, with the number of regions that will be asked.
    fn start(&mut self, _regions: usize) {}

    /// The encoded `AnalyzeReq` to send next. `keys` is the range of the request's first region.
    fn request(&self, keys: &KeyRange) -> Bytes;

    /// Merges the reply to the request `asked`. `keys` is the range of its first region. If this fails,
    /// it must leave everything unchanged.
    fn merge(&mut self, keys: &KeyRange, asked: &Bytes, data: Bytes) -> Result<(), WorkerError>;
}

/// Held by the partition whose turn it is to send. Dropping it lets the next one start, so that few
/// partitions are open at a time.
pub(crate) type Turn = Option<oneshot::Sender<()>>;

/// Regions of one store that are asked together. The first is the request's own.
struct Task {
    routes: Vec<Route>,
    spent: Spent,
    /// The `AnalyzeReq`, once it has been sent.
    asked: Bytes,
}

impl Task {
    fn new(routes: Vec<Route>, spent: Spent) -> Self {
        Self { routes, spent, asked: Bytes::new() }
    }
}

/// What happens to a scan. Requests go by their number.
enum Event {
    Replied(u64, Arc<Task>, Reply),
    TimedOut(u64, Arc<Task>, Duration),
    /// No further reply can come.
    Ended(u64, Arc<Task>),
    /// These keys have waited out their backoff.
    Due(Vec<(KeyRange, Spent)>),
}

struct Scan<'a, G> {
    shared: &'a Shared,
    target: &'a Target,
    gather: &'a mut G,
    ledger: Ledger,
    queue: VecDeque<Task>,
    sent: u64,
    /// The requests that have neither been answered nor timed out.
    awaited: BTreeMap<u64, OwnedSemaphorePermit>,
    /// Exchanges and backoffs. They end with the scan.
    running: JoinSet<()>,
    events: UnboundedSender<Event>,
}

/// Feeds `gather` one reply for each part of `ranges`, which do not overlap. No reply spans two of them
/// unless stores merge batches.
pub(crate) async fn fan_out<G: Gather>(
    shared: &Shared,
    target: &Target,
    ranges: &[KeyRange],
    gather: &mut G,
    mut turn: Turn,
) -> Result<(), RootError> {
    let (events, mut inbox) = unbounded_channel();
    let mut scan = Scan {
        shared,
        target,
        gather,
        ledger: Ledger::default(),
        queue: VecDeque::new(),
        sent: 0,
        awaited: BTreeMap::new(),
        running: JoinSet::new(),
        events,
    };
    let mut routes = Vec::new();
    for range in ranges {
        routes.extend(scan.locate(range, Spent::default()).await?);
    }
    scan.gather.start(routes.len().max(1));
    let batches = batches::plan(&*shared.transport, &shared.options, target, routes, G::BATCHES).into_iter();
    scan.queue = batches.map(|routes| Task::new(routes, Spent::default())).collect();
    let mut open = ranges.iter().peekable();
    loop {
        while open.next_if(|range| scan.ledger.covers(range)).is_some() {}
        if open.peek().is_none() {
            return Ok(());
        }
        tokio::select! {
            // Replies are handled first, because they raise the cut-offs that the next request carries.
            biased;
            Some(event) = inbox.recv() => scan.handle(event).await?,
            Some(joined) = scan.running.join_next() => joined.map_err(|error| RootError::Threads(error.to_string()))?,
            Ok(permit) = Arc::clone(&shared.permits).acquire_owned(), if !scan.queue.is_empty() => scan.send(permit),
        }
        if scan.queue.is_empty() {
            drop(turn.take());
        }
    }
}

impl<G: Gather> Scan<'_, G> {
    /// The routes to `range`. If they cannot be found, or do not cover it exactly, there are none, and it is
    /// tried later.
    async fn locate(&mut self, range: &KeyRange, spent: Spent) -> Result<Vec<Route>, RootError> {
        let routes = match self.shared.transport.look_up(range).await {
            Ok(routes) => routes,
            Err(error) => {
                return self.back_off(vec![(range, error.into())], spent, None).map(|()| Vec::new());
            }
        };
        let follow = |reached, route: &'_ Route| {
            (reached == route.range.start && route.range.start < route.range.end)
                .then(|| route.range.end.clone())
        };
        if routes.iter().try_fold(range.start.clone(), follow).is_some_and(|reached| reached == range.end) {
            return Ok(routes);
        }
        let failure = Failure::new(Kind::Transient, "the known regions do not cover these keys");
        self.back_off(vec![(range, failure)], spent, None)?;
        Ok(Vec::new())
    }

    fn send(&mut self, permit: OwnedSemaphorePermit) {
        // A late reply may have made a retry needless.
        let Some(mut task) = self.queue.pop_front().filter(|task| !self.is_done(task)) else { return };
        task.asked = self.gather.request(&task.routes[0].range);
        let request = envelope::request(&task.routes, task.asked.clone(), self.gather.has_integer_handles());
        let request = Bytes::from(request.encode_to_vec());
        self.shared.record(|metrics| {
            metrics.requests += 1;
            metrics.bytes_sent += request.len() as u64;
        });
        self.sent += 1;
        self.awaited.insert(self.sent, permit);

        // Sending an event fails only once the scan is over.
        let (number, task, events) = (self.sent, Arc::new(task), self.events.clone());
        let deliver = {
            let (task, events) = (Arc::clone(&task), events.clone());
            move |reply| drop(events.send(Event::Replied(number, Arc::clone(&task), reply)))
        };
        let mut exchange = self.shared.transport.send(task.routes[0].store, request, Box::new(deliver));
        let timeout = self.shared.options.retry.timeout;
        self.running.spawn(async move {
            match timeout {
                None => exchange.await,
                Some(timeout) => {
                    if transport::clock::timeout(timeout, &mut exchange).await.is_none() {
                        drop(events.send(Event::TimedOut(number, Arc::clone(&task), timeout)));
                        // The store may only be slow, and then this reply is the first to come.
                        exchange.await;
                    }
                }
            }
            drop(events.send(Event::Ended(number, task)));
        });
    }

    async fn handle(&mut self, event: Event) -> Result<(), RootError> {
        self.shared.options.cancel.check()?;
        match event {
            Event::Replied(number, task, reply) => self.receive(number, &task, reply),
            Event::TimedOut(number, task, timeout) => {
                self.shared
                    .record(|metrics| metrics.timeouts += u64::from(self.awaited.contains_key(&number)));
                self.stop_waiting(number, &task, &format!("did not reply within {timeout:.0?}"))
            }
            Event::Ended(number, task) => self.stop_waiting(number, &task, "hung up without a reply"),
            Event::Due(ranges) => {
                for (range, spent) in ranges {
                    for route in self.locate(&range, spent).await?.into_iter().rev() {
                        self.queue.push_front(Task::new(vec![route], spent));
                    }
                }
                Ok(())
            }
        }
    }

    /// Asks again for the keys of a request, if it is still awaited.
    fn stop_waiting(&mut self, number: u64, task: &Task, what: &str) -> Result<(), RootError> {
        let Some(permit) = self.awaited.remove(&number) else { return Ok(()) };
        let failure = Failure::new(Kind::Transient, format!("store {} {what}", task.routes[0].store));
        let failed = task.routes.iter().map(|route| (&route.range, failure.clone())).collect();
        self.back_off(failed, task.spent, Some(permit))
    }

    fn receive(&mut self, number: u64, task: &Task, reply: Reply) -> Result<(), RootError> {
        let (started, size) = (ThreadTime::now(), reply.as_ref().map_or(0, Bytes::len));
        let permit = self.awaited.remove(&number);
        let is_needed = permit.is_some() && !self.is_done(task);
        let (mut merged, mut failed) = (0, Vec::new());
        for RegionReply { routes, data } in envelope::parts(&task.routes, reply) {
            match data.and_then(|data| self.merge(&routes, &task.asked, data)) {
                Ok(()) => merged += routes.len() as u64,
                Err(failure) => failed.extend(routes.iter().map(|route| (&route.range, failure.clone()))),
            }
        }
        self.shared.record(|metrics| {
            metrics.regions += merged;
            metrics.ignored_replies += u64::from(!is_needed && merged == 0);
            metrics.rejected_replies +=
                u64::from(is_needed && failed.iter().any(|(_, failure)| failure.is_bad_reply()));
            metrics.bytes_received += size as u64;
            metrics.merge_time += started.elapsed();
        });
        // The keys of a request that is no longer awaited have been asked for again already.
        if is_needed { self.back_off(failed, task.spent, permit) } else { Ok(()) }
    }

    fn merge(&mut self, routes: &[&Route], asked: &Bytes, data: Bytes) -> Result<(), Failure> {
        let is_repeat = routes.iter().any(|route| self.ledger.overlaps(&route.range));
        if is_repeat && self.shared.options.retry.suppress_duplicates {
            return Err(Failure::new(Kind::Transient, "the reply covers keys that were counted already"));
        }
        self.gather
            .merge(&routes[0].range, asked, data)
            .map_err(|error| Failure::new(Kind::Invalid, error))?;
        routes.iter().for_each(|route| self.ledger.insert(&route.range));
        Ok(())
    }

    /// Schedules a retry for the keys of `failed` that are not merged yet, or gives up. The permit is
    /// held during the backoff, so that a cluster in trouble gets fewer requests.
    fn back_off(
        &mut self,
        failed: Vec<(&KeyRange, Failure)>,
        spent: Spent,
        permit: Option<OwnedSemaphorePermit>,
    ) -> Result<(), RootError> {
        let (options, mut due, mut wait) = (&self.shared.options, Vec::new(), Duration::ZERO);
        for (range, failure) in failed {
            let spent = spent.after(&failure);
            for range in self.ledger.missing(range) {
                let Some(backoff) = options.retry.backoff(spent, &failure) else {
                    let (place, cause) = (self.target.describe(&range), failure.cause);
                    return Err(match failure.kind {
                        Kind::Permanent if options.workers_name_places => RootError::Worker { place, cause },
                        Kind::Permanent | Kind::Unusable => RootError::Refused { place, cause },
                        _ => RootError::Exhausted { place, tries: spent.tries, cause },
                    });
                };
                tracing::debug!(
                    tries = spent.tries,
                    cause = failure.cause,
                    "asking again for {}",
                    self.target.describe(&range)
                );
                wait = wait.max(backoff);
                due.push((range, spent));
            }
        }
        if !due.is_empty() {
            self.shared.record(|metrics| metrics.retries += due.len() as u64);
            let events = self.events.clone();
            self.running.spawn(async move {
                transport::clock::sleep(wait).await;
                drop((events.send(Event::Due(due)), permit));
            });
        }
        Ok(())
    }

    fn is_done(&self, task: &Task) -> bool {
        task.routes.iter().all(|route| self.ledger.covers(&route.range))
    }
}
