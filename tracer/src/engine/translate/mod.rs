//! Runs threads in instrumented copies of their code, which log every access or, for the pages
//! engine, those that pass the page filter.

mod cache;
mod calls;
mod hooks;
mod linking;
mod log;
mod lookup;
mod process;
mod recover;
mod region;
mod segment;
mod slot;
mod touches;

pub use hooks::TranslateEngine;
