//! Records a program. [`record()`](crate::record()) does it in one call, and a `Recorder` has the
//! options of `pagetape record`. Both exist only on Linux on x86-64.

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod host;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub(crate) mod recorder;
mod recording;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod tape_file;

pub use recording::{Destination, Recording};
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub use {
    pagetape_tracer::{Options, Target},
    recorder::Recorder,
};
