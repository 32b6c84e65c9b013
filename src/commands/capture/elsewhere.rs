//! What stands in for recording on systems that cannot record.

use anyhow::{Error, Result, bail};
use pagetape::record::{Destination, Recording};
use pagetape_formats::{EventSink, Metadata};

use super::options::CaptureArgs;

const UNSUPPORTED: &str = "recording needs Linux on x86-64; tapes made there replay here";

pub fn metadata(_: &CaptureArgs) -> Result<Metadata> {
    bail!(UNSUPPORTED)
}

pub fn record(_: &CaptureArgs, _: Destination, _: Option<&mut dyn EventSink>) -> Result<Recording> {
    bail!(UNSUPPORTED)
}

pub fn failure_status(_: &Error) -> u8 {
    125
}
