//! Numbers and lists as a sentence gives them.

/// `16,384`.
pub(crate) fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// `1 page`, `2,048 pages`. The noun's plural must end in a plain `s`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// `4 KiB`, `1.5 MiB`.
pub(crate) fn bytes(size: u64) -> String {
    let power = size.max(1).ilog2() / 10;
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
    format!("{} {unit}", tenths(size as f64 / (1u64 << (10 * power)) as f64))
}

/// `250 µs`, `1.5 s`.
pub(crate) fn duration(nanoseconds: f64) -> String {
    let power = (nanoseconds.max(1.0).log10() as usize / 3).min(3);
    let scaled = nanoseconds.max(0.0) / 1000f64.powi(power as i32);
    let number = if scaled < 10.0 { tenths(scaled) } else { count(scaled.round() as u64) };
    format!("{number} {}", ["ns", "µs", "ms", "s"][power])
}

fn tenths(number: f64) -> String {
    format!("{number:.1}").trim_end_matches(".0").into()
}

/// `part` as a share of `whole`: `37%`, `0.4%`. Only all is `100%`, and only nothing is `0%`.
pub(crate) fn percent(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        share if share > 0.0 && share < 0.1 => "<0.1%".into(),
        share if share > 99.9 && share < 100.0 => ">99.9%".into(),
        share if share < 10.0 || (99.0..100.0).contains(&share) => tenths(share) + "%",
        share => format!("{share:.0}%"),
    }
}

/// How `this` compares with `that`: `as many as`, `12% more than`, `3.5 times as many as`.
pub(crate) fn compared(this: u64, that: u64) -> String {
    match this as f64 / that.max(1) as f64 {
        _ if this == that => "as many as".into(),
        ratio if ratio < 1.0 => format!("{} fewer than", percent(that - this, that)),
        ratio if ratio < 2.0 => format!("{} more than", percent(this - that, that)),
        ratio if ratio < 100.0 => format!("{} times as many as", tenths(ratio)),
        ratio => format!("{} times as many as", count(ratio.round() as u64)),
    }
}

pub(crate) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// `a`, `a and b`, `a, b and c`.
pub(crate) fn list(items: &[impl AsRef<str>]) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        None => String::new(),
        Some((only, [])) => (*only).into(),
        Some((last, rest)) => format!("{} and {last}", rest.join(", ")),
    }
}

/// As [`list`], but a long one ends `and 7 more`.
pub(crate) fn some(items: &[&str]) -> String {
    match items.split_at_checked(4) {
        Some((first, rest)) if rest.len() > 1 => {
            format!("{} and {} more", first.join(", "), rest.len())
        }
        _ => list(items),
    }
}

/// `name` cut to `most` characters.
pub(crate) fn shortened(name: &str, most: usize) -> String {
    match name.chars().count() > most {
        true => name.chars().take(most - 1).chain(['…']).collect(),
        false => name.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_claims_all_or_nothing() {
        let shares = [0, 1, 40, 3700, 9950, 9999, 10_000].map(|part| percent(part, 10_000));
        assert_eq!(shares, ["0%", "<0.1%", "0.4%", "37%", "99.5%", ">99.9%", "100%"]);
    }

    #[test]
    fn comparisons_read_as_english() {
        assert_eq!(compared(112, 100), "12% more than");
        assert_eq!(compared(25, 100), "75% fewer than");
        assert_eq!(compared(350, 100), "3.5 times as many as");
        assert_eq!(compared(1_638_400, 128), "12,800 times as many as");
    }
}
