//! This machine's TLBs, as CPUID describes them.

use super::Serves::{Data, Instruction, Load, Store, Unified};
use super::{Serves, TlbArray, TlbError, TlbSpec, presets};

const K4: u64 = 1 << 12;
const M2: u64 = 1 << 21;
const G1: u64 = 1 << 30;

/// EAX, EBX, ECX and EDX for a leaf and a subleaf.
pub(super) type Cpuid<'a> = &'a dyn Fn(u32, u32) -> [u32; 4];

pub(super) fn detect() -> Result<TlbSpec, TlbError> {
    #[cfg(target_arch = "x86_64")]
    let cpuid = |leaf, subleaf| {
        let result = std::arch::x86_64::__cpuid_count(leaf, subleaf);
        [result.eax, result.ebx, result.ecx, result.edx]
    };
    #[cfg(not(target_arch = "x86_64"))]
    let cpuid = |_, _| [0; 4];
    describe(&cpuid)
}

pub(super) fn describe(raw: Cpuid<'_>) -> Result<TlbSpec, TlbError> {
    // Past the highest leaf of its range, a processor answers with some other leaf.
    let cpuid = |leaf: u32, subleaf| {
        if leaf <= raw(leaf & 0x8000_0000, 0)[0] { raw(leaf, subleaf) } else { [0; 4] }
    };
    let [_, b, c, d] = cpuid(0, 0);
    let vendor = [b, d, c].map(u32::to_le_bytes).concat();
    let mut spec = TlbSpec::new("host", Vec::new());
    spec.arrays = match &vendor[..] {
        b"AuthenticAMD" | b"HygonGenuine" => amd(&cpuid, &mut spec.notes),
        b"GenuineIntel" => intel(&cpuid, &mut spec.notes),
        _ => Vec::new(),
    };
    let virtualised = cpuid(1, 0)[2] >> 31 == 1;
    if spec.check().is_err() {
        let names: Vec<String> = presets().into_iter().map(|preset| preset.name).collect();
        return Err(TlbError(format!(
            "cannot tell this machine's TLBs: {}. Name a preset ({}) or a TOML file",
            if virtualised { "its hypervisor hides them" } else { "CPUID does not describe them" },
            names.join(", ")
        )));
    }
    let brand =
        (0x8000_0002..=0x8000_0004).flat_map(|leaf| cpuid(leaf, 0)).flat_map(u32::to_le_bytes);
    let brand: String = brand.take_while(|&byte| byte != 0).map(char::from).collect();
    spec.description = brand.trim().into();
    spec.source = "CPUID".into();
    spec.walk_caches = vec![32, 4, 2];
    spec.notes
        .push("CPUID tells neither replacement nor walk caches: LRU and 32/4/2 are assumed".into());
    if virtualised {
        spec.notes.push(
            "this is a virtual machine: CPUID may differ from the real core, and host:nested=2M \
             models its two-dimensional walks"
                .into(),
        );
    }
    Ok(spec)
}

fn amd(cpuid: Cpuid<'_>, notes: &mut Vec<String>) -> Vec<TlbArray> {
    let [l1_2m, l1_4k, ..] = cpuid(0x8000_0005, 0);
    let [l2_2m, l2_4k, ..] = cpuid(0x8000_0006, 0);
    let [l1_1g, l2_1g, ..] = cpuid(0x8000_0019, 0);
    let signature = cpuid(1, 0)[0];
    let family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
    let mut scale = if cpuid(0x8000_0021, 0)[0] >> 14 & 1 == 1 { 32 } else { 1 };
    if scale == 1 && family >= 0x1a && l2_4k >> 16 & 0xfff <= 256 {
        notes.push("CPUID hides that second-level sizes count in 32s: they are taken so".into());
        scale = 32;
    }
    notes.push("CPUID gives only a lower bound for second-level ways, which is taken".into());
    let mut arrays: Vec<TlbArray> = Vec::new();
    for (serves, shift) in [(Instruction, 0), (Data, 16)] {
        let narrow = |word: u32| match (word >> shift & 0xff, word >> shift >> 8 & 0xff) {
            (entries, 0xff) => (entries, entries),
            geometry => geometry,
        };
        let wide = |word: u32, scale: u32| {
            const WAYS: [u32; 15] = [0, 1, 2, 3, 4, 6, 8, 0, 16, 0, 32, 48, 64, 96, 128];
            let entries = (word >> shift & 0xfff) * scale;
            (entries, *WAYS.get((word >> shift >> 12 & 0xf) as usize).unwrap_or(&entries))
        };
        let reported = [
            (1, K4, narrow(l1_4k)),
            (1, M2, narrow(l1_2m)),
            (1, G1, wide(l1_1g, 1)),
            (2, K4, wide(l2_4k, scale)),
            (2, M2, wide(l2_2m, scale)),
            (2, G1, wide(l2_1g, scale)),
        ];
        for (level, size, (entries, ways)) in reported {
            // An array that several sizes share is reported once for each.
            let same = |array: &&mut TlbArray| {
                (array.level, array.serves, array.entries) == (level, serves, entries)
            };
            if let Some(shared) = arrays.iter_mut().find(same) {
                shared.page_sizes.push(size);
            } else if entries > 0 && ways > 0 {
                arrays.push(TlbArray::new(level, serves, &[size], entries, ways));
            }
        }
    }
    arrays.sort_by_key(|array| array.level);
    arrays
}

fn intel(cpuid: Cpuid<'_>, notes: &mut Vec<String>) -> Vec<TlbArray> {
    if cpuid(7, 0)[3] >> 15 & 1 == 1 {
        notes.push("this processor has two kinds of core: this is the one that asked".into());
    }
    let subleaves = 0..=cpuid(0x18, 0)[0].min(64);
    let mut arrays: Vec<_> =
        subleaves.filter_map(|subleaf| leaf_18(cpuid(0x18, subleaf))).collect();
    if arrays.is_empty() {
        let mut registers = cpuid(2, 0);
        registers[0] &= !0xff;
        let valid = registers.into_iter().filter(|register| register >> 31 == 0);
        for code in valid.flat_map(u32::to_le_bytes) {
            let rows = DESCRIPTORS.iter().filter(|row| row.0 == code);
            arrays.extend(rows.map(|row| TlbArray::new(row.1, row.2, row.3, row.4, row.5)));
            if code == 0xc3 {
                notes.push("CPUID says 6 second-level ways, where Skylake's manual says 12".into());
            }
        }
    }
    // Sunny Cove and Cypress Cove list 8 entries for all code. Intel's optimisation manual gives
    // them the two arrays that their successor, Willow Cove, does list.
    let misreported = TlbArray::new(1, Instruction, &[K4, M2], 8, 8);
    if let Some(at) = arrays.iter().position(|array| *array == misreported) {
        let real = [(K4, 128), (M2, 16)];
        arrays.splice(at..=at, real.map(|(size, n)| TlbArray::new(1, Instruction, &[size], n, 8)));
        notes.push(
            "CPUID says 8 instruction entries: Intel's 128 for 4K and 16 for 2M are taken".into(),
        );
    }
    // A second-level data array is the first where the processor has no smaller one before it.
    let is_first = |array: &TlbArray| array.level == 1 && array.page_sizes.contains(&K4);
    if !arrays.iter().any(|array| is_first(array) && array.serves != Instruction) {
        arrays.iter_mut().filter(|array| array.serves == Data).for_each(|array| array.level = 1);
    }
    // No array is listed for code in 1G pages, so it gets an entry among the 2M ones.
    for array in &mut arrays {
        if array.serves == Instruction && array.page_sizes.last() == Some(&M2) {
            array.page_sizes.push(G1);
        }
    }
    arrays.sort_by_key(|array| array.level);
    arrays
}

fn leaf_18([_, b, sets, d]: [u32; 4]) -> Option<TlbArray> {
    let serves =
        *[Data, Instruction, Unified, Load, Store].get((d as usize & 0x1f).checked_sub(1)?)?;
    let held = [(0, K4), (1, M2), (3, G1)].into_iter().filter(|(bit, _)| b >> bit & 1 == 1);
    let sizes: Vec<u64> = held.map(|(_, size)| size).collect();
    let (level, ways) = ((d >> 5 & 7) as u8, b >> 16);
    (!sizes.is_empty())
        .then(|| TlbArray::new(level, serves, &sizes, ways.saturating_mul(sets), ways))
}

/// A code of leaf 2, and its array's level, side, page sizes, entries and ways.
type Descriptor = (u8, u8, Serves, &'static [u64], u32, u32);

/// Every TLB in Intel's table for leaf 2. In 64-bit mode an array for 4M pages holds 2M ones. Where
/// the table gives no ways, the array is taken as fully associative. It gives no level for most data
/// arrays: those that come with a smaller one, on Core 2, Atom and Xeon Phi, are the second.
const DESCRIPTORS: &[Descriptor] = &[
    (0x01, 1, Instruction, &[K4], 32, 4),
    (0x02, 1, Instruction, &[M2], 2, 2),
    (0x03, 1, Data, &[K4], 64, 4),
    (0x04, 1, Data, &[M2], 8, 4),
    (0x05, 2, Data, &[M2], 32, 4),
    (0x0b, 1, Instruction, &[M2], 4, 4),
    (0x4f, 1, Instruction, &[K4], 32, 32),
    (0x50, 1, Instruction, &[K4, M2], 64, 64),
    (0x51, 1, Instruction, &[K4, M2], 128, 128),
    (0x52, 1, Instruction, &[K4, M2], 256, 256),
    (0x55, 1, Instruction, &[M2], 7, 7),
    (0x56, 1, Data, &[M2], 16, 4),
    (0x57, 1, Data, &[K4], 16, 4),
    (0x59, 1, Data, &[K4], 16, 16),
    (0x5a, 1, Data, &[M2], 32, 4),
    (0x5b, 1, Data, &[K4, M2], 64, 64),
    (0x5c, 1, Data, &[K4, M2], 128, 128),
    (0x5d, 1, Data, &[K4, M2], 256, 256),
    (0x61, 1, Instruction, &[K4], 48, 48),
    (0x63, 1, Data, &[M2], 32, 4),
    (0x63, 1, Data, &[G1], 4, 4),
    (0x64, 2, Data, &[K4], 512, 4),
    (0x6a, 1, Data, &[K4], 64, 8),
    (0x6b, 2, Data, &[K4], 256, 8),
    (0x6c, 2, Data, &[M2], 128, 8),
    (0x6d, 2, Data, &[G1], 16, 16),
    (0x76, 1, Instruction, &[M2], 8, 8),
    (0xa0, 1, Data, &[K4], 32, 32),
    (0xb0, 1, Instruction, &[K4], 128, 4),
    (0xb1, 1, Instruction, &[M2], 8, 4),
    (0xb2, 1, Instruction, &[K4], 64, 4),
    (0xb3, 2, Data, &[K4], 128, 4),
    (0xb4, 2, Data, &[K4], 256, 4),
    (0xb5, 1, Instruction, &[K4], 64, 8),
    (0xb6, 1, Instruction, &[K4], 128, 8),
    (0xba, 2, Data, &[K4], 64, 4),
    (0xc0, 2, Data, &[K4, M2], 8, 4),
    (0xc1, 2, Unified, &[K4, M2], 1024, 8),
    (0xc2, 2, Data, &[M2], 16, 4),
    (0xc3, 2, Unified, &[K4, M2], 1536, 6),
    (0xc3, 2, Unified, &[G1], 16, 4),
    (0xc4, 2, Data, &[M2], 32, 4),
    (0xca, 2, Unified, &[K4], 512, 4),
];
