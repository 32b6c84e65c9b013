//! Shares and sizes as these commands print them.

use super::plot;

/// A share in percent, to about three digits.
pub fn percent(share: f64) -> String {
    let percent = 100.0 * share;
    if percent == 0.0 || percent >= 0.1 {
        return format!("{}%", plot::short(percent));
    }
    let decimals = (1.0 - percent.log10().floor()).min(12.0) as usize;
    format!("{}%", format!("{percent:.decimals$}").trim_end_matches('0'))
}

/// A number of pages with the memory that they take: `256 frames (1 MiB)`.
pub fn with_bytes(pages: u64, unit: &str, page_size: u64) -> String {
    let (count, bytes) = (crate::text::count(pages), pages.saturating_mul(page_size));
    format!("{count} {unit}{} ({})", if pages == 1 { "" } else { "s" }, crate::text::bytes(bytes))
}
