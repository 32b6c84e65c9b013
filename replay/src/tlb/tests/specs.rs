use crate::tlb::host::describe;
use crate::tlb::{Tlb, TlbError, TlbSpec, presets};

fn arrays(spec: &TlbSpec) -> Vec<String> {
    spec.arrays.iter().map(ToString::to_string).collect()
}

#[test]
fn presets_are_split_cite_a_source_and_survive_toml() {
    for preset in presets() {
        assert!(!preset.source.is_empty() && !preset.notes.is_empty());
        assert!(Tlb::new(&preset, 4096).unwrap().is_split());
        assert_eq!(preset.name.to_uppercase().parse(), Ok(preset.clone()));
        assert_eq!(TlbSpec::from_toml("copy", &preset.to_toml().unwrap()), Ok(preset));
    }
}

#[test]
fn a_file_takes_options_too() {
    let text = "\u{feff}[[array]]\r\nentries = 6\r\nways = 3\r\npage_sizes = [4096, '2 MiB']\r\n";
    let spec = TlbSpec::resolve("c:/my.toml:cores=2", |path| {
        assert_eq!(path, "c:/my.toml");
        Ok(text.into())
    });
    let spec = spec.unwrap();
    assert_eq!((arrays(&spec), spec.cores), (vec!["L1 unified 4K+2M 6x3".into()], 2));
}

#[test]
fn errors_say_what_would_be_valid() {
    let short = [
        ("100x8", "2, 4, 5, 10, 20"),
        ("4x8", "1, 2, 4"),
        ("64x0", "must divide"),
        ("0", "1 to 1048576"),
        ("99999999999", "up to 1048576"),
        ("skylark", "skylake"),
        ("gone.toml", "cannot read"),
        ("64:replacement=mru", "lru, plru, fifo or random"),
        ("64:cores=0", "1 to 1024"),
        ("1000000:cores=100", "up to 16777216"),
        ("64:nested=3K", "power of two"),
        ("64:way=2", "walk-caches"),
    ];
    for (text, hint) in short {
        let error = text.parse::<TlbSpec>().unwrap_err().to_string();
        assert!(error.contains(hint), "{text}: {error}");
    }
    let files = [
        ("", "[[array]]"),
        ("array = [{ entries = 4 }, { entries = 2, serves = 'load' }]", "both hold"),
        ("[[array]]\nentrys = 4", "line 2"),
        ("[[array]]\nentries = 4\nlevel = 2", "level 1 has no array"),
        ("[[array]]\nentries = 4\nserves = 'data'", "fetches"),
        ("[[array]]\nentries = 4\npage_sizes = ['big']", "such as 4096"),
    ];
    for (text, hint) in files {
        let error = TlbSpec::from_toml("my.toml", text).unwrap_err().to_string();
        assert!(error.contains(hint) && error.contains("my.toml"), "{text}: {error}");
    }
}

fn host(vendor: &[u8; 12], leaves: &[(u32, u32, [u32; 4])]) -> Result<TlbSpec, TlbError> {
    let word = |index: usize| u32::from_le_bytes(vendor[index * 4..][..4].try_into().unwrap());
    describe(&|leaf, subleaf| match leaf {
        0 => [0x20, word(0), word(2), word(1)],
        0x8000_0000 => [0x8000_0028, 0, 0, 0],
        _ => {
            leaves.iter().find(|row| (row.0, row.1) == (leaf, subleaf)).map_or([0; 4], |row| row.2)
        }
    })
}

#[test]
fn zen_5_has_its_full_size_even_when_the_flag_is_hidden() {
    let leaves = [
        (1, 0, [0x00b4_0f40, 0, 0, 0]),
        (0x8000_0005, 0, [0xff60_ff40, 0xff60_ff40, 0, 0]),
        (0x8000_0006, 0, [0x4080_2040, 0x6080_4040, 0, 0]),
        (0x8000_0019, 0, [0xf060_f040, 0x4020_0000, 0, 0]),
        (0x8000_0021, 0, [0x593f_ffcf, 0, 0, 0]),
    ];
    let [shown, hidden] = [5, 4].map(|known| host(b"AuthenticAMD", &leaves[..known]).unwrap());
    let expected = [
        "L1 instruction 4K+2M+1G 64",
        "L1 data 4K+2M+1G 96",
        "L2 instruction 4K+2M 2048x4",
        "L2 data 4K+2M 4096x8",
        "L2 data 1G 1024x4",
    ];
    assert_eq!([arrays(&shown), arrays(&hidden)], [expected; 2]);
    assert_eq!(hidden.notes.len(), shown.notes.len() + 1);
}

#[test]
fn intel_describes_itself_in_either_leaf() {
    let haswell = host(b"GenuineIntel", &[(2, 0, [0x7603_6301, 0x00f0_b5ff, 0, 0x00c1_0000])]);
    assert_eq!(
        arrays(&haswell.unwrap())[4..],
        ["L1 instruction 4K 64x8", "L2 unified 4K+2M 1024x8"]
    );
    let leaves = [
        (0x18, 0, [4, 0, 0, 0]),
        (0x18, 1, [0, 0x0008_0001, 0x20, 0x4022]),
        (0x18, 2, [0, 0x0010_000f, 0x01, 0x4125]),
        (0x18, 3, [0, 0x0004_0001, 0x10, 0x4024]),
        (0x18, 4, [0, 0x0008_0009, 0x80, 0x4043]),
    ];
    assert_eq!(
        arrays(&host(b"GenuineIntel", &leaves).unwrap()),
        [
            "L1 instruction 4K 256x8",
            "L1 store 4K+2M+1G 16",
            "L1 load 4K 64x4",
            "L2 unified 4K+1G 1024x8"
        ]
    );
}

#[test]
fn a_host_that_says_nothing_is_not_guessed_at() {
    let error = host(b"GenuineIntel", &[(1, 0, [0, 0, 1 << 31, 0])]).unwrap_err().to_string();
    assert!(error.contains("hypervisor hides") && error.contains("zen5"), "{error}");
}

#[test]
fn sunny_cove_gets_the_instruction_arrays_of_intels_manual() {
    let leaves = [
        (0x18, 0, [3, 0, 0, 0]),
        (0x18, 1, [0, 0x0008_0007, 0x01, 0x4122]),
        (0x18, 2, [0, 0x0010_000f, 0x01, 0x4125]),
        (0x18, 3, [0, 0x0004_0001, 0x10, 0x4024]),
    ];
    let spec = host(b"GenuineIntel", &leaves).unwrap();
    assert_eq!(arrays(&spec)[..2], ["L1 instruction 4K 128x8", "L1 instruction 2M+1G 16x8"]);
    assert!(spec.notes.iter().any(|note| note.contains("CPUID says 8")));
}

/// The codes are those of real processors, and the arrays those of Intel's table.
#[test]
fn every_family_that_uses_leaf_2_is_described() {
    for (codes, expected) in [
        // Sandy Bridge without SMT
        (
            &[0xb0, 0x76, 0x03, 0x5a, 0xca][..],
            "L1 instruction 4K 128x4, L1 instruction 2M+1G 8, L1 data 4K 64x4, L1 data 2M 32x4, \
             L2 unified 4K 512x4",
        ),
        // Core 2
        (
            &[0xb0, 0xb1, 0x57, 0x56, 0xb4, 0x05],
            "L1 instruction 4K 128x4, L1 instruction 2M+1G 8x4, L1 data 4K 16x4, L1 data 2M 16x4, \
             L2 data 4K 256x4, L2 data 2M 32x4",
        ),
        // Prescott
        (&[0x51, 0x5b], "L1 instruction 4K+2M+1G 128, L1 data 4K+2M 64"),
        // Bonnell
        (
            &[0x4f, 0x59, 0xba, 0xc0],
            "L1 instruction 4K 32, L1 data 4K 16, L2 data 4K 64x4, L2 data 4K+2M 8x4",
        ),
        // Silvermont
        (
            &[0x61, 0xa0, 0xb3, 0xc2],
            "L1 instruction 4K 48, L1 data 4K 32, L2 data 4K 128x4, L2 data 2M 16x4",
        ),
        // Goldmont
        (
            &[0x61, 0xa0, 0x64, 0xc4],
            "L1 instruction 4K 48, L1 data 4K 32, L2 data 4K 512x4, L2 data 2M 32x4",
        ),
        // Knights Landing
        (
            &[0x61, 0x6a, 0x6b, 0x6c, 0x6d],
            "L1 instruction 4K 48, L1 data 4K 64x8, L2 data 4K 256x8, L2 data 2M 128x8, \
             L2 data 1G 16",
        ),
        // Pentium M
        (
            &[0xb0, 0x02, 0xb3, 0x04],
            "L1 instruction 4K 128x4, L1 instruction 2M+1G 2, L1 data 4K 128x4, L1 data 2M 8x4",
        ),
    ] {
        // A register's top bit would mark it as invalid, so each holds three codes.
        let mut registers = [1, 0, 0, 0];
        for (index, code) in codes.iter().enumerate() {
            registers[1 + index / 3] |= code << (index % 3 * 8);
        }
        let spec = host(b"GenuineIntel", &[(2, 0, registers)]).unwrap();
        assert_eq!(arrays(&spec).join(", "), expected);
    }
}
