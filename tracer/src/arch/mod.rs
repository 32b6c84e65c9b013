//! All that the tracer knows of the processor. Another one is a folder that exports the same names.

mod x86_64;

pub use x86_64::*;
