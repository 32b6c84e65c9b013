#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| pagetape_fuzz::columns(data));
