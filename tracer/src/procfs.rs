//! What `/proc` tells of a process.

use std::ops::Range;
use std::{fs, io};

use pagetape_formats::Protection;

use crate::ptrace::Tid;

/// A line of `/proc/PID/maps`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Area {
    pub range: Range<u64>,
    pub protection: Protection,
    pub shared: bool,
    pub offset: u64,
    pub device: u64,
    pub inode: u64,
    pub name: String,
    /// Its `VmFlags`, such as `hg`. Only [`areas_in_detail`] finds these.
    pub flags: Vec<String>,
    /// Only [`areas_in_detail`] finds this too.
    pub page_bytes: Option<u64>,
}

impl Area {
    fn parse(line: &str) -> Option<Self> {
        let hex = |text| u64::from_str_radix(text, 16).ok();
        let mut fields = line.splitn(6, ' ');
        let (start, end) = fields.next()?.split_once('-')?;
        let flags = fields.next()?;
        let has = |flag| u8::from(flags.contains(flag));
        let offset = hex(fields.next()?)?;
        let (major, minor) = fields.next()?.split_once(':')?;
        Some(Self {
            range: hex(start)?..hex(end)?,
            protection: Protection::from_bits(has('r') | has('w') << 1 | has('x') << 2),
            shared: flags.contains('s'),
            offset,
            device: libc::makedev(hex(major)? as u32, hex(minor)? as u32),
            inode: fields.next()?.parse().ok()?,
            name: fields.next().unwrap_or_default().trim_start().into(),
            flags: Vec::new(),
            page_bytes: None,
        })
    }

    fn take_detail(&mut self, line: &str) {
        let mut words = line.split_whitespace();
        match words.next() {
            Some("VmFlags:") => self.flags = words.map(Into::into).collect(),
            Some("KernelPageSize:") => {
                self.page_bytes =
                    words.next().and_then(|it| it.parse::<u64>().ok()).map(|it| it << 10);
            }
            _ => {}
        }
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        self.flags.iter().any(|it| it == flag)
    }
}

pub fn path(tid: Tid, name: &str) -> String {
    format!("/proc/{tid}/{name}")
}

pub fn read(tid: Tid, name: &str) -> io::Result<String> {
    fs::read(path(tid, name)).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

pub fn link(tid: Tid, name: &str) -> String {
    let target = fs::read_link(path(tid, name)).unwrap_or_default();
    target.to_string_lossy().into_owned()
}

pub fn areas(tid: Tid) -> io::Result<Vec<Area>> {
    Ok(read(tid, "maps")?.lines().filter_map(Area::parse).collect())
}

/// The kernel walks the page tables for this. One that is built without `smaps` gives no details.
pub fn areas_in_detail(tid: Tid) -> io::Result<Vec<Area>> {
    read(tid, "smaps").map(|text| parse_details(&text)).or_else(|_| areas(tid))
}

fn parse_details(text: &str) -> Vec<Area> {
    let mut areas = Vec::new();
    for line in text.lines() {
        match Area::parse(line) {
            Some(area) => areas.push(area),
            None => areas.last_mut().into_iter().for_each(|area| area.take_detail(line)),
        }
    }
    areas
}

pub fn threads(pid: Tid) -> io::Result<Vec<Tid>> {
    let names = fs::read_dir(path(pid, "task"))?.flatten().map(|entry| entry.file_name());
    Ok(names.filter_map(|name| name.to_str()?.parse().ok().map(Tid)).collect())
}

/// The numbers of a thread's open descriptors, from the lowest up.
pub fn descriptors(tid: Tid) -> Vec<i32> {
    let entries = fs::read_dir(path(tid, "fd")).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

/// The processes that a thread has started.
pub fn children(tid: Tid) -> Vec<Tid> {
    let text = read(tid, &format!("task/{tid}/children")).unwrap_or_default();
    text.split_whitespace().filter_map(|word| word.parse().ok().map(Tid)).collect()
}

/// The first word of a field of `/proc/PID/status`.
pub fn status(tid: Tid, field: &str) -> Option<String> {
    self::field(tid, "status", field)
}

/// The first word of a field of any file that is laid out as `status` is.
pub fn field(tid: Tid, file: &str, field: &str) -> Option<String> {
    let text = read(tid, file).ok()?;
    let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    value.split_whitespace().next().map(Into::into)
}

pub fn status_bits(tid: Tid, field: &str) -> u64 {
    status(tid, field).and_then(|text| u64::from_str_radix(&text, 16).ok()).unwrap_or(0)
}

pub fn status_number(tid: Tid, field: &str) -> Option<i32> {
    status(tid, field)?.parse().ok()
}

pub fn has_ended(tid: Tid) -> bool {
    status(tid, "State").is_none_or(|state| state == "Z" || state == "X")
}

pub fn personality(tid: Tid) -> i32 {
    i32::from_str_radix(read(tid, "personality").unwrap_or_default().trim(), 16).unwrap_or(0)
}

/// Where the heap begins.
pub fn heap_start(tid: Tid) -> Option<u64> {
    const FIELD: usize = 47;
    // The second field is the command's name, which may hold anything.
    read(tid, "stat").ok()?.rsplit_once(") ")?.1.split(' ').nth(FIELD - 3)?.parse().ok()
}

/// A soft limit, by its name in `/proc/PID/limits`.
pub fn limit(tid: Tid, name: &str) -> u64 {
    let text = read(tid, "limits").unwrap_or_default();
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    value.and_then(|value| value.parse().ok()).unwrap_or(u64::MAX)
}

pub fn address_limit(tid: Tid) -> u64 {
    limit(tid, "Max address space")
}

pub fn stack_limit(tid: Tid) -> u64 {
    limit(tid, "Max stack size")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_keeps_its_spaces() {
        let area = Area::parse("7f00-8f00 r-xs 00002000 fe:01 42      /tmp/a b (deleted)").unwrap();
        assert_eq!(area.range, 0x7f00..0x8f00);
        assert_eq!((area.protection.bits(), area.shared), (5, true));
        assert_eq!((area.offset, area.device, area.inode), (0x2000, 0xfe01, 42));
        assert_eq!(area.name, "/tmp/a b (deleted)");
    }

    #[test]
    fn details_belong_to_the_area_above_them() {
        let text = "200000-400000 rw-p 00000000 00:11 7 /anon_hugepage (deleted)\n\
            Size:     2048 kB\nKernelPageSize:     2048 kB\nVmFlags: rd wr ht \n\
            400000-401000 rw-p 00000000 00:00 0 \nKernelPageSize:  4 kB\nVmFlags: rd dc \n";
        let details = |area: &Area| (area.page_bytes, area.has_flag("ht"), area.has_flag("dc"));
        let areas: Vec<_> = parse_details(text).iter().map(details).collect();
        assert_eq!(areas, [(Some(2 << 20), true, false), (Some(4096), false, true)]);
    }
}
