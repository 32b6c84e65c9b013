//! The commands that look further into what a study found.

use std::borrow::Cow;

use pagetape_formats::Engine;
use pagetape_replay::{PageSize, View};

use crate::findings::Topic;
use crate::study::{DEFAULT_TLB, Study};

/// `word` as a shell must be given it.
fn quoted(word: &str) -> Cow<'_, str> {
    let is_plain = |c: char| c.is_alphanumeric() || "-_./:=,+@%".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")).into(),
    }
}

/// The flags that give `view`, as far as it differs from the default in what changes the counts.
fn flags(view: &View) -> Vec<String> {
    let mut flags = Vec::from_iter(view.model.map(|model| format!("--model {model}")));
    if view.page_size != PageSize::BASE {
        flags.push(format!("--page-size {}", view.page_size));
    }
    if view.data_only {
        flags.push("--data-only".into());
    }
    if view.warmup > 0 {
        flags.push(format!("--warmup {}", view.warmup));
    }
    flags.extend(view.warmup_time.map(|time| format!("--warmup {}s", time.as_secs_f64())));
    flags
}

impl Study {
    /// The traced command as a shell takes it. It is empty if the trace does not say.
    pub fn command_line(&self) -> String {
        self.metadata.command.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ")
    }

    /// The commands to try next. If the trace has no name, the first records it again.
    pub fn next_commands(&self) -> Vec<String> {
        let is_kept = !self.name.is_empty();
        if self.references() == 0 {
            return Vec::new();
        }
        let findings = self.findings();
        let gains = |topic| findings.iter().any(|found| found.topic == topic && found.gain);
        let trace = if is_kept { quoted(&self.name) } else { "app.tape".into() };
        let mut commands = Vec::new();
        if !is_kept {
            let engine = if self.metadata.engine == Engine::Pages { " --engine pages" } else { "" };
            let heap = if self.metadata.has_allocations { " --heap" } else { "" };
            commands.push(format!(
                "pagetape record{engine}{heap} -o {trace} -- {}",
                self.command_line()
            ));
        }
        commands.extend(self.sizing.iter().map(|_| format!("pagetape size {trace}")));
        let flags = flags(&self.options.view);
        let mut suggest = |command: &str, arguments: &str| {
            let words = ["pagetape", command, &trace, arguments].into_iter();
            let words = words.chain(flags.iter().map(String::as_str));
            commands.push(words.collect::<Vec<_>>().join(" "));
        };
        let tlb = quoted(&self.translation.base.tlb.name);
        let has_names = self.metadata.imported_from.is_none();
        let code = if self.metadata.has_stacks { "caller" } else { "line" };
        if has_names && gains(Topic::TlbReach) {
            let tlb = if tlb == DEFAULT_TLB { String::new() } else { format!(" --tlb {tlb}") };
            let by = if self.metadata.has_allocations { "allocation" } else { code };
            suggest("top", &format!("--by {by} --metric walks{tlb}"));
        } else if has_names && let Some(frames) = self.memory.faults_on.frames {
            suggest("top", &format!("--by {code} --metric faults --frames {frames}"));
        }
        if gains(Topic::HugePages) {
            suggest(
                "replay",
                &format!("--frames unlimited --tlb {tlb} --huge never,always --huge-heap"),
            );
        } else if self.sizing.is_none() {
            suggest("curve", "--policy lru,opt");
        }
        if self.detail.is_none() {
            suggest("report", "-o report.html");
        }
        commands
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_quoted_for_a_shell() {
        let words = ["./a.out", "", "it's", "$(id)", "a b"].map(quoted);
        assert_eq!(words, ["./a.out", "''", r"'it'\''s'", "'$(id)'", "'a b'"]);
    }
}
