//! Failures as Python's exceptions.

use pagetape::cli::{Failure, FailureKind};
use pyo3::{PyErr, import_exception};

import_exception!(pagetape._errors, Error);
import_exception!(pagetape._errors, NotFoundError);
import_exception!(pagetape._errors, PolicyError);
import_exception!(pagetape._errors, UsageError);

pub fn exception(failure: impl Into<Failure>) -> PyErr {
    let Failure { kind, message } = failure.into();
    match kind {
        FailureKind::Misuse => UsageError::new_err(message),
        FailureKind::NotFound => NotFoundError::new_err(message),
        FailureKind::Other => Error::new_err(message),
    }
}
