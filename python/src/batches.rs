//! A trace as NumPy arrays, which a thread fills while Python works on the ones before.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};

use numpy::{Element, IntoPyArray};
use pagetape::cli::Failure;
use pagetape::replay::View;
use pagetape::replay::stream::{Batch, Stream};
use pagetape::{Access, Trace};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::receive;
use crate::errors::exception;

const ACCESSES_IN_BATCH: usize = 1 << 16;
const BATCHES_AHEAD: usize = 2;

/// A batch that has yet to be handed to NumPy, which takes the GIL but copies nothing.
trait Columns: Send {
    fn fill(self: Box<Self>, batch: &Bound<'_, PyDict>) -> PyResult<()>;
}

/// The next batch, or `None` at the end.
type Message = Result<Option<Box<dyn Columns>>, Failure>;

fn add<T: Element>(batch: &Bound<'_, PyDict>, name: &str, column: Vec<T>) -> PyResult<()> {
    batch.set_item(name, column.into_pyarray(batch.py()))
}

/// An iterator of dictionaries of arrays. Its thread ends when it is dropped.
#[pyclass(frozen, module = "pagetape._native")]
pub struct Batches {
    receiver: Mutex<Receiver<Message>>,
}

#[pymethods]
impl Batches {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let message = receive(py, &self.receiver)?.unwrap_or(Ok(None));
        let Some(columns) = message.map_err(exception)? else { return Ok(None) };
        let batch = PyDict::new(py);
        columns.fill(&batch)?;
        Ok(Some(batch))
    }
}

impl Batches {
    pub fn of_pages(trace: Arc<Trace>, view: View) -> PyResult<Self> {
        Self::start(move |sender| {
            let failure = |error| Failure::from(pagetape::Error::from(error)).about(trace.name());
            let mut stream = Stream::new(&*trace, &view).map_err(failure)?;
            while let Some(batch) = stream.next_batch().map_err(failure)? {
                let pages = Pages::new(batch, &view);
                if !pages.page.is_empty() && sender.send(Ok(Some(Box::new(pages)))).is_err() {
                    break;
                }
            }
            Ok(())
        })
    }

    pub fn of_accesses(trace: Arc<Trace>) -> PyResult<Self> {
        Self::start(move |sender| {
            let mut accesses = trace.accesses()?;
            loop {
                let mut batch = Accesses::new();
                for access in accesses.by_ref().take(ACCESSES_IN_BATCH) {
                    batch.push(access?);
                }
                if batch.kind.is_empty() || sender.send(Ok(Some(Box::new(batch)))).is_err() {
                    return Ok(());
                }
            }
        })
    }

    fn start(
        produce: impl FnOnce(&SyncSender<Message>) -> Result<(), Failure> + Send + 'static,
    ) -> PyResult<Self> {
        let (sender, receiver) = mpsc::sync_channel(BATCHES_AHEAD);
        std::thread::Builder::new().spawn(move || {
            // A panic must not pass for the trace's end.
            let produce = std::panic::AssertUnwindSafe(|| produce(&sender));
            let broke = |_| Err(pagetape::Error::Failed("the reader has a bug".into()).into());
            let _ =
                sender.send(std::panic::catch_unwind(produce).unwrap_or_else(broke).map(|()| None));
        })?;
        Ok(Self { receiver: Mutex::new(receiver) })
    }
}

struct Pages {
    page: Vec<u64>,
    id: Vec<u32>,
    write: Vec<bool>,
}

impl Pages {
    /// A run is written as this many at once, which spares a branch on its length.
    const STRIDE: usize = 4;

    fn new(batch: &Batch, view: &View) -> Self {
        let times = batch.segments().map(|segment| segment.times());
        let length = times.map(|times| (times.end - times.start) as usize).sum::<usize>();
        let room = length + Self::STRIDE;
        let (mut page, mut id, mut write) = (vec![0; room], vec![0; room], vec![false; room]);
        let mut at = 0;
        for segment in batch.segments() {
            // As `export --to pages` keeps processes apart.
            let process = view.page_size.page_of(u64::from(segment.task().process.0) << 48);
            segment.for_each_numbered(|dense, number, writes, count| {
                let (number, count) = (number ^ process, count as usize);
                page[at..at + Self::STRIDE].fill(number);
                id[at..at + Self::STRIDE].fill(dense.0);
                if count > Self::STRIDE {
                    page[at..at + count].fill(number);
                    id[at..at + count].fill(dense.0);
                }
                write[at] = writes;
                at += count;
            });
        }
        page.truncate(at);
        id.truncate(at);
        write.truncate(at);
        Self { page, id, write }
    }
}

impl Columns for Pages {
    fn fill(self: Box<Self>, batch: &Bound<'_, PyDict>) -> PyResult<()> {
        add(batch, "page", self.page)?;
        add(batch, "write", self.write)?;
        add(batch, "id", self.id)
    }
}

struct Accesses {
    process: Vec<u32>,
    thread: Vec<u32>,
    instruction: Vec<u64>,
    kind: Vec<u8>,
    address: Vec<u64>,
    size: Vec<u64>,
    write: Vec<bool>,
}

impl Accesses {
    fn new() -> Self {
        fn column<T>() -> Vec<T> {
            Vec::with_capacity(ACCESSES_IN_BATCH)
        }
        let (process, thread, instruction) = (column(), column(), column());
        let (kind, address, size, write) = (column(), column(), column(), column());
        Self { process, thread, instruction, kind, address, size, write }
    }

    fn push(&mut self, access: Access) {
        self.process.push(access.process.0);
        self.thread.push(access.thread.0);
        self.instruction.push(access.instruction.map_or(0, |address| address.0));
        self.kind.push(access.kind as u8);
        self.address.push(access.address.0);
        self.size.push(access.size.unwrap_or(0));
        self.write.push(access.kind.stores());
    }
}

impl Columns for Accesses {
    fn fill(self: Box<Self>, batch: &Bound<'_, PyDict>) -> PyResult<()> {
        add(batch, "process", self.process)?;
        add(batch, "thread", self.thread)?;
        add(batch, "instruction", self.instruction)?;
        add(batch, "kind", self.kind)?;
        add(batch, "address", self.address)?;
        add(batch, "size", self.size)?;
        add(batch, "write", self.write)
    }
}
