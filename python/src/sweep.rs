//! Sweeps, with policies that a plan's file cannot name.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Mutex;

use pagetape::replay::policy::PolicySpec;
use pagetape::sweep::{Compute, Options, Plan, Update};
use pyo3::prelude::*;

use crate::call::{Call, locked};
use crate::command::Answer;
use crate::policy::{Choice, specs};

#[derive(FromPyObject)]
pub struct Request {
    /// The plan's file. Without one, the plan is `text`, and `policies` take the place of its own.
    path: Option<PathBuf>,
    text: String,
    policies: Vec<Choice>,
    store: Option<PathBuf>,
    jobs: Option<NonZeroUsize>,
    recompute: bool,
}

#[pyfunction]
pub fn sweep(py: Python<'_>, request: Request) -> PyResult<Answer> {
    let Request { path, text, policies, store, jobs, recompute } = request;
    let (call, mut options) = (Call::default(), Options::default());
    let policies = specs(policies, &call)?;
    let calls_python = policies.iter().any(PolicySpec::is_custom);
    (options.store, options.jobs) = (store, calls_python.then_some(NonZeroUsize::MIN).or(jobs));
    options.compute = if recompute { Compute::All } else { Compute::Missing };
    call.run(py, calls_python, move |interrupt| {
        let mut plan = path.as_ref().map_or_else(|| Plan::parse(&text, ""), Plan::read)?;
        match path {
            Some(_) => plan.add_policies(&policies)?,
            None => plan.replace_policies(&policies)?,
        }
        options.interrupt = interrupt;
        let notes = Mutex::new(Vec::new());
        let table = pagetape::sweep(&plan, &options, |update| {
            if let Update::Note(note) = update {
                locked(&notes).push(note.to_owned());
            }
        })?;
        let document = serde_json::json!({"results": table, "notes": *locked(&notes)});
        Ok((document.to_string(), table.warnings()))
    })
}
