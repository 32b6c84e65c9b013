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

    /// The source file and line of the code at `offset` from the start of the module's image.
    pub fn find(&mut self, file: FileId, offset: u64) -> Option<(&str, u32)> {
        let linked = self.names.linked(file, offset)?;
        let dwarf = self.modules.entry(file).or_insert_with(|| {
            let build_id = self.names.module(file).map_or(&[][..], |module| &module.build_id);
            load(build_id, Path::new(self.names.path(file)), self.folders)
        });
        let location = dwarf.as_ref().ok()?.find_location(linked).ok()??;
        location.file.zip(location.line)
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
