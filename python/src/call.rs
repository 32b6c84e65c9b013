//! Runs long work so that Ctrl-C ends it, and Python's other threads go on.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use pagetape::cli::Failure;
use pagetape::internal::Interrupt;
use pyo3::prelude::*;

use crate::errors::{Error, exception};

/// How often Python gets to handle signals.
const PATIENCE: Duration = Duration::from_millis(10);

/// One call from Python. It ends at the first exception, from a signal or from a policy.
#[derive(Clone, Default)]
pub struct Call(Arc<State>);

#[derive(Default)]
struct State {
    has_ended: AtomicBool,
    exception: Mutex<Option<PyErr>>,
}

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits without the GIL for the next message, or for its senders to go.
pub fn receive<T: Send>(py: Python<'_>, receiver: &Mutex<Receiver<T>>) -> PyResult<Option<T>> {
    loop {
        py.check_signals()?;
        match py.detach(|| locked(receiver).recv_timeout(PATIENCE)) {
            Ok(message) => return Ok(Some(message)),
            Err(RecvTimeoutError::Disconnected) => return Ok(None),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
}

impl Call {
    pub fn has_ended(&self) -> bool {
        self.0.has_ended.load(Relaxed)
    }

    pub fn fail(&self, exception: PyErr) {
        if !self.0.has_ended.swap(true, Relaxed) {
            *locked(&self.0.exception) = Some(exception);
        }
    }

    /// Runs `work`, which must keep to this thread if it `calls_python`: threads that took turns
    /// with the GIL at each reference would spend their time on that.
    pub fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        calls_python: bool,
        work: impl FnOnce(Interrupt) -> Result<T, Failure> + Send + 'static,
    ) -> PyResult<T> {
        let result = if calls_python { work(self.yielding()) } else { self.run_beside(py, work)? };
        let raised = locked(&self.0.exception).take();
        raised.map_or_else(|| result.map_err(exception), Err)
    }

    /// After Ctrl-C the work is left to end by itself, since it may be waiting for a server.
    fn run_beside<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Interrupt) -> T + Send + 'static,
    ) -> PyResult<T> {
        // The global pool would have no threads in a child that `multiprocessing` forks.
        let pool = rayon::ThreadPoolBuilder::new().build();
        let pool =
            pool.map_err(|error| Error::new_err(format!("cannot start threads: {error}")))?;
        let ((sender, receiver), call) = (mpsc::channel(), self.clone());
        let interrupt = Interrupt::new(move || call.has_ended());
        pool.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(interrupt))))));
        let result = receive(py, &Mutex::new(receiver));
        self.0.has_ended.store(true, Relaxed);
        let result = result?.expect("the work sends its result or its panic");
        Ok(result.unwrap_or_else(|panic| resume_unwind(panic)))
    }

    /// For work that holds the GIL. A policy may be called too rarely to let go of it.
    fn yielding(&self) -> Interrupt {
        let (call, owner) = (self.clone(), thread::current().id());
        let last_yield = Mutex::new(Instant::now());
        Interrupt::new(move || {
            if thread::current().id() == owner && locked(&last_yield).elapsed() > PATIENCE {
                Python::attach(|py| {
                    py.detach(|| ());
                    py.check_signals().unwrap_or_else(|exception| call.fail(exception));
                });
                *locked(&last_yield) = Instant::now();
            }
            call.has_ended()
        })
    }
}
