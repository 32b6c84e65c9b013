//! From counts to time.

use std::str::FromStr;

use serde::Serialize;

use crate::units::number_and_unit;
use crate::{Counts, Error, PageSize, Result, parse_size};

const MIB: f64 = (1 << 20) as f64;

/// Each device's name, its latencies to read and to write in nanoseconds, and its MiB a second.
const DEVICES: [(&str, [f64; 2], [f64; 2]); 4] = [
    ("disk", [8e6, 8e6], [150.0, 150.0]),
    ("ssd", [150e3, 100e3], [520.0, 480.0]),
    ("nvme", [80e3, 30e3], [3072.0, 2048.0]),
    ("zram", [1e3, 2e3], [2048.0, 512.0]),
];

const KEYS: [&str; 11] = [
    "latency",
    "bandwidth",
    "read-latency",
    "read-bandwidth",
    "write-latency",
    "write-bandwidth",
    "access",
    "fault",
    "fill-bandwidth",
    "tlb-miss",
    "walk",
];

/// What each step of paging takes, in nanoseconds and bytes a second.
///
/// It parses from a device with overrides: `disk`, `ssd`, `nvme` or `zram`, as in
/// `disk:latency=5ms:access=100ns`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CostModel {
    /// The preset that it started from.
    pub device: &'static str,
    /// The wait before a read of any size.
    pub read_latency: f64,
    /// The wait before a write of any size.
    pub write_latency: f64,
    /// How fast the device reads.
    pub read_bandwidth: f64,
    /// How fast it writes.
    pub write_bandwidth: f64,
    /// A reference that hits everywhere.
    pub access: f64,
    /// The kernel's own work at a fault, hard or soft.
    pub fault: f64,
    /// How fast pages are zeroed or copied.
    pub fill_bandwidth: f64,
    /// A miss in the first level of the TLB.
    pub tlb_miss: f64,
    /// Each page-table entry that a walk reads.
    pub walk: f64,
}

/// Modelled time and traffic.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Cost {
    /// The preset of the paging device.
    pub device: &'static str,
    /// The whole run: accesses, translation and stalls.
    pub time_ns: f64,
    /// That time for each reference.
    pub effective_access_ns: f64,
    /// The part spent in faults and waiting for the device.
    pub stall_ns: f64,
    /// The part spent on TLB misses and walks.
    pub translation_ns: f64,
    /// How long the device worked, in the background too.
    pub device_ns: f64,
    /// Bytes read from the device.
    pub bytes_read: u64,
    /// Bytes written to it.
    pub bytes_written: u64,
    /// Their sum.
    pub bytes_moved: u64,
}

/// The work that takes time, in requests and pages.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub reads: Requests,
    pub writes: Requests,
    pub background_reads: Requests,
    pub background_writes: Requests,
    /// Pages zeroed or copied.
    pub filled: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Requests {
    pub count: u64,
    pub pages: u64,
}

impl Requests {
    /// Counts one request for `pages`, unless there are none.
    #[inline]
    pub fn add(&mut self, pages: u64) {
        self.count += u64::from(pages > 0);
        self.pages += pages;
    }

    /// Counts a request for each of `pages`.
    pub fn add_singles(&mut self, pages: u64) {
        self.count += pages;
        self.pages += pages;
    }
}

impl CostModel {
    fn of_device((device, latency, speed): (&'static str, [f64; 2], [f64; 2])) -> Self {
        Self {
            device,
            read_latency: latency[0],
            write_latency: latency[1],
            read_bandwidth: speed[0] * MIB,
            write_bandwidth: speed[1] * MIB,
            access: 1.0,
            fault: 1000.0,
            fill_bandwidth: 10_240.0 * MIB,
            tlb_miss: 2.0,
            walk: 10.0,
        }
    }

    fn set(&mut self, key: &str, text: &str) -> Result<()> {
        let fields = match key {
            "latency" => vec![&mut self.read_latency, &mut self.write_latency],
            "bandwidth" => vec![&mut self.read_bandwidth, &mut self.write_bandwidth],
            "read-latency" => vec![&mut self.read_latency],
            "read-bandwidth" => vec![&mut self.read_bandwidth],
            "write-latency" => vec![&mut self.write_latency],
            "write-bandwidth" => vec![&mut self.write_bandwidth],
            "access" => vec![&mut self.access],
            "fault" => vec![&mut self.fault],
            "fill-bandwidth" => vec![&mut self.fill_bandwidth],
            "tlb-miss" => vec![&mut self.tlb_miss],
            "walk" => vec![&mut self.walk],
            _ => return Err(Error::unknown("cost", key, KEYS)),
        };
        let (value, valid) = if key.ends_with("bandwidth") {
            (bandwidth(text), "bytes a second from 1, such as 500M, or `unlimited`")
        } else {
            (nanoseconds(text), "a time from 0 to 1000s with its unit: ns, us, ms or s")
        };
        let value = value
            .ok_or_else(|| Error::Invalid(format!("cost `{key}` must be {valid}, not `{text}`")))?;
        fields.into_iter().for_each(|field| *field = value);
        Ok(())
    }

    pub(crate) fn price(&self, counts: &Counts, work: &Work, page_size: PageSize) -> Cost {
        let moving = |pages: u64, speed: f64| pages as f64 * page_size.bytes() as f64 * 1e9 / speed;
        let read = |requests: Requests| {
            requests.count as f64 * self.read_latency + moving(requests.pages, self.read_bandwidth)
        };
        let write = |requests: Requests| {
            requests.count as f64 * self.write_latency
                + moving(requests.pages, self.write_bandwidth)
        };
        let waiting = read(work.reads) + write(work.writes);
        let stall_ns = waiting
            + (counts.faults + counts.soft_faults) as f64 * self.fault
            + moving(work.filled, self.fill_bandwidth);
        let translation_ns = counts.tlb.as_ref().map_or(0.0, |tlb| {
            tlb.l1_misses as f64 * self.tlb_miss + tlb.walk_references as f64 * self.walk
        });
        let time_ns = counts.references as f64 * self.access + translation_ns + stall_ns;
        let bytes = |pages: u64| pages.saturating_mul(page_size.bytes());
        let bytes_read = bytes(work.reads.pages + work.background_reads.pages);
        let bytes_written = bytes(work.writes.pages + work.background_writes.pages);
        Cost {
            device: self.device,
            time_ns,
            effective_access_ns: time_ns / counts.references.max(1) as f64,
            stall_ns,
            translation_ns,
            device_ns: waiting + read(work.background_reads) + write(work.background_writes),
            bytes_read,
            bytes_written,
            bytes_moved: bytes_read.saturating_add(bytes_written),
        }
    }
}

impl Default for CostModel {
    /// That of `nvme`.
    fn default() -> Self {
        Self::of_device(DEVICES[2])
    }
}

impl FromStr for CostModel {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut parts = text.split(':').map(str::trim).peekable();
        let mut model = Self::default();
        if let Some(name) = parts.next_if(|part| !part.contains('=')) {
            let device = DEVICES.into_iter().find(|device| device.0.eq_ignore_ascii_case(name));
            let unknown = || Error::unknown("device", name, DEVICES.map(|device| device.0));
            model = Self::of_device(device.ok_or_else(unknown)?);
        }
        for part in parts {
            let (key, value) = part.split_once('=').unwrap_or((part, ""));
            model.set(key.trim(), value.trim())?;
        }
        Ok(model)
    }
}

fn bandwidth(text: &str) -> Option<f64> {
    if text == "unlimited" {
        return Some(f64::INFINITY);
    }
    let bytes = parse_size(text.strip_suffix("/s").unwrap_or(text)).ok()?;
    (bytes > 0).then_some(bytes as f64)
}

/// Reads a time such as `8ms`.
pub(crate) fn nanoseconds(text: &str) -> Option<f64> {
    let (number, unit) = number_and_unit(text);
    let number: f64 = number.parse().ok()?;
    let scale = match unit.as_str() {
        "" if number == 0.0 => 0.0,
        "ns" => 1.0,
        "us" | "µs" | "μs" => 1e3,
        "ms" => 1e6,
        "s" => 1e9,
        _ => return None,
    };
    Some(number * scale).filter(|&time| time <= 1e12)
}
