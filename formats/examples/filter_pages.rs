//! Writes the tape that the `pages` engine should record, by its definition, from an exact one.
//!
//!     cargo run --release -p pagetape-formats --example filter_pages -- EXACT FILTERED [WINDOW]

use std::error::Error;
use std::fs::File;

use pagetape_formats::open::{Input, Options};
use pagetape_formats::tape::TapeWriter;
use pagetape_formats::{Ending, filter};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [exact, output, window @ ..] = arguments.as_slice() else {
        return Err("usage: filter_pages EXACT FILTERED [WINDOW]".into());
    };
    let window = window.first().map_or("256", String::as_str).parse()?;
    let exact = Input::open(exact, &Options::default())?.into_trace()?;
    let metadata = filter::metadata(exact.metadata(), window);
    let mut tape = TapeWriter::new(File::create_new(output)?, &metadata)?;
    filter::filter(&*exact, window, &mut tape)?;
    tape.finish(Ending::default())?;
    Ok(())
}
