//! Run-time systems that manage a heap of their own, whose objects no allocator's call shows.

use pagetape_formats::FileId;

use super::catalog::Names;

/// What to call the objects, how the module's name starts, and how a symbol's does that it has.
const RUNTIMES: [(&str, &[&str], &str); 6] = [
    ("Go's objects", &[], "runtime.mallocgc"),
    ("the JVM's objects", &["libjvm.so"], "JNI_CreateJavaVM"),
    ("Python's small objects", &["python", "libpython"], "_PyRuntime"),
    ("JavaScript's objects", &["libnode.so", "libv8"], "_ZN2v88internal4Heap"),
    ("Ruby's objects", &["libruby"], "rb_newobj"),
    ("the objects of .NET", &["libcoreclr.so"], "coreclr_initialize"),
];

/// The modules of such systems in a trace, each with what to call its objects.
pub(crate) fn managed_runtimes(names: &Names) -> Vec<(FileId, &'static str)> {
    let runtime_of = |(file, module): (FileId, &pagetape_formats::Module)| {
        let name = names.path(file).rsplit('/').next().unwrap_or_default();
        let found = RUNTIMES.iter().find(|(_, modules, symbol)| {
            modules.iter().any(|start| name.starts_with(start))
                || module.symbols.iter().any(|it| it.name.starts_with(symbol))
        });
        found.map(|runtime| (file, runtime.0))
    };
    let mut found: Vec<_> = names.modules().filter_map(runtime_of).collect();
    found.sort_unstable_by_key(|runtime| runtime.1);
    found
}
