//! What a recording says of files.

use std::collections::HashMap;

use pagetape_formats::{Event, FileChange, FileKind, Trace};

use crate::support::recording::Recording;
use crate::support::static_sample;

/// The events of the sample's own files, in words.
fn story(recording: &Recording) -> Vec<String> {
    let (mut names, mut story) = (HashMap::new(), Vec::new());
    for event in recording.events() {
        let (file, words) = match event {
            Event::File { file, change: FileChange::Found { path, size, kind } } => {
                let name = ["first", "second", "third"].into_iter().find(|it| path.contains(it));
                assert!(name != Some("third") || kind == FileKind::Memory);
                names.extend(name.map(|name| (file, name)));
                (file, format!("Found({size})"))
            }
            Event::File { file, change: FileChange::Open(_) } => (file, "Open".into()),
            Event::File { file, change: FileChange::Close(_) } => (file, "Close".into()),
            Event::File { file, change } => (file, format!("{change:?}")),
            Event::FileIo(io) => (io.file, format!("{:?}({:?})", io.operation, io.bytes)),
            _ => continue,
        };
        let words = words.replace(&u64::MAX.to_string(), "");
        story.extend(names.get(&file).map(|name| format!("{name} {words}")));
    }
    story
}

#[test]
fn every_engine_gives_each_use_of_a_file_its_offsets() {
    // Worked out from the sample's source.
    let expected = "first Found(0), first Open, first Write(0..10000), first Write(20000..20050), \
        first Write(10000..10300), first Sync(0..), first Read(5..15), first Read(15..35), \
        first Read(35..335), first Read(19900..20050), first AdviseDontNeed(4096..), \
        second Found(0), second Open, first Read(1000..1600), second Write(0..600), \
        first Read(335..375), second Write(600..640), second Close, second Open, \
        second Write(640..649), second Close, first Resize(8192), second Unlink, \
        first ReadDirect(4096..8192), first Unlink, first Close, third Found(0), third Unlink, \
        third Open, third Resize(12288), third Allocate(0..12288), third PunchHole(4096..8192), \
        third Close";
    for engine in ["translate", "pages", "step", "fault"] {
        let folder = tempfile::tempdir().unwrap();
        let command = [static_sample("capture/file-io"), folder.path().into()];
        let recording = Recording::of(&["--engine", engine], &command);
        assert!(recording.output.status.success(), "{}", recording.stderr());
        let was_direct = !recording.output.stdout.is_empty();
        let expected = expected.split(", ").filter(|it| was_direct || !it.contains("Direct"));
        assert_eq!(story(&recording), expected.collect::<Vec<_>>(), "{engine}");
    }
}

#[test]
fn redaction_hides_the_paths_of_files_and_keeps_their_use() {
    let folder = tempfile::tempdir().unwrap();
    let command = [static_sample("capture/file-io"), folder.path().into()];
    let recording = Recording::of(&["--redact"], &command);
    let mut written = 0;
    for event in recording.events() {
        match event {
            Event::File { change: FileChange::Found { path, .. }, .. } => assert_eq!(path, ""),
            Event::FileIo(io) if io.bytes == (0..10000) => written += 1,
            _ => {}
        }
    }
    assert_eq!((written, recording.tape.summary().unwrap().paths.len()), (1, 0));
}

#[test]
fn a_tape_has_the_huge_page_mode_of_its_host() {
    let recording = Recording::of(&[], &["true"]);
    let host = recording.tape.metadata().host_settings.clone().unwrap();
    let modes = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
    let modes = modes.unwrap_or_else(|_| "[never]".into());
    assert!(modes.contains(&format!("[{}]", host.huge_pages.name())), "{modes} {host:?}");
}
