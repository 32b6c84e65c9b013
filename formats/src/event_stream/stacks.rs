//! The fields of the extension events that hold call stacks and allocations.

use crate::wire::{Checked, Cursor, Flaw, Put, require};
use crate::{
    Annotations, CallFrame, Callee, Event, Note, ProcessId, StackId, Stacks, Task, ThreadId,
    VirtAddr, limits,
};

pub const STACKS_CODE: u64 = 24;
pub const ANNOTATIONS_CODE: u64 = 25;

/// In the order of their stored codes.
const CALLEES: [Callee; 3] = [Callee::Other, Callee::Allocator, Callee::Deallocator];
const TOO_MANY: Flaw = Flaw("the number of a call stack is past its limit");
const LATE_CALLER: &str = "a call stack comes before its caller's";
const PAST_THE_END: &str = "an allocation passes the last address";
const MISPLACED: Flaw = Flaw("a note is out of order or too far from its run's start");
/// A note's distance from the last shares a number with its kind.
const MOST_DISTANCE: u64 = u64::MAX >> 2;

fn stack_id(number: u64) -> Checked<StackId> {
    (number < limits::STACKS as u64).then_some(StackId(number as u32)).ok_or(TOO_MANY)
}

fn fitting(fields: Vec<u8>) -> Checked<Vec<u8>> {
    require(fields.len() <= limits::DESCRIPTION_BYTES, Flaw::LONG_LIST.0).map(|()| fields)
}

pub fn stacks_fields(Stacks { process, first, frames }: &Stacks) -> Checked<Vec<u8>> {
    let (mut fields, mut address) = (Vec::new(), 0);
    fields.number(process.0);
    fields.number(stack_id(first.0.into())?.0);
    for (id, frame) in (u64::from(first.0)..).zip(frames) {
        require(frame.caller < stack_id(id)?, LATE_CALLER)?;
        fields.number((id - u64::from(frame.caller.0)) << 2 | frame.callee as u64);
        fields.difference(std::mem::replace(&mut address, frame.address.0), frame.address.0);
    }
    fitting(fields)
}

pub fn read_stacks(mut fields: Cursor<'_>) -> Checked<Event> {
    let (process, first) = (ProcessId(fields.narrow()?), stack_id(fields.number()?)?);
    let (mut frames, mut address) = (Vec::new(), 0);
    while !fields.is_empty() {
        let (id, head) = (stack_id(u64::from(first.0) + frames.len() as u64)?, fields.number()?);
        require((1..=u64::from(id.0)).contains(&(head >> 2)), LATE_CALLER)?;
        address = fields.difference(address)?;
        let callee = CALLEES.get(head as usize & 3).copied().unwrap_or_default();
        frames.push(CallFrame::new(StackId(id.0 - (head >> 2) as u32), VirtAddr(address), callee));
    }
    Ok(Event::Stacks(Stacks { process, first, frames }))
}

/// What the next note's fields are counted from.
#[derive(Default)]
struct Latest {
    place: u64,
    stack: u64,
    allocated: u64,
    freed: u64,
}

pub fn annotations_fields(Annotations { task, notes }: &Annotations) -> Checked<Vec<u8>> {
    let (mut fields, mut latest) = (Vec::with_capacity(8 + 6 * notes.len()), Latest::default());
    let put = |fields: &mut Vec<u8>, latest: &mut u64, value: u64| {
        fields.difference(std::mem::replace(latest, value), value);
    };
    fields.number(task.process.0);
    fields.number(task.thread.0);
    for &(place, note) in notes {
        let distance = place.checked_sub(std::mem::replace(&mut latest.place, place));
        let head = distance.filter(|&it| it <= MOST_DISTANCE).ok_or(MISPLACED)? << 2;
        let stack = match note {
            Note::Stack(stack) => {
                fields.number(head);
                stack
            }
            Note::Allocate { address, size, stack } | Note::Map { address, size, stack } => {
                require(address.0.checked_add(size).is_some(), PAST_THE_END)?;
                fields.number(head | if matches!(note, Note::Map { .. }) { 2 } else { 1 });
                put(&mut fields, &mut latest.allocated, address.0);
                fields.number(size);
                stack
            }
            Note::Free(address) => {
                fields.number(head | 3);
                put(&mut fields, &mut latest.freed, address.0);
                continue;
            }
        };
        put(&mut fields, &mut latest.stack, stack_id(stack.0.into())?.0.into());
    }
    fitting(fields)
}

pub fn read_annotations(mut fields: Cursor<'_>) -> Checked<Event> {
    let task = Task::new(ProcessId(fields.narrow()?), ThreadId(fields.narrow()?));
    let (mut notes, mut latest) = (Vec::new(), Latest::default());
    let next = |fields: &mut Cursor<'_>, latest: &mut u64| {
        fields.difference(*latest).inspect(|&value| *latest = value)
    };
    while !fields.is_empty() {
        let head = fields.number()?;
        latest.place = latest.place.checked_add(head >> 2).ok_or(MISPLACED)?;
        let note = match head & 3 {
            0 => Note::Stack(stack_id(next(&mut fields, &mut latest.stack)?)?),
            3 => Note::Free(VirtAddr(next(&mut fields, &mut latest.freed)?)),
            kind => {
                let address = VirtAddr(next(&mut fields, &mut latest.allocated)?);
                let size = fields.number()?;
                require(address.0.checked_add(size).is_some(), PAST_THE_END)?;
                let stack = stack_id(next(&mut fields, &mut latest.stack)?)?;
                match kind {
                    1 => Note::Allocate { address, size, stack },
                    _ => Note::Map { address, size, stack },
                }
            }
        };
        notes.push((latest.place, note));
    }
    Ok(Event::Annotations(Annotations { task, notes }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn annotations(notes: Vec<(u64, Note)>) -> Annotations {
        Annotations { task: Task::new(ProcessId(1), ThreadId(2)), notes }
    }

    /// The bytes are worked out from the format's description.
    #[test]
    fn notes_and_stacks_are_stored_as_the_format_says() {
        let (address, stack) = (VirtAddr(32), StackId(3));
        let notes = annotations(vec![
            (0, Note::Stack(StackId(5))),
            (2, Note::Allocate { address, size: 24, stack }),
            (2, Note::Free(address)),
            (3, Note::Map { address: VirtAddr(16), size: 7, stack }),
        ]);
        let stored = [1, 2, 0, 10, 9, 64, 24, 3, 3, 64, 6, 31, 7, 0];
        assert_eq!(annotations_fields(&notes).unwrap(), stored);
        assert_eq!(read_annotations(Cursor(&stored)), Ok(Event::Annotations(notes)));

        let frames = vec![
            CallFrame::new(StackId::EMPTY, VirtAddr(20), Callee::Other),
            CallFrame::new(StackId(4), VirtAddr(19), Callee::Allocator),
        ];
        let (stacks, stored) =
            (Stacks::new(ProcessId(7), StackId(4), frames), [7, 4, 16, 40, 5, 1]);
        assert_eq!(stacks_fields(&stacks).unwrap(), stored);
        assert_eq!(read_stacks(Cursor(&stored)), Ok(Event::Stacks(stacks)));
    }

    #[test]
    fn whatever_is_read_can_be_written_and_a_stack_cannot_call_itself() {
        assert!(read_stacks(Cursor(&[0, 4, 0, 0])).is_err());
        let backwards =
            annotations(vec![(1, Note::Free(VirtAddr(0))), (0, Note::Free(VirtAddr(0)))]);
        assert!(annotations_fields(&backwards).is_err());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let bytes: Vec<u8> = (0..random.usize(..24)).map(|_| random.u8(..)).collect();
            if let Ok(Event::Stacks(stacks)) = read_stacks(Cursor(&bytes)) {
                let stored = stacks_fields(&stacks).unwrap();
                assert_eq!(read_stacks(Cursor(&stored)), Ok(Event::Stacks(stacks)));
            }
            if let Ok(Event::Annotations(notes)) = read_annotations(Cursor(&bytes)) {
                let stored = annotations_fields(&notes).unwrap();
                assert_eq!(read_annotations(Cursor(&stored)), Ok(Event::Annotations(notes)));
            }
        }
    }
}
