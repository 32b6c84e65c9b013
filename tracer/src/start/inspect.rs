//! Finds a program and looks at it before it runs, so that a refusal can name the cause.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use goblin::container::{Container, Ctx, Endian};
use goblin::elf::{Elf, ProgramHeader, header, program_header};
use nix::unistd::{AccessFlags, access, getegid, geteuid};

use crate::{Error, arch};

/// As many scripts as the kernel follows to an executable.
const MAX_INTERPRETERS: usize = 5;

fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, AccessFlags::X_OK).is_ok()
}

/// The file that a shell would run for `name`.
pub fn find(name: &OsStr) -> Result<PathBuf, Error> {
    let shown = name.display();
    let candidates: Vec<PathBuf> = if name.as_bytes().contains(&b'/') {
        vec![name.into()]
    } else {
        let folders = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
        let paths =
            std::env::split_paths(&folders).map(|folder| Path::new(".").join(folder).join(name));
        paths.filter(|path| path.is_file()).collect()
    };
    if let Some(path) = candidates.iter().find(|path| is_executable(path)) {
        return Ok(path.clone());
    }
    Err(match candidates.iter().find(|path| path.exists()) {
        Some(path) if path.is_dir() => {
            Error::NotExecutable(format!("cannot run {shown}: it is a folder"))
        }
        Some(path) => Error::NotExecutable(format!(
            "cannot run {shown}: it is not executable; try chmod +x {}",
            path.display()
        )),
        None if candidates.is_empty() && is_executable(Path::new(name)) => {
            Error::NotFound(format!("cannot run {shown}: it is not in PATH; try ./{shown}"))
        }
        None => Error::NotFound(format!("cannot run {shown}: no such program")),
    })
}

/// Whether running it would natively give rights that the kernel withholds from a traced program.
pub fn gains_privileges(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| {
        let sets_user = file.mode() & libc::S_ISUID != 0 && file.uid() != geteuid().as_raw();
        let sets_group = file.mode() & libc::S_ISGID != 0 && file.gid() != getegid().as_raw();
        !geteuid().is_root() && (sets_user || sets_group)
    })
}

/// Refuses what cannot run or cannot be traced. What it cannot make out is left to the kernel.
pub fn check(program: &Path) -> Result<(), Error> {
    let mut path = program.to_owned();
    for _ in 0..MAX_INTERPRETERS {
        let refuse = |cause: &str| format!("cannot trace {}: {cause}", path.display());
        let mut head = Vec::new();
        let file = File::open(&path)
            .and_then(|file| (&file).take(256).read_to_end(&mut head).map(|_| file));
        let line =
            head.strip_prefix(b"#!").and_then(|rest| rest.split(|&byte| byte == b'\n').next());
        if let Some(mut words) = line.map(|line| line.split(|byte| b" \t".contains(byte))) {
            let Some(interpreter) = words.find(|word| !word.is_empty()) else { break };
            path = existing_interpreter(&path, interpreter)?;
            continue;
        }
        if gains_privileges(&path) {
            let cause =
                "it is set-uid or set-gid, and loses those rights when traced; record it as root";
            return Err(Error::Untraceable(refuse(cause)));
        }
        let Ok(file) = file else {
            return Err(Error::Untraceable(refuse(
                "it may be run but not read, which forbids tracing",
            )));
        };
        let Ok(elf) = Elf::parse_header(&head) else { break };
        let is_64_bit = elf.e_ident[header::EI_CLASS] == header::ELFCLASS64;
        let kind = match elf.e_machine {
            arch::ELF_MACHINE if is_64_bit => {
                return loader(&file, &elf)
                    .map_or(Ok(()), |it| existing_interpreter(&path, &it).map(drop));
            }
            arch::ELF_MACHINE | arch::ELF_MACHINE_32 => "a 32-bit program".into(),
            machine => format!("a program for {}", header::machine_to_str(machine)),
        };
        return Err(Error::NotExecutable(refuse(&format!(
            "it is {kind}, and only {} is supported",
            arch::NAME
        ))));
    }
    Ok(())
}

fn existing_interpreter(program: &Path, name: &[u8]) -> Result<PathBuf, Error> {
    let path = PathBuf::from(OsStr::from_bytes(name));
    if path.is_file() {
        return Ok(path);
    }
    let hint = if name.ends_with(b"\r") { "; the script has Windows line endings" } else { "" };
    let program = program.display();
    Err(Error::NotFound(format!(
        "cannot run {program}: its interpreter {path:?} does not exist{hint}"
    )))
}

/// The path of the dynamic loader that an executable asks for.
fn loader(file: &File, elf: &header::Header) -> Option<Vec<u8>> {
    let context = Ctx::new(Container::Big, Endian::Little);
    let mut table = vec![0; usize::from(elf.e_phnum) * ProgramHeader::size(context)];
    file.read_exact_at(&mut table, elf.e_phoff).ok()?;
    let segments = ProgramHeader::parse(&table, 0, elf.e_phnum.into(), context).ok()?;
    let segment = segments.iter().find(|segment| segment.p_type == program_header::PT_INTERP)?;
    let mut path = vec![0; segment.p_filesz.min(4096) as usize];
    file.read_exact_at(&mut path, segment.p_offset).ok()?;
    path.split(|&byte| byte == 0).next().map(<[u8]>::to_vec)
}
