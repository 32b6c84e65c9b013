//! The ways in which a thread can run between stops. A new one is a folder and a line in [`create`].

mod fault;
mod interface;
mod translate;

pub use interface::{Change, Engine, Next};

use crate::options::Options;

/// It leaves every instruction to the core, which steps it.
struct Stepper;

impl Engine for Stepper {}

pub fn create(options: &Options) -> Box<dyn Engine> {
    use pagetape_formats::Engine::{Fault, Pages, Translate};
    match options.engine {
        Translate | Pages => Box::new(translate::TranslateEngine::new(options)),
        Fault => Box::new(fault::FaultEngine::new(options)),
        _ => Box::new(Stepper),
    }
}
