//! Random programs, sensible or not, under every kind of kernel.

use fastrand::Rng;
use pagetape_formats::*;

use super::{MIB, RECLAIMS};
use crate::MemorySize;
use crate::kernel::{Cache, Swap};
use crate::tests::script::{PAGE, Script, bytes, file};

fn program(rng: &mut Rng) -> Script {
    use {Advice::*, FileOperation as Io};
    let (mut script, mut processes) = (Script::recorded(), 1);
    script.open(0, FileKind::Disk, 1500).open(1, FileKind::Memory, 0).open(2, FileKind::Disk, 0);
    for _ in 0..120 {
        let (start, id) = (rng.u64(0..2048), rng.u32(0..4));
        let pages = start..start + rng.u64(1..700);
        let offsets = pages.start * PAGE + 1..pages.end * PAGE;
        script.on(rng.u32(0..processes), 0);
        match rng.u8(0..20) {
            0 => script.anonymous(pages),
            1 | 2 => script.map(pages, file(id, rng.u64(0..900)), rng.bool()),
            3 => script.unmap(pages),
            4 | 5 => {
                let all = [
                    DontNeed, Free, Remove, HugePage, Collapse, Cold, PageOut, WillNeed, Random,
                    Sequential, WipeOnFork, DontFork,
                ];
                script.advise(pages, rng.choice(all).unwrap())
            }
            6 if rng.bool() => script.lock(start..start + 40, rng.bool()),
            6 => script.change(SpaceChange::UnlockAll),
            7 => {
                let (first, keep_source) = (rng.u64(0..2048), rng.bool());
                let to = bytes(first..first + rng.u64(1..700));
                script.change(SpaceChange::Remap { from: bytes(pages), to, keep_source })
            }
            8 if rng.bool() => script.exit(),
            8 => {
                processes += 1;
                script.fork(processes - 1)
            }
            9 => {
                let all = [
                    FileChange::Resize(start * PAGE),
                    FileChange::Allocate(offsets.clone()),
                    FileChange::PunchHole(offsets),
                    FileChange::Unlink,
                    FileChange::Close(FileHandle(id)),
                ];
                script.change_file(id, rng.choice(all).unwrap())
            }
            10..=13 => {
                let all = [
                    Io::Read,
                    Io::Read,
                    Io::Write,
                    Io::Write,
                    Io::WriteDirect,
                    Io::Sync,
                    Io::AdviseDontNeed,
                    Io::AdviseWillNeed,
                ];
                script.io(id, rng.choice(all).unwrap(), pages)
            }
            14..=16 => script.read(pages),
            _ => script.write(pages),
        };
    }
    script
}

#[test]
fn the_answers_agree_with_each_other() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let script = program(&mut rng);
        let swap = rng.choice([Swap::None, Swap::Bytes(2 * MIB), Swap::Unlimited]).unwrap();
        let sizing = script.size(|it| {
            (it.swap, it.reclaim) = (swap, rng.choice(RECLAIMS));
            it.cache = rng.choice([Cache::Cold, Cache::Cold, Cache::Warm]).unwrap();
            it.huge = rng.choice([HugePageMode::Never, HugePageMode::Always]);
            it.zswap = (swap != Swap::None && rng.bool()).then_some(3.0);
            it.limits = [10.0, 40.0, 70.0, 200.0].map(MemorySize::Percent).into();
        });
        let parts = [
            sizing.peak_anonymous_bytes,
            sizing.peak_shared_bytes,
            sizing.peak_cache_bytes,
            sizing.peak_kernel_bytes,
        ];
        assert_eq!(parts.iter().sum::<u64>(), sizing.peak_bytes, "seed {seed}");
        assert!(sizing.least_bytes < sizing.recommended_bytes, "seed {seed}");
        let recommended =
            sizing.curve.iter().find(|it| it.limit_bytes == Some(sizing.recommended_bytes));
        assert!(recommended.is_some_and(|it| !it.oom), "seed {seed}");
        let ample = &sizing.results[3];
        assert_eq!((ample.slowdown, ample.bytes_read), (Some(1.0), sizing.unlimited.bytes_read));
    }
}
