//! `pagetape info`

use anyhow::{Context, Result};
use pagetape_formats::bundle::{Bundle, Member};
use pagetape_formats::open::Kind;
use pagetape_formats::tape::Tape;
use pagetape_formats::{Event, ExitStatus, Summary, Trace};
use serde::Serialize;

use crate::input::{InputArgs, shown};
use crate::output::OutputArgs;
use crate::progress::WithProgress;
use crate::text::{bytes, count, say, several, table};

const EXAMPLES: &str = "\
Examples:
  pagetape info sort.tape
  pagetape info sort.tape --symbols
  pagetape info https://example.org/course.bundle
  pagetape info course.bundle#sort --json";

/// Show a trace's totals, and all that it reveals of the machine that recorded it
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a bundle, a URL of either, another tool's trace, or `-`
    trace: String,
    /// Also list the names of functions and variables, which takes a pass over the trace
    #[arg(long)]
    symbols: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Serialize)]
struct Info {
    #[serde(flatten)]
    trace: Option<TraceInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bundle: Option<BundleInfo>,
}

#[derive(Serialize)]
struct BundleInfo {
    title: String,
    description: String,
    licence: String,
    bytes: u64,
    members: Vec<MemberInfo>,
}

#[derive(Serialize)]
struct MemberInfo {
    name: String,
    command: Vec<String>,
    machine: String,
    instructions: u64,
    references: u64,
    pages: u64,
    bytes: u64,
    digest: String,
    sha256: String,
}

#[derive(Serialize)]
struct TraceInfo {
    engine: &'static str,
    complete: bool,
    exit_status: Option<u8>,
    signal: Option<u8>,
    processes: u64,
    threads: u64,
    instructions: u64,
    loads: u64,
    stores: u64,
    references: u64,
    pages: u64,
    stepped_instructions: u64,
    skipped_instructions: u64,
    kernel_accesses: u64,
    blocks: u64,
    bytes: Option<u64>,
    bits_per_reference: Option<f64>,
    digest: String,
    command: Vec<String>,
    host: String,
    machine: String,
    recorded_at: Option<u64>,
    imported_from: Option<String>,
    address_unit: u64,
    fault_window: Option<u64>,
    reduction: Option<ReductionInfo>,
    stacks: bool,
    allocations: bool,
    code: bool,
    redacted: bool,
    edits: Vec<String>,
    symbols: u64,
    paths: Vec<String>,
    more_paths: bool,
    filter_window: Option<u64>,
    logged_touches: Option<u64>,
    elapsed_seconds: Option<f64>,
    resident: Option<ResidentInfo>,
    lost_processes: u64,
    losses: Vec<LossInfo>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    symbol_names: Vec<String>,
}

/// What memory held when the first window opened.
#[derive(Serialize)]
struct ResidentInfo {
    bytes: u64,
    private_bytes: u64,
    swapped_bytes: u64,
}

#[derive(Serialize)]
struct LossInfo {
    process: u32,
    cause: String,
}

#[derive(Serialize)]
struct ReductionInfo {
    frames: u64,
    page_size: u64,
    references: u64,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let input = self.input.find(&self.trace)?;
        let info = if input.kind() == Kind::Bundle {
            let member = input.member().map(str::to_owned);
            let bundle = input.into_bytes().and_then(Bundle::open).map_err(Into::into);
            bundle.and_then(|bundle| self.of_bundle(&bundle, member.as_deref()))
        } else {
            let trace = self.input.interpret(&self.trace, input)?;
            self.of_trace(&*trace).map(|trace| Info { trace: Some(trace), bundle: None })
        };
        let info = info.with_context(|| shown(&self.trace))?;
        self.output.print(&info, || {
            let parts = [
                info.bundle.as_ref().map(BundleInfo::text),
                info.trace.as_ref().map(TraceInfo::text),
            ];
            parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
        })
    }

    fn of_bundle(&self, bundle: &Bundle, name: Option<&str>) -> Result<Info> {
        let (about, members) = (bundle.manifest().about.clone(), &bundle.manifest().members);
        let trace = if name.is_some() || members.len() == 1 {
            Some(self.of_trace(&bundle.member(name)?)?)
        } else {
            say(format_args!(
                "`pagetape info {}#NAME` shows all that one tape reveals",
                self.trace
            ));
            None
        };
        let bundle = BundleInfo {
            title: about.title,
            description: about.description,
            licence: about.licence,
            bytes: bundle.size(),
            members: members.iter().map(MemberInfo::of).collect(),
        };
        Ok(Info { trace, bundle: Some(bundle) })
    }

    fn of_trace(&self, trace: &dyn Trace) -> Result<TraceInfo> {
        let trace = WithProgress::new(trace, "counting");
        let mut info = TraceInfo::of(&trace, trace.summary()?);
        if self.symbols && info.symbols > 0 {
            for event in trace.events()? {
                if let Event::Names(module) = event? {
                    info.symbol_names.extend(module.symbols.into_iter().map(|symbol| symbol.name));
                }
            }
        }
        Ok(info)
    }
}

impl MemberInfo {
    fn of(member: &Member) -> Self {
        Self {
            name: member.name.clone(),
            command: member.command.clone(),
            machine: member.machine.clone(),
            instructions: member.instructions,
            references: member.references,
            pages: member.pages,
            bytes: member.bytes,
            digest: member.digest.to_string(),
            sha256: member.sha256.to_string(),
        }
    }
}

impl BundleInfo {
    fn text(&self) -> String {
        let mut fields = Fields::default();
        fields.add(
            "bundle",
            format!("{}, {}", several(self.members.len() as u64, "tape"), bytes(self.bytes)),
        );
        fields.add("title", &self.title);
        fields.list("description", self.description.lines());
        fields.add("licence", &self.licence);
        let rows = self.members.iter().map(|member| {
            let counts = [member.instructions, member.references, member.pages].map(count);
            let rest = [bytes(member.bytes), command_line(&member.command)];
            [member.name.clone()].into_iter().chain(counts).chain(rest).collect()
        });
        let header = ["name", "instructions", "references", "pages", "size", "command"];
        format!("{}\n\n{}", fields.text(), table(&header, &rows.collect::<Vec<_>>()))
    }
}

impl ResidentInfo {
    fn text(&self) -> String {
        let swapped = (self.swapped_bytes > 0).then(|| bytes(self.swapped_bytes));
        let swapped = swapped.map(|size| format!("; {size} more in swap")).unwrap_or_default();
        format!("{}, of which {} is private{swapped}", bytes(self.bytes), bytes(self.private_bytes))
    }
}

impl TraceInfo {
    fn of(trace: &dyn Trace, summary: Summary) -> Self {
        let (metadata, tape) = (trace.metadata().clone(), trace.as_tape());
        let ending = tape.and_then(Tape::ending).cloned().unwrap_or_default();
        let size = tape.map(Tape::size);
        Self {
            engine: metadata.engine.name(),
            complete: tape.is_none_or(Tape::is_complete),
            exit_status: ending.exit_status.map(ExitStatus::as_shell),
            signal: match ending.exit_status {
                Some(ExitStatus::Signal(signal)) => Some(signal),
                _ => None,
            },
            processes: summary.processes,
            threads: summary.threads,
            instructions: summary.instructions,
            loads: summary.loads,
            stores: summary.stores,
            references: summary.references,
            pages: summary.pages,
            stepped_instructions: ending.stepped_instructions,
            skipped_instructions: summary.skipped_instructions,
            kernel_accesses: summary.kernel_accesses,
            blocks: summary.blocks,
            bytes: size,
            bits_per_reference: (size.filter(|_| summary.references > 0))
                .map(|size| 8.0 * size as f64 / summary.references as f64),
            digest: summary.digest.to_string(),
            command: metadata.command,
            host: metadata.host,
            machine: metadata.machine,
            recorded_at: metadata.recorded_at,
            imported_from: metadata.imported_from,
            address_unit: metadata.address_unit,
            fault_window: metadata.fault_window,
            reduction: metadata.reduction.map(|r| ReductionInfo {
                frames: r.frames,
                page_size: r.page_size,
                references: r.references,
            }),
            stacks: metadata.has_stacks,
            allocations: metadata.has_allocations,
            code: metadata.has_code,
            redacted: metadata.redacted,
            edits: metadata.edits,
            symbols: summary.symbols,
            paths: summary.paths,
            more_paths: summary.more_paths,
            filter_window: metadata.filter_window,
            logged_touches: summary.logged_touches,
            elapsed_seconds: summary.elapsed.map(|time| time.as_secs_f64()),
            resident: (summary.resident_bytes > 0 || summary.swapped_bytes > 0).then_some(
                ResidentInfo {
                    bytes: summary.resident_bytes,
                    private_bytes: summary.resident_private_bytes,
                    swapped_bytes: summary.swapped_bytes,
                },
            ),
            lost_processes: summary.lost_processes,
            losses: (summary.losses.into_iter())
                .map(|lost| LossInfo { process: lost.process.0, cause: lost.cause })
                .collect(),
            symbol_names: Vec::new(),
        }
    }

    /// What a tape that lacks most hits has too little for.
    fn limits(&self) -> Vec<String> {
        let Some(window) = self.filter_window.or(self.fault_window) else { return Vec::new() };
        let memory = bytes(window.saturating_mul(2 * 4096));
        let mut lines = vec![
            format!("faults in under {memory} of memory, or with pages under 4 KiB"),
            "faults of policies that count uses, such as lfu".into(),
        ];
        lines.push(match self.filter_window {
            Some(_) => "first-level TLB misses, or each single access".into(),
            None => "TLB misses, or true counts of instructions and references".into(),
        });
        lines
    }

    fn lost_lines(&self) -> impl Iterator<Item = String> {
        let named = self.losses.iter().map(|LossInfo { process, cause }| {
            let colon = if cause.is_empty() { "" } else { ": " };
            format!("process {process} ran on unrecorded{colon}{cause}")
        });
        let more = self.lost_processes.saturating_sub(self.losses.len() as u64);
        named.chain((more > 0).then(|| format!("and {} more", count(more))))
    }

    fn text(&self) -> String {
        let unless_zero = |number| (number > 0).then(|| count(number));
        let mut fields = Fields::default();
        fields.add("command", command_line(&self.command));
        fields.add("engine", self.engine);
        fields.list("format", &self.imported_from);
        let window = self.fault_window.or(self.filter_window);
        fields.list("window", window.map(|pages| several(pages, "page")));
        fields.list("recorded", self.recorded_at.map(date));
        fields.list("elapsed", self.elapsed_seconds.map(|seconds| format!("{seconds:.2} s")));
        fields.add("host", &self.host);
        fields.add("machine", &self.machine);
        fields.add("complete", if self.complete { "yes" } else { "no" });
        let killed = self.signal.map(|signal| format!(" (signal {signal})")).unwrap_or_default();
        fields.list("exit status", self.exit_status.map(|status| format!("{status}{killed}")));
        fields.add("processes", count(self.processes));
        fields.list("  lost", self.lost_lines());
        fields.add("threads", count(self.threads));
        fields.add("instructions", count(self.instructions));
        fields.list("  single-stepped", unless_zero(self.stepped_instructions));
        fields.list("  left out", unless_zero(self.skipped_instructions));
        fields.add("loads", count(self.loads));
        fields.add("stores", count(self.stores));
        fields.add("references", count(self.references));
        fields.list("  logged touches", self.logged_touches.map(count));
        let footprint = bytes(self.pages.saturating_mul(4096));
        fields.add("pages", format!("{} of 4 KiB ({footprint})", count(self.pages)));
        fields.list("resident at start", self.resident.as_ref().map(ResidentInfo::text));
        fields.list("kernel accesses", unless_zero(self.kernel_accesses));
        let density = self.bits_per_reference.map(|bits| format!(" ({bits:.3} bits a reference)"));
        fields.list("size", self.bytes.map(|size| bytes(size) + &density.unwrap_or_default()));
        fields.add("digest", &self.digest);
        fields.list("edits", &self.edits);
        fields.list("reduced", self.reduction.as_ref().map(|r| {
            let [references, frames] = [r.references, r.frames].map(count);
            let size = bytes(r.page_size);
            format!("from {references} references; exact for lru and opt with {frames} or more frames of {size}")
        }));
        fields.list("cannot give", self.limits());
        let causes = if self.allocations { "call stacks and allocations" } else { "call stacks" };
        fields.list(
            "with",
            self.stacks
                .then_some(causes)
                .into_iter()
                .chain(self.code.then_some("the instructions' bytes")),
        );
        fields.list("redacted", self.redacted.then_some("yes"));
        let hint = if self.symbol_names.is_empty() { " (--symbols lists them)" } else { "" };
        fields.list("symbols", unless_zero(self.symbols).map(|symbols| symbols + hint));
        fields.list("", &self.symbol_names);
        let more = self.more_paths.then_some("and more, which `pagetape dump` shows");
        fields.list("paths", self.paths.iter().map(String::as_str).chain(more));
        fields.text()
    }
}

/// Lines of a label and a value. Empty values are left out.
#[derive(Default)]
struct Fields(Vec<String>);

impl Fields {
    fn add(&mut self, label: &str, value: impl AsRef<str>) {
        self.list(label, [value]);
    }

    fn list(&mut self, mut label: &str, values: impl IntoIterator<Item = impl AsRef<str>>) {
        for value in values.into_iter().filter(|value| !value.as_ref().is_empty()) {
            let label = std::mem::take(&mut label);
            self.0.push(format!("{label:18}{}", crate::text::printable(value.as_ref())));
        }
    }

    fn text(self) -> String {
        self.0.join("\n")
    }
}

/// The words as a shell would take them.
fn command_line(words: &[String]) -> String {
    let plain = |c: char| c.is_alphanumeric() || "_-+=/.,:@%".contains(c);
    let quoted = words.iter().map(|word| match !word.is_empty() && word.chars().all(plain) {
        true => word.clone(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    });
    quoted.collect::<Vec<_>>().join(" ")
}

/// Seconds since 1970 as a date and a time.
fn date(seconds: u64) -> String {
    const DAYS_IN_400_YEARS: u64 = 146_097;
    let days = seconds / 86_400;
    let (mut year, mut day) = (1970 + days / DAYS_IN_400_YEARS * 400, days % DAYS_IN_400_YEARS);
    let mut month = 0;
    loop {
        let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let length = [31, 28 + u64::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month];
        if day < length {
            let (hour, minute) = (seconds / 3600 % 24, seconds / 60 % 60);
            return format!("{year}-{:02}-{:02} {hour:02}:{minute:02} UTC", month + 1, day + 1);
        }
        (day, year, month) = (day - length, year + u64::from(month == 11), (month + 1) % 12);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn dates_are_those_that_date_prints() {
        let dates = [0, 951_868_799, 4_107_542_400].map(super::date);
        assert_eq!(dates, ["1970-01-01 00:00 UTC", "2000-02-29 23:59 UTC", "2100-03-01 00:00 UTC"]);
    }
}
