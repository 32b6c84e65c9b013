//! Two hash maps of one type that one function fills, of which only one is large.

use std::collections::HashMap;

type Orders = HashMap<u64, [u64; 16]>;

#[inline(never)]
fn filled(count: u64) -> Orders {
    (0..count).map(|id| (id, [1; 16])).collect()
}

fn main() {
    let hot = filled(500); // the hot one
    let all = filled(100_000); // the culprit
    let (mut key, mut sum) = (1u64, 0);
    for _ in 0..200_000 {
        key = key.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        sum += hot[&((key >> 33) % 500)][0];
        sum += all[&((key >> 33) % 100_000)][0]; // the lookup
    }
    assert_eq!(sum, 400_000);
}
