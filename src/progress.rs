//! A progress bar on stderr for each pass over a trace. It shows only on a terminal.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use pagetape_formats::{Event, Events, Metadata, Result, Trace};

/// A pass that ends sooner than this shows no bar, so quick commands do not flicker.
const PATIENCE: Duration = Duration::from_millis(300);
const STEPS: u64 = 1000;

/// A trace whose passes show their progress.
pub struct WithProgress<'a> {
    trace: &'a dyn Trace,
    activity: &'static str,
}

impl<'a> WithProgress<'a> {
    /// `activity` labels the bar: `replaying`.
    pub fn new(trace: &'a dyn Trace, activity: &'static str) -> Self {
        Self { trace, activity }
    }
}

impl Trace for WithProgress<'_> {
    fn metadata(&self) -> &Metadata {
        self.trace.metadata()
    }

    fn events(&self) -> Result<Box<dyn Events + '_>> {
        let events = self.trace.events()?;
        if !std::io::IsTerminal::is_terminal(&std::io::stderr()) {
            return Ok(events);
        }
        Ok(Box::new(Pass { events, activity: self.activity, started: Instant::now(), bar: None }))
    }

    fn notes(&self) -> Vec<String> {
        self.trace.notes()
    }

    fn as_tape(&self) -> Option<&pagetape_formats::tape::Tape> {
        self.trace.as_tape()
    }
}

struct Pass<'a> {
    events: Box<dyn Events + 'a>,
    activity: &'static str,
    started: Instant,
    bar: Option<ProgressBar>,
}

impl Iterator for Pass<'_> {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        let done = self.events.progress();
        if let Some(bar) = &self.bar {
            bar.set_position(done.map_or(0, |done| (done * STEPS as f64) as u64));
        } else if self.started.elapsed() > PATIENCE {
            self.bar = Some(bar(self.activity, done.map(|_| STEPS)));
        }
        self.events.next()
    }
}

impl Events for Pass<'_> {
    fn progress(&self) -> Option<f64> {
        self.events.progress()
    }
}

/// Takes how much is done, from 0 to 1, and shows it on a terminal if the work is slow.
pub fn meter(activity: &'static str) -> impl FnMut(f64) {
    let (started, mut shown) = (Instant::now(), None);
    move |done| {
        if shown.is_some() || started.elapsed() > PATIENCE {
            let shown = shown.get_or_insert_with(|| bar(activity, Some(STEPS)));
            shown.set_position((done * STEPS as f64) as u64);
        }
    }
}

/// A bar of `length` steps, or a spinner, that clears itself when dropped.
pub fn bar(activity: &'static str, length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), "{msg} {wide_bar} {percent}% {eta} left"),
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {elapsed}"),
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    bar.with_message(activity).with_finish(ProgressFinish::AndClear)
}
