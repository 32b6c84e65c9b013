//! An open trace, and the commands that run on it in this process.

use std::ffi::OsString;
use std::sync::Arc;

use pagetape::cli;
use pagetape::formats::ExitStatus;
use pagetape::replay::policy::PolicySpec;
use pagetape::replay::{Model, View};
use pyo3::prelude::*;

use crate::batches::Batches;
use crate::call::Call;
use crate::command::{Answer, answer};
use crate::errors::exception;
use crate::policy::{Choice, specs};

#[pyclass(frozen, module = "pagetape._native")]
pub struct Trace(Arc<pagetape::Trace>);

#[pymethods]
impl Trace {
    /// Results and errors call it `name`. `flags` are those of a reader.
    #[new]
    fn new(py: Python<'_>, name: String, location: String, flags: Vec<OsString>) -> PyResult<Self> {
        let trace = Call::default().run(py, false, move |_| cli::open(name, &location, flags))?;
        Ok(Self(Arc::new(trace)))
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes()
    }

    fn omissions(&self) -> Option<String> {
        self.0.metadata().omissions()
    }

    fn exit_status(&self) -> Option<u8> {
        self.0.exit_status().map(ExitStatus::as_shell)
    }

    fn pages(&self, page_size: &str, data_only: bool) -> PyResult<Batches> {
        let mut view = View::default();
        view.page_size = page_size.parse().map_err(pagetape::Error::from).map_err(exception)?;
        (view.model, view.data_only) = (Some(Model::Flat), data_only);
        Batches::of_pages(self.0.clone(), view)
    }

    fn accesses(&self) -> PyResult<Batches> {
        Batches::of_accesses(self.0.clone())
    }

    /// Runs `replay` or `curve` with its flags.
    fn run(
        &self,
        py: Python<'_>,
        mut arguments: Vec<OsString>,
        policies: Vec<Choice>,
    ) -> PyResult<Answer> {
        let (call, trace) = (Call::default(), self.0.clone());
        let policies = specs(policies, &call)?;
        let calls_python = policies.iter().any(PolicySpec::is_custom);
        if calls_python {
            arguments.retain(|flag| !flag.as_encoded_bytes().starts_with(b"--jobs="));
            arguments.push("--jobs=1".into());
        }
        let captured = call.run(py, calls_python, move |interrupt| {
            cli::run_on(trace.name(), &interrupt.watch(&*trace), arguments, policies)
        });
        captured.map(answer)
    }
}
