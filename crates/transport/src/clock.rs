//! The time of roots and stores: tokio's, unless a root runs on a virtual clock.
//!
//! A virtual clock jumps to the next timer whenever all tasks wait, so hours of timeouts pass at once and
//! in a repeatable order. tokio has such a clock too, but only under its `test-util` feature, which
//! would slow the timers of every program that depends on this crate.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};
use std::time::Duration;

use tokio::time::Instant;

/// The longest wait, 30 years. Longer ones are cut to it so that an `Instant` does not overflow.
const LONGEST_WAIT: Duration = Duration::from_secs(30 * 365 * 24 * 3600);

thread_local! {
    static CURRENT: RefCell<Option<VirtualClock>> = const { RefCell::new(None) };
}

/// The present moment.
pub fn now() -> Instant {
    CURRENT.with_borrow(|clock| clock.as_ref().map_or_else(Instant::now, |clock| clock.state().now))
}

/// Waits for `duration`. A transport that is to run on virtual time must wait through this.
pub async fn sleep(duration: Duration) {
    match CURRENT.with_borrow(Option::clone) {
        Some(clock) => clock.sleep(duration).await,
        None => tokio::time::sleep(duration).await,
    }
}

/// The output of `future`, or `None` if `duration` passes first.
pub async fn timeout<T>(duration: Duration, future: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        output = future => Some(output),
        () = sleep(duration) => None,
    }
}

/// The clock of a runtime with one thread.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct VirtualClock(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    now: Instant,
    /// The timers, ordered by when they end and then by when they were set.
    timers: BTreeMap<(Instant, u64), Waker>,
    timers_set: u64,
}

impl Default for VirtualClock {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(State { now: Instant::now(), timers: BTreeMap::new(), timers_set: 0 })))
    }
}

impl VirtualClock {
    /// Runs `work` with this as the thread's clock.
    pub fn in_charge_of<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<VirtualClock>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
            }
        }
        let _restore = Restore(CURRENT.replace(Some(self.clone())));
        work()
    }

    /// Jumps to the next timer, and wakes its task. Call it when no task can run.
    pub fn advance(&self) {
        let mut state = self.state();
        if let Some(((end, _), waker)) = state.timers.pop_first() {
            state.now = end;
            drop(state);
            waker.wake();
        }
    }

    async fn sleep(&self, duration: Duration) {
        /// Removes the timer of a wait that is given up, so that the clock does not jump to it.
        struct Timer<'a>(&'a VirtualClock, (Instant, u64));
        impl Drop for Timer<'_> {
            fn drop(&mut self) {
                let _waker = self.0.state().timers.remove(&self.1);
            }
        }
        let timer = {
            let mut state = self.state();
            state.timers_set += 1;
            Timer(self, (state.now + duration.min(LONGEST_WAIT), state.timers_set))
        };
        poll_fn(|context| {
            let mut state = self.state();
            if state.now >= timer.1.0 {
                return Poll::Ready(());
            }
            state.timers.insert(timer.1, context.waker().clone());
            Poll::Pending
        })
        .await;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn virtual_days_pass_at_once_and_in_order() {
        let (clock, day) = (VirtualClock::default(), Duration::from_secs(86_400));
        let idle = clock.clone();
        let runtime =
            tokio::runtime::Builder::new_current_thread().on_thread_park(move || idle.advance()).build();
        let play = async {
            let start = now();
            let late = tokio::spawn(sleep(3 * day));
            assert_eq!(timeout(day, sleep(2 * day)).await, None);
            assert_eq!(timeout(9 * day, sleep(day)).await, Some(()));
            assert!(now() - start == 2 * day && !late.is_finished());
            late.await.unwrap();
            assert_eq!(now() - start, 3 * day);
        };
        clock.in_charge_of(|| runtime.unwrap().block_on(play));
    }
}
