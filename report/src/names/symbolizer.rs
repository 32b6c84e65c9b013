//! From instructions to functions and source lines, those of inlined code included.

use std::ops::Range;
use std::path::PathBuf;

use pagetape_formats::FileId;
use rustc_hash::FxHashMap;

use super::authorship::{self, Authorship};
use super::demangle::demangle;
use super::layout::RegionId;
use super::lines::{InlinedFrame, SourceLines};
use crate::tally::{Code, Known};

/// A row's name, and what holds the thing named.
pub(crate) type Label = (String, Option<String>);

/// A place in one function. An instruction has one, and one more for each call that was inlined.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Frame {
    pub function: String,
    pub module: Option<String>,
    /// The source file's path, and the line.
    pub line: Option<(String, u32)>,
    pub authorship: Authorship,
    /// Where there are no lines, this tells one place in a function from another.
    code: Option<Code>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FrameId(u32);

/// `name:line`, and the folder.
pub(crate) fn line_label(path: &str, line: u32) -> Label {
    let (folder, name) = path.rsplit_once('/').unwrap_or((".", path));
    (format!("{name}:{line}"), Some(folder.into()))
}

/// A compiler gives the parts and the special copies of a function symbols of their own.
fn without_clone_suffix(symbol: &str) -> &str {
    let marks = [" [clone .", ".cold.", ".part.", ".constprop.", ".isra.", ".lto_priv."];
    let symbol = symbol.strip_suffix(".cold").unwrap_or(symbol);
    marks.iter().filter_map(|mark| symbol.find(mark)).min().map_or(symbol, |at| &symbol[..at])
}

impl Frame {
    /// `file.cc:31`, or else the function.
    pub fn name(&self) -> String {
        self.line.as_ref().map_or_else(|| self.function.clone(), |it| line_label(&it.0, it.1).0)
    }

    /// The name, with the function that holds the line or the module that holds the function.
    pub fn label(&self) -> Label {
        let within = self.line.as_ref().map(|_| &self.function).or(self.module.as_ref());
        (self.name(), within.cloned())
    }
}

/// It keeps the DWARF that it has opened, and the frames that it has found.
pub(crate) struct Symbolizer<'a> {
    pub known: Known<'a>,
    pub lines: SourceLines<'a>,
    region_names: Vec<String>,
    file_names: FxHashMap<FileId, String>,
    frames: Vec<Frame>,
    ids: FxHashMap<Frame, FrameId>,
    /// Each instruction's places in `found`.
    of_code: FxHashMap<Code, Range<usize>>,
    found: Vec<FrameId>,
}

impl std::ops::Index<FrameId> for Symbolizer<'_> {
    type Output = Frame;

    fn index(&self, id: FrameId) -> &Frame {
        &self.frames[id.0 as usize]
    }
}

impl<'a> Symbolizer<'a> {
    pub fn new(known: Known<'a>, debug_folders: &'a [PathBuf]) -> Self {
        let (frames, ids, of_code, found) = Default::default();
        Self {
            known,
            lines: SourceLines::new(known.names, debug_folders),
            region_names: known.layout.region_names(known.names),
            file_names: known.names.file_names(),
            frames,
            ids,
            of_code,
            found,
        }
    }

    pub fn region_name(&self, region: RegionId) -> &str {
        &self.region_names[region.index()]
    }

    pub fn file_name(&self, file: FileId) -> String {
        self.file_names.get(&file).cloned().unwrap_or_default()
    }

    /// The path of the file that holds an instruction, or nothing.
    pub fn path_of(&self, code: Code) -> &'a str {
        if let Code::InFile { file, .. } = code { self.known.names.path(file) } else { "" }
    }

    /// The first instruction of the function that holds `code`, if that is known.
    pub fn function_start(&self, mut code: Code) -> Code {
        if let Code::InFile { file, offset } = &mut code {
            *offset = self.known.names.symbol(*file, *offset).map_or(*offset, |found| found.1);
        }
        code
    }

    pub fn function(&self, code: Code) -> Label {
        match code {
            Code::InFile { file, offset } => self.symbol(file, offset),
            Code::Loose { process, region, offset, address } => {
                match self.known.names.generated(process, address) {
                    Some(symbol) => (demangle(&symbol.name), Some("generated code".into())),
                    None if region == RegionId::UNKNOWN => (format!("{address:#x}"), None),
                    None => (format!("{}+{offset:#x}", self.region_name(region)), None),
                }
            }
            Code::Unknown => ("[no instruction address]".into(), None),
        }
    }

    pub fn symbol(&self, file: FileId, offset: u64) -> Label {
        let module = self.file_name(file);
        match self.known.names.symbol(file, offset).filter(|found| !found.0.name.is_empty()) {
            Some((symbol, _)) => (demangle(&symbol.name), Some(module)),
            None => (format!("{module}+{offset:#x}"), None),
        }
    }

    /// Innermost first. There is at least one.
    pub fn frames(&mut self, code: Code) -> &[FrameId] {
        let places = self.of_code.get(&code).cloned().unwrap_or_else(|| {
            let start = self.found.len();
            for frame in self.look_up(code) {
                let id = self.intern(frame);
                self.found.push(id);
            }
            self.of_code.insert(code, start..self.found.len());
            start..self.found.len()
        });
        &self.found[places]
    }

    /// A frame that stands for something other than code.
    pub fn named_frame(&mut self, name: String) -> FrameId {
        let authorship = Authorship::Library;
        self.intern(Frame { function: name, module: None, line: None, authorship, code: None })
    }

    fn intern(&mut self, frame: Frame) -> FrameId {
        *self.ids.entry(frame).or_insert_with_key(|frame| {
            self.frames.push(frame.clone());
            FrameId(self.frames.len() as u32 - 1)
        })
    }

    fn look_up(&mut self, code: Code) -> Vec<Frame> {
        let (path, (symbol, module)) =
            (self.path_of(code), self.function(self.function_start(code)));
        let mut places = match code {
            // Their lines are no use to the user, and take long to unpack.
            Code::InFile { file, offset } if !authorship::is_runtime(path) => {
                self.lines.frames(file, offset)
            }
            _ => Vec::new(),
        };
        // DWARF leaves the namespaces and parameters out of some names that the symbol has whole.
        match places.last_mut() {
            Some(outermost) => drop(outermost.0.take_if(|_| module.is_some())),
            None => places.push((None, None)),
        }
        let is_kernels =
            matches!(code, Code::Loose { region, .. } if self.region_name(region) == "[vdso]");
        let frame = |(function, line): InlinedFrame| {
            let function = function
                .map_or_else(|| without_clone_suffix(&symbol).into(), |name| demangle(&name));
            let authorship = match is_kernels {
                true => Authorship::Library,
                false => Authorship::of(path, &function, line.as_ref().map(|it| it.0.as_str())),
            };
            let code = line.is_none().then_some(code);
            Frame { function, module: module.clone(), line, authorship, code }
        };
        places.into_iter().map(frame).collect()
    }
}
