//! What is known of a trace apart from its events.

use crate::{ExitStatus, HostSettings};

/// What produced a trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Instrumented copies of the program's code. Exact.
    Translate,
    /// Single-stepping. Exact.
    Step,
    /// Protection faults: exact pages, approximate order.
    Fault,
    /// Another tool, or a person.
    #[default]
    Import,
    /// Instrumented copies that log a page's first touch and first write in each phase. Exact
    /// pages and counts, approximate order.
    Pages,
}

impl Engine {
    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Translate => "translate",
            Self::Step => "step",
            Self::Fault => "fault",
            Self::Import => "import",
            Self::Pages => "pages",
        }
    }
}

/// What is known of a trace before its first event.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// What produced it.
    pub engine: Engine,
    /// The program and its arguments.
    pub command: Vec<String>,
    /// The name of the machine that recorded it.
    pub host: String,
    /// That machine's processor and kernel.
    pub machine: String,
    /// When it was recorded, in seconds since 1970.
    pub recorded_at: Option<u64>,
    /// The other tool's format in which it first came.
    pub imported_from: Option<String>,
    /// The finest grain that its addresses tell apart, in bytes: 1, or 4096 when they were made from
    /// page numbers. Addresses count bytes in either case.
    pub address_unit: u64,
    /// How many 4 KiB pages the fault engine kept open.
    pub fault_window: Option<u64>,
    /// The most 4 KiB pages that a thread touches in one phase of the pages engine.
    pub filter_window: Option<u64>,
    /// Set when references that cannot fault were dropped.
    pub reduction: Option<Reduction>,
    /// Arguments, paths, the host's name and symbols were removed.
    pub redacted: bool,
    /// How it was cut or mended since it was recorded, oldest first.
    pub edits: Vec<String>,
    /// How its kernel was set up, if the recorder noted that.
    pub host_settings: Option<HostSettings>,
    /// Whether call stacks were recorded.
    pub has_stacks: bool,
    /// Whether allocations were recorded too.
    pub has_allocations: bool,
    /// Whether its blocks have [their instructions' bytes](crate::Block::code).
    pub has_code: bool,
    /// Optional fields that a later release stored, by key.
    pub(crate) unknown_fields: Vec<(u64, Vec<u8>)>,
}

/// The guarantee of a reduced trace: under the flat model at this page size, `lru` and `opt` fault
/// exactly as on the original with `frames` frames or more. It promises nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reduction {
    /// The fewest frames at which it is exact.
    pub frames: u64,
    /// In bytes.
    pub page_size: u64,
    /// How many references the original makes at that page size.
    pub references: u64,
}

impl Metadata {
    /// Whether its runs hold only the touches that passed a page filter. Its totals then come from
    /// its [`Counts`](crate::Counts) alone.
    pub fn is_filtered(&self) -> bool {
        self.engine == Engine::Pages && self.reduction.is_none()
    }

    /// Tells a user which accesses its engine left out, if it left out any.
    #[doc(hidden)]
    pub fn omissions(&self) -> Option<String> {
        let window = self.window().unwrap_or(0);
        match self.engine {
            Engine::Pages => Some(format!(
                "the pages engine logs only a page's first touch and first write in each phase of up \
                 to {window} pages"
            )),
            Engine::Fault => {
                Some(format!("the fault engine sees no hits on its {window} open pages"))
            }
            _ => None,
        }
    }

    /// The window of its engine, if that has one.
    pub(crate) fn window(&self) -> Option<u64> {
        if self.engine == Engine::Pages { self.filter_window } else { self.fault_window }
    }

    /// Whether the trace tells of threads' lives and of mappings.
    pub(crate) fn has_state(&self) -> bool {
        self.engine != Engine::Import && self.reduction.is_none()
    }
}

impl Default for Metadata {
    fn default() -> Self {
        Self {
            engine: Engine::default(),
            command: Vec::new(),
            host: String::new(),
            machine: String::new(),
            recorded_at: None,
            imported_from: None,
            address_unit: 1,
            fault_window: None,
            filter_window: None,
            reduction: None,
            redacted: false,
            edits: Vec::new(),
            host_settings: None,
            has_stacks: false,
            has_allocations: false,
            has_code: false,
            unknown_fields: Vec::new(),
        }
    }
}

/// What is known of a recording only after its last event.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ending {
    /// How the first process ended, if it did.
    pub exit_status: Option<ExitStatus>,
    /// How many of the recorded instructions were single-stepped.
    pub stepped_instructions: u64,
}

/// A process that sets its title writes it over its arguments and pads it with NULs, which read as
/// empty arguments. A real command may have a few of those.
pub(crate) fn without_title_padding(mut command: Vec<String>) -> Vec<String> {
    if let [title, padding @ ..] = command.as_slice()
        && padding.iter().all(String::is_empty)
        && (title.contains(' ') || padding.len() > 3)
    {
        command.truncate(1);
    }
    command
}
