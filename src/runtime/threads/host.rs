//! The types that the engine holds when it runs on real threads.

use std::sync::Arc;

use crossbeam::utils::CachePadded;

use super::boosted_lock::BoostedLock;
use super::lane_thread::LaneThread;
use crate::engine::Host;
use crate::platform::prefetch_arc;
use crate::runtime::job::Work;

/// The engine's [`Host`] on real threads. `sim::machine` has the virtual one.
pub(in crate::runtime) struct Live;

impl Host for Live {
    type Work = Arc<dyn Work>;
    type Cell<B: Send + 'static> = Arc<CachePadded<BoostedLock<B>>>;
    type Thread = Arc<LaneThread>;

    #[inline]
    fn with<B: Send + 'static, R>(cell: &Self::Cell<B>, visit: impl FnOnce(&mut B) -> R) -> R {
        cell.with(visit)
    }

    #[inline]
    fn try_with<B: Send + 'static, R>(
        cell: &Self::Cell<B>,
        visit: impl FnOnce(&mut B) -> R,
    ) -> Option<R> {
        cell.try_with(visit)
    }

    #[inline]
    fn prefetch(work: &Self::Work) {
        prefetch_arc(work);
    }

    #[inline]
    fn prefetch_contents(work: &Self::Work) {
        work.prefetch_contents();
    }
}
