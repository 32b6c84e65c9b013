//! Numbers as messages give them.

/// A count with thousands separators: `16,384`.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A count and its noun: `1 tape`, `2,048 tapes`.
pub fn several(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// A size in binary units: `4 KiB`, `1.5 MiB`.
pub fn bytes(size: u64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = size.max(1).ilog2() / 10;
    let scaled = format!("{:.1}", size as f64 / (1u64 << (10 * power)) as f64);
    format!("{} {}", scaled.trim_end_matches(".0"), UNITS[power as usize])
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_use_binary_units() {
        let sizes = [0, 1023, 4096, 3 << 19].map(super::bytes);
        assert_eq!(sizes, ["0 B", "1023 B", "4 KiB", "1.5 MiB"]);
    }
}
