//! Tells the user's own code from the libraries' that it calls.

use super::shorten::segments;

/// The most telling first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Authorship {
    /// A line of the user's own source.
    Own,
    /// Code of the program or of a library that has no lines, or that the system installed.
    Program,
    /// The language's libraries, system headers, dependencies and allocators' wrappers.
    Library,
}

/// How the names of the C and C++ run-time libraries and of allocators start.
const RUNTIME_MODULES: [&str; 14] = [
    "libc.so",
    "libc-",
    "libm.so",
    "libm-",
    "libpthread",
    "ld-",
    "libstdc++",
    "libc++",
    "libgcc_s",
    "libunwind",
    "libstd-",
    "libjemalloc",
    "libmimalloc",
    "libtcmalloc",
];
const SYSTEM_MODULE_FOLDERS: [&str; 7] =
    ["/usr/lib/", "/usr/lib64/", "/usr/libexec/", "/lib/", "/lib64/", "/usr/bin/", "/usr/sbin/"];
const LIBRARY_SOURCE_ROOTS: [&str; 6] = [
    "/usr/lib/",
    "/usr/local/include/",
    "/usr/local/go/",
    "/usr/share/go",
    "/rustc/",
    "/rust/deps/",
];
const LIBRARY_SOURCE_FOLDERS: [&str; 13] = [
    "/usr/include/",
    "/include/c++/",
    "/lib/gcc/",
    "/lib/clang/",
    "/libstdc++-v3/",
    "/libgcc/",
    "/sysdeps/",
    "/glibc-",
    "/musl-",
    "/rustlib/src/",
    "/registry/src/",
    "/.cargo/git/",
    "/pkg/mod/",
];
const LIBRARY_NAMESPACES: [&str; 7] =
    ["std", "__gnu_cxx", "__cxxabiv1", "core", "alloc", "hashbrown", "__rustc"];
/// What a statically linked C library is called, besides names that start with an underscore.
const C_FUNCTIONS: [&str; 17] = [
    "_start", "memcpy", "memmove", "memset", "memcmp", "memchr", "strlen", "strcmp", "strcpy",
    "qsort", "qsort_r", "bsearch", "read", "write", "fread", "mmap", "mmap64",
];
const ALLOCATORS: [&str; 10] = [
    "malloc",
    "calloc",
    "realloc",
    "reallocarray",
    "zalloc",
    "alloc",
    "memalign",
    "strdup",
    "strndup",
    "allocate",
];
const WRAPPER_PREFIXES: [&str; 11] =
    ["", "x", "e", "z", "g_", "my", "my_", "safe_", "checked_", "try_", "must_"];
const WRAPPER_SUFFIXES: [&str; 6] = ["", "0", "_zeroed", "_or_die", "_checked", "_wrapper"];

/// Whether the file at `path` is one whose code is never the user's.
pub(crate) fn is_runtime(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or_default();
    RUNTIME_MODULES.iter().any(|start| name.starts_with(start))
}

/// A name such as `xmalloc`. Wrappers with other names are found by how they are used.
fn is_wrapper(name: &str) -> bool {
    let stems = WRAPPER_PREFIXES.iter().filter_map(|prefix| name.strip_prefix(prefix));
    let mut stems = stems.flat_map(|it| WRAPPER_SUFFIXES.map(|suffix| it.strip_suffix(suffix)));
    name.starts_with("operator new")
        || stems.any(|it| it.is_some_and(|it| ALLOCATORS.contains(&it)))
}

impl Authorship {
    /// Of a `function` in the file at the path `module`, with its source file if that is known.
    pub fn of(module: &str, function: &str, source: Option<&str>) -> Self {
        let segments = segments(function);
        let [first, last] = [segments.first(), segments.last()].map(|it| it.map_or("", |it| it));
        let is_library = match source {
            Some(path) => {
                LIBRARY_SOURCE_ROOTS.iter().any(|root| path.starts_with(root))
                    || LIBRARY_SOURCE_FOLDERS.iter().any(|folder| path.contains(folder))
            }
            None if segments.len() > 1 => LIBRARY_NAMESPACES.contains(&first),
            None => {
                ["__", "_IO_", "runtime."].iter().any(|start| last.starts_with(start))
                    || C_FUNCTIONS.contains(&last)
            }
        };
        if is_library || is_runtime(module) || is_wrapper(last) {
            Self::Library
        } else if source.is_none() || SYSTEM_MODULE_FOLDERS.iter().any(|it| module.starts_with(it))
        {
            Self::Program
        } else {
            Self::Own
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Authorship::{self, Library, Own, Program};

    #[test]
    fn headers_standard_libraries_and_wrappers_are_not_the_users() {
        for (module, function, source, expected) in [
            ("/home/app", "build(Engine&)", Some("/home/app.cc"), Own),
            ("/home/app", "std::hash<Key>::operator()(Key)", Some("/home/key.h"), Own),
            ("/home/app", "grow_by_realloc", Some("/home/app.c"), Own),
            ("/home/app", "xmalloc", Some("/home/app.c"), Library),
            (
                "/home/app",
                "std::vector<int>::resize(long)",
                Some("/usr/include/c++/12/v.h"),
                Library,
            ),
            ("/home/app", "alloc::raw_vec::finish_grow", None, Library),
            ("/home/app", "<alloc::vec::Vec<T> as core::clone::Clone>::clone", None, Library),
            ("/home/app", "<app::Row as core::clone::Clone>::clone", None, Program),
            ("/home/app", "__memset_avx2_unaligned_erms", None, Library),
            ("/usr/lib/libc.so.6", "getdelim", None, Library),
            ("/usr/lib/libz.so.1", "deflate", Some("./deflate.c"), Program),
        ] {
            assert_eq!(Authorship::of(module, function, source), expected, "{function}");
        }
    }
}
