//! Writes the instrumented copy of a block.
//!
//! A copy that logs writes its id and its values at the log's cursor as it goes, and moves the cursor
//! only when it leaves. One that is guarded adds to the counter then.

use iced_x86::{Code, EncodingKind, Instruction, MemoryOperand, Mnemonic, OpKind, Register};
use pagetape_formats::{Address, Extent, Operand};

use super::assembler::{Mem, NOT_EQUAL, NOT_NEGATIVE, Operation};
use super::emitter::InR11;
use super::guards::{self, record_start};
use super::outline::{ALL_FLAGS, Kind, Outline, flag_use};
use super::point::{Progress, ResumeAt};
use super::service::Request;
use super::state::*;
use super::writer::{Plan, Translator};
use crate::arch::x86_64::decode::{Decoded, Flow, Segment, gpr};
use crate::arch::x86_64::evaluate::Field;
use crate::arch::x86_64::regs::{Gpr, R9, R10, R11, RBX, RCX, RDI, RSI, RSP};
use crate::arch::x86_64::xsave;
use crate::stacks::Ending;

impl Translator {
    /// `source` has the outline's bytes. It fails only if the encoder refuses an instruction.
    pub fn fragment(&mut self, outline: &Outline, source: &[u8], plan: Plan) -> Option<()> {
        self.begin(plan.offsets, ResumeAt::Address(outline.address));
        (self.current, self.words) = (outline.instructions.clone(), 0);
        let mut live = [plan.live; MAX_INSTRUCTIONS + 1];
        for (position, decoded) in self.instructions[self.current.clone()].iter().enumerate().rev()
        {
            let [reads, sets, _] = flag_use(decoded);
            live[position] = reads | live[position + 1] & !sets;
        }
        self.plan_operands(outline, &live);
        self.poll(outline, plan);
        if outline.volatile {
            self.compare_source(outline.address, source);
        }
        if let Some(signature) = plan.allocator {
            self.log_allocator_entry(signature, plan.fragment, live[0]);
        }
        if outline.kind == Kind::SystemCall {
            self.system_call(plan.fragment);
            return Some(());
        }
        match self.countable_vector(outline) {
            Some(vector) => self.count_vector((outline, source, plan), vector, |this, plan| {
                this.logged_body(outline, source, plan, &live)
            }),
            None => self.logged_body(outline, source, plan, &live),
        }
    }

    fn logged_body(
        &mut self,
        outline: &Outline,
        source: &[u8],
        plan: Plan,
        live: &[u8],
    ) -> Option<()> {
        let length_byte = self.logs(outline).then(|| {
            self.emit.put_in_r11(InR11::Cursor);
            self.emit.code.store_u32(Mem::in_slot(Some(R11), 0), plan.fragment);
            self.emit.code.code.len() - 1
        });
        self.body(outline, source, plan, live)?;
        length_byte.inspect(|&at| self.emit.code.code[at] = self.words as u8);
        Some(())
    }

    fn logs(&self, outline: &Outline) -> bool {
        self.emit.mode == Mode::Exact || outline.kind != Kind::Values
    }

    fn plan_operands(&mut self, outline: &Outline, live: &[u8]) {
        self.slots.reset();
        self.operands.clear();
        self.guards.clear();
        let (instructions, logs) = (&self.instructions[self.current.clone()], self.logs(outline));
        let reach = if logs { i64::MAX } else { guards::REACH };
        for decoded in instructions.iter().filter(|_| outline.kind == Kind::Values) {
            for operand in decoded.operands() {
                let address = self.slots.address(&operand.place, operand.size, reach);
                self.operands.push(Operand::new(
                    operand.kind,
                    address,
                    Extent::Bytes(operand.size),
                ));
            }
            self.slots.pass(decoded);
        }
        if !logs {
            let starts = |slot| self.slots.spans[usize::from(slot)].start as i32;
            guards::plan(instructions, &mut self.operands, starts, live, &mut self.guards);
        }
    }

    /// Every loop, and every long way without one, passes a poll.
    fn poll(&mut self, outline: &Outline, plan: Plan) {
        let start = outline.address;
        let is_far = |target: u64| target <= start || target / POLL_BYTES != start / POLL_BYTES;
        let (emit, live) = (&mut self.emit, outline.live_before(plan.live));
        let request =
            if emit.mode == Mode::Exact { Request::ExactPoll } else { Request::PagesPoll };
        let serve = |emit: &mut super::emitter::Emitter, resume| {
            emit.request(request, resume, &record_start(plan.fragment, FETCH_GUARD));
        };
        if outline.onward.is_none_or(is_far) || outline.taken.is_some_and(is_far) {
            emit.clobber_flags(live);
            emit.code.operate(Operation::Compare, R11, State::Limit);
            emit.rarely(NOT_NEGATIVE, serve);
        }
        // A return checks for itself, as it seldom logs.
        let logs_stack = plan.allocator.is_some()
            || outline.stack_effect.is_some_and(|it| !matches!(it.ending, Ending::Return(_)));
        if emit.mode == Mode::Pages && (outline.kind != Kind::Values || logs_stack) {
            emit.clobber_flags(live);
            emit.code.load(R9, State::Tail);
            emit.code.operate(Operation::Compare, R9, State::LogLimit);
            emit.rarely(NOT_NEGATIVE, serve);
            self.count_copied_pages();
        }
    }

    /// The pages of a long copy pass no guard, and yet bring the phase nearer its end.
    fn count_copied_pages(&mut self) {
        use Mnemonic::{Movsb, Movsd, Movsq, Stosb, Stosd, Stosq};
        let decoded = self.first_instruction();
        if let (true, Some(operand), Movsb | Movsd | Movsq | Stosb | Stosd | Stosq) =
            (decoded.is_repeated(), decoded.operands[0], decoded.instruction.mnemonic())
        {
            let bits = 13 - operand.size.ilog2() as u8 - decoded.operands().count() as u8;
            self.emit.code.copy(R9, RCX);
            self.emit.code.shift_right(R9, bits);
            self.emit.code.operate_on(Operation::Add, State::Pages, R9, 8);
        }
    }

    fn compare_source(&mut self, address: u64, source: &[u8]) {
        let (changed, emit) = (self.emit.cold.here(), &mut self.emit);
        emit.clobber_flags(ALL_FLAGS);
        emit.cold.assume(emit.code.point());
        emit.cold.set(R10, address);
        emit.cold.jump(self.routines.stop_with_saved_flags);
        emit.code.reach(ResumeAt::Address(address), Progress::Comparing);
        emit.code.set(R9, address);
        let width = 1 << source.len().ilog2().min(3);
        for start in (0..source.len()).step_by(width) {
            let start = start.min(source.len() - width);
            let mut expected = [0; 8];
            expected[..width].copy_from_slice(&source[start..start + width]);
            emit.code.set(R10, u64::from_le_bytes(expected));
            emit.code.operate_on(Operation::Compare, Mem::at(R9, start as i32), R10, width);
            emit.code.jump_if(NOT_EQUAL, changed);
        }
        emit.code.reach(ResumeAt::Address(address), Progress::Nothing);
    }

    fn system_call(&mut self, fragment: u32) {
        self.words = CALL_RECORD_WORDS;
        self.emit.clobber_flags(ALL_FLAGS);
        self.emit.code.set(R10, self.first_instruction().next_address());
        self.emit.code.store(State::CallEnd, R10);
        self.emit.code.store_u32(State::CallSite, fragment | (CALL_RECORD_WORDS as u32) << 24);
        self.emit.code.jump(self.routines.system_call);
    }

    fn body(&mut self, outline: &Outline, source: &[u8], plan: Plan, live: &[u8]) -> Option<()> {
        let (mut guards, mut operands) = (0, 0);
        for (position, index) in self.current.clone().enumerate() {
            let decoded = self.instructions[index];
            let offset = (decoded.address() - outline.address) as usize;
            let bytes = &source[offset..offset + usize::from(decoded.length())];
            while let Some(guard) = self.guards.get(guards).filter(|it| it.position == position) {
                self.emit.clobber_flags(live[position]);
                guard.emit(&mut self.emit, plan.fragment);
                guards += 1;
            }
            match (outline.kind, self.emit.mode) {
                (Kind::Snapshot, _) => self.log_fields(&decoded, false)?,
                (_, Mode::Exact) => self.log_operands(&decoded, &mut operands),
                _ => {}
            }
            let ran = Progress::Ran(position as u8 + 1);
            if decoded.flow != Flow::Next {
                self.transfer(outline, bytes, plan, ran);
                return Some(());
            }
            let [reads, sets, changes] = flag_use(&decoded);
            self.emit
                .restore_flags(reads | if changes == 0 { 0 } else { live[position + 1] & !sets });
            self.emit.fetch(decoded.used);
            if outline.kind == Kind::Snapshot {
                self.emit.code.reach(ResumeAt::Address(decoded.address()), Progress::Underway);
            }
            self.copy(&decoded, bytes)?;
            self.emit.changed |= decoded.written;
            self.emit.code.note(|point| {
                (point.resume_at, point.progress) =
                    (ResumeAt::Address(decoded.next_address()), ran);
                point.flags_are_saved &= changes == 0;
            });
            self.emit.fetch(1 << RBX | 1 << RSI | 1 << RDI);
            if outline.kind == Kind::Snapshot {
                self.log_fields(&decoded, true)?;
            }
        }
        self.emit.restore_flags(plan.live);
        self.log_stack_pointer(outline);
        self.commit(outline, plan);
        self.go_on(outline, plan);
        Some(())
    }

    fn next_words(&mut self, count: usize) -> Mem {
        self.words += count;
        Mem::in_slot(Some(R11), ID_BYTES + 8 * (self.words - count))
    }

    pub(super) fn log(&mut self, register: Gpr) {
        let word = self.next_words(1);
        self.emit.code.store(word, register);
    }

    /// Logs the values of the slots that this instruction is the first to use.
    fn log_operands(&mut self, decoded: &Decoded, seen: &mut usize) {
        for place in decoded.operands().map(|operand| operand.place) {
            *seen += 1;
            if matches!(self.operands[*seen - 1].address, Address::Slot { slot, .. } if usize::from(slot) == self.words)
            {
                self.emit.put_in_r11(InR11::Cursor);
                let register = match (place.base, place.index, place.segment) {
                    (Some(base), None, Segment::Flat) => self.emit.value_of(base),
                    _ => {
                        self.emit.address(&place, 0);
                        R10
                    }
                };
                self.log(register);
            }
        }
    }

    fn log_fields(&mut self, decoded: &Decoded, after: bool) -> Option<()> {
        let mut fields = Vec::new();
        decoded.for_each_field(|field| fields.push(field));
        for field in fields.into_iter().filter(|field| field.is_known_only_after() == after) {
            self.emit.put_in_r11(InR11::Cursor);
            let register = match field {
                Field::Before(register) | Field::After(register) => self.emit.value_of(register),
                Field::FsBase => {
                    self.emit.free(R10);
                    self.emit.code.load(R10, State::FsBase);
                    R10
                }
                Field::Compaction => {
                    self.emit.load(&decoded.operands[0]?.place, xsave::COMPACTION_OFFSET);
                    R10
                }
                Field::Mask(vector) | Field::Indices(vector) => {
                    self.log_vector(vector, decoded.instruction.encoding())?;
                    continue;
                }
            };
            self.log(register);
        }
        Some(())
    }

    /// Stores it in the encoding of the instruction that uses it, which the processor must have.
    fn log_vector(&mut self, vector: Register, encoding: EncodingKind) -> Option<()> {
        let store = match (encoding, vector.size()) {
            _ if vector.is_k() => Code::VEX_Kmovq_m64_kr,
            _ if vector.is_mm() => Code::Movq_mmm64_mm,
            (EncodingKind::Legacy, _) => Code::Movdqu_xmmm128_xmm,
            (EncodingKind::VEX, 16) => Code::VEX_Vmovdqu_xmmm128_xmm,
            (EncodingKind::VEX, _) => Code::VEX_Vmovdqu_ymmm256_ymm,
            (_, 16) => Code::EVEX_Vmovdqu64_xmmm128_k1z_xmm,
            (_, 32) => Code::EVEX_Vmovdqu64_ymmm256_k1z_ymm,
            _ => Code::EVEX_Vmovdqu64_zmmm512_k1z_zmm,
        };
        let offset = self.next_words(vector.size() / 8).displacement.into();
        let memory = MemoryOperand::with_base_displ_size_bcst_seg(
            Register::R11,
            offset,
            1,
            false,
            Register::GS,
        );
        self.encode(&Instruction::with2(store, memory, vector).ok()?)
    }

    fn encode(&mut self, instruction: &Instruction) -> Option<()> {
        let encoded = self.encoder.encode(instruction, self.emit.code.here());
        let mut buffer = self.encoder.take_buffer();
        self.emit.code.bytes(&buffer);
        buffer.clear();
        self.encoder.set_buffer(buffer);
        encoded.ok().map(drop)
    }

    fn copy(&mut self, decoded: &Decoded, bytes: &[u8]) -> Option<()> {
        let mut instruction = decoded.instruction;
        if !instruction.is_ip_rel_memory_operand() {
            self.emit.code.bytes(bytes);
            return Some(());
        }
        // The cache is too far from the program for a 32-bit distance.
        let address = instruction.ip_rel_memory_address();
        if instruction.code() == Code::Lea_r64_m {
            self.emit.code.set(gpr(instruction.op0_register())?, address);
            return Some(());
        }
        // Instructions that name AH can take only a low register as their base.
        let names_high_byte =
            (0..2).any(|at| (Register::AH..=Register::BH).contains(&instruction.op_register(at)));
        let candidates =
            [R10, R9, RSI, RDI, RBX].into_iter().skip(2 * usize::from(names_high_byte));
        let scratch = { candidates }.find(|register| decoded.used >> register & 1 == 0)?;
        self.emit.free(scratch);
        self.emit.code.set(scratch, address);
        instruction.set_memory_base(Register::RAX + u32::from(scratch));
        instruction.set_memory_displacement64(0);
        instruction.set_memory_displ_size(0);
        self.encode(&instruction)
    }

    /// Does what a jump, call or return does. Whatever can fault comes before the block counts as run.
    fn transfer(&mut self, outline: &Outline, bytes: &[u8], plan: Plan, ran: Progress) {
        let decoded = self.instructions[self.current.end - 1];
        let (instruction, next) = (&decoded.instruction, decoded.next_address());
        match outline.onward {
            Some(_) => self.emit.restore_flags(plan.live | flag_use(&decoded)[0]),
            None => self.emit.clobber_flags(ALL_FLAGS),
        }
        self.emit.rest();
        if decoded.flow == Flow::Return && outline.stack_effect.is_some() {
            self.log_return(plan.fragment);
        }
        match (decoded.flow, decoded.operands[0]) {
            (Flow::Return, _) if instruction.op_count() == 0 => self.emit.code.pop(R10),
            (Flow::Return, _) => {
                self.emit.code.load(R10, Mem::at(RSP, 0));
                self.emit.code.lea(RSP, Mem::at(RSP, instruction.stack_pointer_increment()));
            }
            (Flow::IndirectJump | Flow::IndirectCall, Some(operand))
                if instruction.op0_kind() == OpKind::Memory =>
            {
                self.emit.load(&operand.place, 0);
            }
            (Flow::IndirectJump | Flow::IndirectCall, _) => {
                let target =
                    gpr(instruction.op0_register()).map_or(R10, |it| self.emit.value_of(it));
                self.emit.code.copy(R10, target);
            }
            _ => {}
        }
        if outline.return_address.is_some() {
            self.emit.code.set(R9, next);
            self.emit.code.push(R9);
        }
        let Some(onward) = outline.onward else {
            self.emit.code.reach(ResumeAt::R10, ran);
            self.log_stack_pointer(outline);
            self.commit(outline, plan);
            return self.emit.look_up();
        };
        if outline.return_address.is_some() {
            self.emit.code.reach(ResumeAt::Address(onward), ran);
        }
        self.log_stack_pointer(outline);
        match outline.taken {
            Some(taken) if instruction.is_jcc_short_or_near() => {
                let condition = instruction.condition_code() as u8 - 1;
                self.emit.code.reach(ResumeAt::Branch { condition, taken, next }, ran);
                self.commit(outline, plan);
                self.leave(Some(condition), outline, taken);
                self.emit.code.reach(ResumeAt::Address(next), Progress::Nothing);
                return self.go_on(outline, plan);
            }
            // `loop` and `jrcxz` have only a short form.
            Some(taken) => {
                let is_taken = self.emit.code.branch(&bytes[..bytes.len() - 1]);
                self.emit.code.reach(ResumeAt::Address(next), ran);
                let is_not_taken = self.emit.code.branch(&[0xeb]);
                self.emit.code.land(is_taken);
                self.emit.code.reach(ResumeAt::Address(taken), ran);
                self.commit(outline, plan);
                self.leave(None, outline, taken);
                self.emit.code.land(is_not_taken);
            }
            None => self.emit.code.reach(ResumeAt::Address(onward), ran),
        }
        self.commit(outline, plan);
        self.go_on(outline, plan);
    }

    /// Makes the block count as run, and puts the registers to rest. It keeps the flags and R10.
    fn commit(&mut self, outline: &Outline, plan: Plan) {
        if self.logs(outline) {
            self.emit.put_in_r11(InR11::Cursor);
            self.emit.code.lea(R11, Mem::at(R11, (ID_BYTES + 8 * self.words) as i32));
            self.emit.code.store(self.emit.log_end(), R11);
            self.emit.code.note(|point| point.progress = Progress::Nothing);
            self.emit.publish(R11);
        } else {
            self.emit.rest();
            self.commit_stack_effect(outline, plan.fragment);
            self.emit.code.set(R9, self.counts(self.current.len()));
            self.emit.code.lea(R11, Mem::indexed(R11, R9, 1));
            self.emit.code.note(|point| point.progress = Progress::Nothing);
        }
        self.emit.rest();
    }

    pub(super) fn go_on(&mut self, outline: &Outline, plan: Plan) {
        if let Some(target) = outline.onward.filter(|_| !plan.falls_through) {
            self.leave(None, outline, target);
        }
    }

    fn leave(&mut self, condition: Option<u8>, outline: &Outline, target: u64) {
        let needs_entrance = self.emit.mode == Mode::Pages && target >> 12 != outline.address >> 12;
        self.link(condition, target, needs_entrance);
    }
}
