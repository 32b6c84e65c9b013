//! The threads that a pass may use.

use std::sync::Arc;

use rayon::prelude::*;

use crate::{Error, Result};

#[derive(Clone)]
pub(crate) enum Threads {
    One,
    /// Those of the pool in which it was called, or else of the global one.
    All,
    Own(Arc<rayon::ThreadPool>),
}

impl Threads {
    /// At most `jobs`; 0 stands for one on each core.
    pub fn new(jobs: usize) -> Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let failed = |error| Error::Unfit(format!("cannot start {jobs} threads: {error}"));
        let pool = || rayon::ThreadPoolBuilder::new().num_threads(jobs).build().map_err(failed);
        Ok(match jobs {
            _ if jobs == 1 || cores == 1 => Self::One,
            _ if jobs == 0 || jobs >= cores => Self::All,
            _ => Self::Own(Arc::new(pool()?)),
        })
    }

    pub fn join<A: Send, B: Send>(
        &self,
        a: impl FnOnce() -> A + Send,
        b: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        match self {
            Self::One => (a(), b()),
            Self::All => rayon::join(a, b),
            Self::Own(pool) => pool.join(a, b),
        }
    }

    /// Works on every item.
    pub fn each<T: Send>(
        &self,
        items: &mut [T],
        work: impl Fn(&mut T) -> Result<()> + Send + Sync,
    ) -> Result<()> {
        let spread = |items: &mut [T]| items.par_iter_mut().with_max_len(1).try_for_each(&work);
        match self {
            Self::All if items.len() > 1 => spread(items),
            Self::Own(pool) if items.len() > 1 => pool.install(|| spread(items)),
            _ => items.iter_mut().try_for_each(&work),
        }
    }
}
