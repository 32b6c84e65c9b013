//! `pagetape._native`, on which the Python package is built. `_native.pyi` has its types.

mod batches;
mod call;
mod command;
mod errors;
mod policy;
mod sweep;
mod trace;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[global_allocator]
static ALLOCATOR: pagetape::cli::Guarded = pagetape::cli::Guarded;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        batches::Batches,
        command::{main, run},
        policy::policies,
        sweep::sweep,
        trace::Trace,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
