//! The layout of the processor's saved state: what `xsave` covers, and where ptrace puts registers.

use std::arch::x86_64::__cpuid_count;
use std::sync::LazyLock;

use iced_x86::Register;

/// The legacy area and the header, which every layout has.
const FIXED_BYTES: u64 = 576;
/// Where the header says which components a compacted area has room for.
pub const COMPACTION_OFFSET: u64 = 520;
const COMPACTED: u64 = 1 << 63;

const YMM_HIGH: usize = 2;
const OPMASKS: usize = 5;
const ZMM_HIGH: usize = 6;
const ZMM_EXTRA: usize = 7;

#[derive(Clone, Copy, Default)]
struct Component {
    size: u64,
    offset: u64,
    aligned: bool,
}

/// The components that the system has enabled; the others are empty.
static COMPONENTS: LazyLock<[Component; 63]> = LazyLock::new(|| {
    let enabled = if is_x86_feature_detected!("xsave") {
        // SAFETY: the feature was just detected.
        unsafe { std::arch::x86_64::_xgetbv(0) }
    } else {
        0
    };
    std::array::from_fn(|number| {
        if number < YMM_HIGH || enabled >> number & 1 == 0 {
            return Component::default();
        }
        let leaf = __cpuid_count(0xd, number as u32);
        Component { size: leaf.eax.into(), offset: leaf.ebx.into(), aligned: leaf.ecx & 2 != 0 }
    })
});

/// Bytes from the area's start to the end of the last component in `requested`. `compaction` is
/// the header's word that gives the layout.
pub fn extent(requested: u64, compaction: u64) -> u64 {
    let (mut next, mut end) = (FIXED_BYTES, FIXED_BYTES);
    for (number, component) in COMPONENTS.iter().enumerate().filter(|(_, c)| c.size > 0) {
        if compaction & COMPACTED == 0 {
            next = component.offset;
        } else if compaction >> number & 1 == 0 {
            continue;
        } else if component.aligned {
            next = next.next_multiple_of(64);
        }
        next += component.size;
        if requested >> number & 1 != 0 {
            end = end.max(next);
        }
    }
    end
}

/// The header word that `xsavec` writes.
pub fn compaction_of(requested: u64) -> u64 {
    requested | COMPACTED
}

/// The size of the whole state in the standard layout.
pub fn area_bytes() -> u64 {
    extent(u64::MAX, 0)
}

/// A vector or opmask register, from an area in the standard layout.
pub fn read_register(area: &[u8], register: Register) -> [u64; 8] {
    let number = register.number();
    let within = |component: usize, offset: usize| COMPONENTS[component].offset as usize + offset;
    let pieces = if register.is_k() {
        vec![(within(OPMASKS, 8 * number), 8)]
    } else if register.is_mm() {
        // The x87 registers are saved from the top of their stack.
        let top = area.get(3).map_or(0, |status| usize::from(status >> 3 & 7));
        vec![(32 + 16 * ((number + 8 - top) % 8), 8)]
    } else if number >= 16 {
        vec![(within(ZMM_EXTRA, 64 * (number - 16)), 64)]
    } else {
        vec![
            (160 + 16 * number, 16),
            (within(YMM_HIGH, 16 * number), 16),
            (within(ZMM_HIGH, 32 * number), 32),
        ]
    };
    let words = pieces
        .into_iter()
        .flat_map(|(offset, length)| {
            area.get(offset..offset + length).unwrap_or_default().as_chunks().0
        })
        .map(|&word| u64::from_le_bytes(word));
    let mut contents = [0; 8];
    contents.iter_mut().zip(words).for_each(|(slot, word)| *slot = word);
    contents
}
