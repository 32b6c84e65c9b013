//! The settings of a replay and of a reader by name, as a sweep's plan gives them.
//!
//! Each has the name and the syntax of its flag, and the command line uses the same parsers.

use std::fmt::Display;
use std::io::Read;
use std::num::NonZeroU64;
use std::str::FromStr;
use std::time::Duration;

use pagetape_formats::foreign::{FORMATS, Format, Radix, Unit};
use pagetape_formats::open::Options;
use pagetape_replay::tlb::{TlbError, TlbSpec};
use pagetape_replay::{Config, Frames, parse_size};

/// No description of a TLB is nearly this long.
const MOST_TLB_FILE_BYTES: u64 = 1 << 20;

/// How a setting's values are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Syntax {
    /// One value, which may hold commas.
    Single,
    /// Commas separate alternatives.
    List,
    /// Commas separate items that all apply.
    Cumulative,
    /// `true` or `false`.
    Switch,
}

/// One setting of a `T`.
pub struct Key<T> {
    /// Its flag, without the dashes.
    pub name: &'static str,
    pub(crate) syntax: Syntax,
    pub(crate) set: Setter<T>,
}

type Setter<T> = fn(&mut T, &str) -> Result<(), String>;

const fn key<T>(name: &'static str, syntax: Syntax, set: Setter<T>) -> Key<T> {
    Key { name, syntax, set }
}

pub(crate) fn find<T>(keys: &'static [Key<T>], name: &str) -> Option<&'static Key<T>> {
    keys.iter().find(|key| key.name == name)
}

/// The settings of a replay.
pub static REPLAY: &[Key<Config>] = {
    use Syntax::{Cumulative, List, Single, Switch};
    &[
        key("policy", List, |it, text| put(&mut it.policy, text.parse())),
        key("frames", List, |it, text| put(&mut it.memory, Frames::from_str(text).map(Into::into))),
        key("memory", List, |it, text| put(&mut it.memory, text.parse())),
        key("tlb", List, |it, text| put(&mut it.tlb, parse_tlb(text).map(|tlb| Some(tlb.spec)))),
        key("cost", Single, |it, text| put(&mut it.cost, text.parse())),
        key("wired", Single, |it, text| put(&mut it.paging.wired, text.parse())),
        key("evict-batch", Single, |it, text| put(&mut it.paging.evict_batch, text.parse())),
        key("pool", Single, |it, text| {
            (it.paging.pool_low, it.paging.pool_high) = parse_marks(text)?;
            Ok(())
        }),
        key("clean-every", Single, |it, text| {
            put(&mut it.paging.clean_every, parse_count(text).map(Some))
        }),
        key("clean-pages", Single, |it, text| put(&mut it.paging.clean_pages, text.parse())),
        key("flush-every", Single, |it, text| {
            put(&mut it.paging.flush_every, parse_count(text).map(Some))
        }),
        key("cluster", Single, |it, text| put(&mut it.paging.cluster, text.parse())),
        key("read-ahead", Single, |it, text| put(&mut it.paging.read_ahead, text.parse())),
        key("page-size", List, |it, text| put(&mut it.view.page_size, text.parse())),
        key("model", List, |it, text| put(&mut it.view.model, text.parse().map(Some))),
        key("data-only", Switch, |it, text| put(&mut it.view.data_only, parse_switch(text))),
        key("pin", Cumulative, |it, text| add(&mut it.view.pins, text)),
        key("warmup", Single, |it, text| {
            (it.view.warmup, it.view.warmup_time) = parse_warmup(text)?;
            Ok(())
        }),
        key("huge", List, |it, text| put(&mut it.view.huge.mode, text.parse())),
        key("huge-size", Single, |it, text| put(&mut it.view.huge.size, text.parse())),
        key("huge-threshold", Single, |it, text| put(&mut it.view.huge.threshold, text.parse())),
        key("huge-mapping", Cumulative, |it, text| add(&mut it.view.huge.mappings, text)),
        key("mthp", Cumulative, |it, text| add(&mut it.view.huge.smaller, text)),
        key("huge-heap", Switch, |it, text| {
            put(&mut it.view.huge.aligned_heap, parse_switch(text))
        }),
    ]
};

/// The settings of a reader.
pub static READER: &[Key<Options>] = {
    use Syntax::Single;
    &[
        key("format", Single, |it, text| put(&mut it.hints.format, parse_format(text).map(Some))),
        key("columns", Single, |it, text| put(&mut it.hints.columns, text.parse().map(Some))),
        key("radix", Single, |it, text| put(&mut it.hints.radix, parse_radix(text).map(Some))),
        key("unit", Single, |it, text| put(&mut it.hints.unit, parse_unit(text).map(Some))),
        key("http-timeout", Single, |it, text| put(&mut it.timeout, parse_timeout(text))),
    ]
};

fn put<V>(field: &mut V, value: Result<V, impl Display>) -> Result<(), String> {
    *field = value.map_err(|error| error.to_string())?;
    Ok(())
}

fn add<V: FromStr<Err: Display>>(list: &mut Vec<V>, text: &str) -> Result<(), String> {
    list.push(V::from_str(text).map_err(|error| error.to_string())?);
    Ok(())
}

fn parse_switch(text: &str) -> Result<bool, &'static str> {
    text.parse().map_err(|_| "write true or false")
}

/// A TLB, and the file that described it.
#[derive(Clone, Debug)]
pub struct TlbArg {
    /// The TLB.
    pub spec: TlbSpec,
    /// `None` for a preset or a geometry.
    pub file: Option<String>,
}

/// A preset, `host`, a geometry, or the path of a TOML file.
pub fn parse_tlb(text: &str) -> Result<TlbArg, TlbError> {
    let mut file = None;
    let spec = TlbSpec::resolve(text, |path| {
        file = Some(path.into());
        std::io::read_to_string(std::fs::File::open(path)?.take(MOST_TLB_FILE_BYTES))
    })?;
    Ok(TlbArg { spec, file })
}

/// A count such as `1500`, `1,500`, `1.5k`, `2M` or `3G`.
pub fn parse_count(text: &str) -> Result<u64, &'static str> {
    const HOW: &str = "write a whole number, such as 1500, 1.5k, 2M or 3G";
    let text = text.trim().replace([',', '_'], "").to_ascii_lowercase();
    let scaled = [('k', 3), ('m', 6), ('g', 9), ('t', 12)];
    let scaled =
        scaled.into_iter().find_map(|(unit, zeros)| Some((text.strip_suffix(unit)?, zeros)));
    let (number, zeros) = scaled.unwrap_or((&text, 0));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.is_empty() || fraction.len() > zeros {
        return Err(HOW);
    }
    format!("{whole}{fraction:0<zeros$}").parse().map_err(|_| HOW)
}

/// A time such as `500ms`, `1.5s`, `2m` or `1h`. A bare number counts seconds.
pub fn parse_time(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let seconds = match unit.to_ascii_lowercase().as_str() {
        "ms" => Some(0.001),
        "" | "s" => Some(1.0),
        "m" | "min" => Some(60.0),
        "h" => Some(3600.0),
        _ => None,
    };
    let seconds = seconds.zip(number.trim().parse::<f64>().ok()).map(|(unit, n)| unit * n);
    let time = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or("write a time such as 500ms, 10s or 2m")
}

/// A warm-up in references or in time. `2m` is two million references, and `2min` a time.
pub fn parse_warmup(text: &str) -> Result<(u64, Option<Duration>), &'static str> {
    let is_time = text.trim_end().ends_with(char::is_alphabetic);
    let time = parse_time(text).ok().filter(|_| is_time);
    (parse_count(text).ok().map(|count| (count, None)))
        .or(time.map(|time| (0, Some(time).filter(|time| !time.is_zero()))))
        .ok_or("write a whole number of references, such as 1500 or 2M, or a time, such as 500ms, 10s or 2min")
}

/// The low and the high mark of a pool of free frames.
pub fn parse_marks(text: &str) -> Result<(u64, u64), &'static str> {
    let (low, high) = text.split_once([':', ',', '-']).unwrap_or((text, text));
    let marks = low.trim().parse().ok().zip(high.trim().parse().ok());
    (marks.filter(|(low, high)| low <= high))
        .ok_or("give two numbers of frames, the first no greater than the second, as in 8:16")
}

fn parse_format(text: &str) -> Result<&'static Format, String> {
    Format::named(text).ok_or_else(|| {
        let names: Vec<_> = FORMATS.iter().map(Format::name).collect();
        format!("unknown format `{text}`: there are {}", names.join(", "))
    })
}

/// The base of a text trace's numbers.
pub fn parse_radix(text: &str) -> Result<Radix, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "hex" | "hexadecimal" | "16" => Ok(Radix::Hex),
        "decimal" | "dec" | "10" => Ok(Radix::Decimal),
        "binary" | "bin" | "2" => Ok(Radix::Binary),
        _ => Err("write `hex`, `decimal` or `binary`"),
    }
}

/// What a text trace's numbers count.
pub fn parse_unit(text: &str) -> Result<Unit, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "address" | "addresses" | "byte" | "bytes" | "1" => Ok(Unit::Address),
        "page" | "pages" => Ok(Unit::Page),
        size => (parse_size(size).ok().and_then(NonZeroU64::new))
            .map(Unit::Block)
            .ok_or("write `address`, `page`, or a size such as 512 or 8K"),
    }
}

/// How long a web server may stay silent.
pub fn parse_timeout(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse::<f64>().ok();
    (seconds.filter(|seconds| (0.001..=86_400.0).contains(seconds)))
        .map(Duration::from_secs_f64)
        .ok_or("write a number of seconds from 0.001 to 86400")
}

/// A sweep's budget of memory.
pub fn parse_budget(text: &str) -> Result<NonZeroU64, String> {
    let bytes = parse_size(text).map_err(|error| error.to_string())?;
    (NonZeroU64::new(bytes).filter(|_| bytes >= 1 << 20))
        .ok_or_else(|| format!("`{text}` is under 1M; give a size such as 4G"))
}
