//! What stands in for recording on systems that cannot record.

use anyhow::{Error, Result, bail};
use pagetape::record::{Destination, Recording};

use super::options::CaptureArgs;

pub fn record(_: &CaptureArgs, _: Destination) -> Result<Recording> {
    bail!("recording needs Linux on x86-64; tapes made there replay here")
}

pub fn failure_status(_: &Error) -> u8 {
    125
}
