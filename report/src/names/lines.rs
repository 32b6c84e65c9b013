//! Source lines, from the DWARF of the very build that was traced.

use std::path::{Path, PathBuf};

use addr2line::Loader;
use pagetape_formats::FileId;
use rustc_hash::FxHashMap;

use super::catalog::Names;
use super::debug_files;

/// Opens each module's DWARF when it is first asked for.
pub(crate) struct SourceLines<'a> {
    names: &'a Names,
    folders: &'a [PathBuf],
    modules: FxHashMap<FileId, Result<Loader, Missing>>,
}

/// A function's mangled name, and the path and line of the place in it.
pub(super) type InlinedFrame = (Option<String>, Option<(String, u32)>);

/// Why a module has no lines.
enum Missing {
    BuildId,
    DebugInfo,
    OtherBuild(PathBuf),
    Unreadable(PathBuf, String),
}

impl<'a> SourceLines<'a> {
    pub fn new(names: &'a Names, folders: &'a [PathBuf]) -> Self {
        Self { names, folders, modules: FxHashMap::default() }
    }

    /// The module's DWARF, and the address in it of `offset` from the start of the module's image.
    fn open(&mut self, file: FileId, offset: u64) -> Option<(&Loader, u64)> {
        let linked = self.names.linked(file, offset)?;
        let dwarf = self.modules.entry(file).or_insert_with(|| {
            let build_id = self.names.module(file).map_or(&[][..], |module| &module.build_id);
            load(build_id, Path::new(self.names.path(file)), self.folders)
        });
        Some((dwarf.as_ref().ok()?, linked))
    }

    /// The source file and line of the code at `offset` from the start of the module's image.
    pub fn find(&mut self, file: FileId, offset: u64) -> Option<(&str, u32)> {
        let (dwarf, linked) = self.open(file, offset)?;
        let location = dwarf.find_location(linked).ok()??;
        location.file.zip(location.line)
    }

    /// The same for each function that holds that code, the innermost inlined one first.
    pub fn frames(&mut self, file: FileId, offset: u64) -> Vec<InlinedFrame> {
        let frames = self.open(file, offset).and_then(|(dwarf, at)| dwarf.find_frames(at).ok());
        let Some(mut frames) = frames else { return Vec::new() };
        let frames = std::iter::from_fn(|| frames.next().ok()?).map(|frame| {
            let function = frame.function.and_then(|it| Some(it.raw_name().ok()?.into_owned()));
            (function, frame.location.and_then(|it| Some((it.file?.into(), it.line?))))
        });
        frames.collect()
    }

    /// Why the modules that were asked for have no lines, one sentence for each reason.
    pub fn notes(&self) -> Vec<String> {
        let names = self.names.file_names();
        let (mut notes, mut without_id, mut without_dwarf) = (Vec::new(), Vec::new(), Vec::new());
        for (file, dwarf) in &self.modules {
            let name = names.get(file).map_or("a file", String::as_str);
            match dwarf {
                Ok(_) => {}
                Err(Missing::BuildId) => without_id.push(name),
                Err(Missing::DebugInfo) => without_dwarf.push(name),
                Err(Missing::OtherBuild(path)) => notes.push(format!(
                    "no source lines for {name}: {} is another build than the one that was \
                     traced. Record again, or give --debug-dir a folder with the old build",
                    path.display()
                )),
                Err(Missing::Unreadable(path, why)) => {
                    notes.push(format!("no source lines for {name}: {}: {why}", path.display()));
                }
            }
        }
        notes.sort();
        for (mut modules, why) in [
            (without_id, "without a build id no file can be matched. Link with -Wl,--build-id"),
            (without_dwarf, "no debug information. Compile with -g, or give --debug-dir"),
        ] {
            modules.sort_unstable();
            modules.dedup();
            if !modules.is_empty() {
                notes.push(format!("no source lines for {}: {why}", crate::words::some(&modules)));
            }
        }
        notes
    }
}

fn load(build_id: &[u8], path: &Path, folders: &[PathBuf]) -> Result<Loader, Missing> {
    if build_id.is_empty() {
        return Err(Missing::BuildId);
    }
    let search = debug_files::search(build_id, path, folders, |elf| elf.has_lines);
    let Some((path, _)) = search.found else {
        return Err(search.other_build.map_or(Missing::DebugInfo, Missing::OtherBuild));
    };
    Loader::new(&path).map_err(|error| Missing::Unreadable(path, error.to_string()))
}
