//! The letters and words for kinds of access.

use crate::AccessKind;

/// The kind that a lower-case letter stands for.
#[inline(always)]
pub fn kind_of_letter(letter: u8) -> Option<AccessKind> {
    // Reads and writes come in no order that a branch could predict.
    static KINDS: [Option<AccessKind>; 256] = {
        let mut kinds = [None; 256];
        kinds[b'r' as usize] = Some(AccessKind::Load);
        kinds[b'l' as usize] = Some(AccessKind::Load);
        kinds[b'w' as usize] = Some(AccessKind::Store);
        kinds[b's' as usize] = Some(AccessKind::Store);
        kinds[b'm' as usize] = Some(AccessKind::Modify);
        kinds[b'i' as usize] = Some(AccessKind::Fetch);
        kinds
    };
    KINDS[usize::from(letter)]
}

/// The kind that a letter or a word stands for, in any letter case.
#[inline]
pub fn kind_of_word(word: &[u8]) -> Option<AccessKind> {
    lower_kind(word).or_else(|| {
        let mut lower = [0; 11];
        let lower = lower.get_mut(..word.len())?;
        lower.iter_mut().zip(word).for_each(|(to, from)| *to = from.to_ascii_lowercase());
        lower_kind(lower)
    })
}

#[inline]
fn lower_kind(word: &[u8]) -> Option<AccessKind> {
    match word {
        [letter] => kind_of_letter(letter.to_ascii_lowercase()),
        b"load" | b"read" | b"ld" | b"rd" => Some(AccessKind::Load),
        b"store" | b"write" | b"st" | b"wr" => Some(AccessKind::Store),
        b"modify" | b"rmw" => Some(AccessKind::Modify),
        b"fetch" | b"ifetch" | b"instr" | b"instruction" => Some(AccessKind::Fetch),
        _ => None,
    }
}

/// The kind of access that one of Dinero's labels stands for.
#[inline(always)]
pub fn kind_of_label(label: u8) -> Option<AccessKind> {
    static KINDS: [AccessKind; 3] = [AccessKind::Load, AccessKind::Store, AccessKind::Fetch];
    KINDS.get(usize::from(label.wrapping_sub(b'0'))).copied()
}
