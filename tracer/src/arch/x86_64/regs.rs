//! A thread's general registers, and the system call convention.

/// A general register by its number in the encoding.
pub type Gpr = u8;

pub const RAX: Gpr = 0;
pub const RCX: Gpr = 1;
pub const RDX: Gpr = 2;
pub const RBX: Gpr = 3;
pub const RSP: Gpr = 4;
pub const RSI: Gpr = 6;
pub const RDI: Gpr = 7;
pub const R8: Gpr = 8;
pub const R9: Gpr = 9;
pub const R10: Gpr = 10;
pub const R11: Gpr = 11;

/// The encoding of `syscall`.
pub const SYSCALL: [u8; 2] = [0x0f, 0x05];

const TRAP_FLAG: u64 = 0x100;
const ALIGNMENT_CHECK: u64 = 0x4_0000;
const CODE_SEGMENT_64: u64 = 0x33;
const NO_CALL: u64 = u64::MAX;

/// The kernel's private results for a call that a signal interrupted. This one restarts it unless
/// a handler runs.
const RESTART_NO_HANDLER: i64 = -514;
/// This one goes on by `restart_syscall`.
const RESTART_BLOCK: i64 = -516;
const RESTARTS: [i64; 4] = [-512, -513, RESTART_NO_HANDLER, RESTART_BLOCK];

#[derive(Clone, Copy, Debug)]
pub struct Regs(pub(super) libc::user_regs_struct);

impl Default for Regs {
    fn default() -> Self {
        // SAFETY: the struct is made of integers.
        Self(unsafe { std::mem::zeroed() })
    }
}

impl Regs {
    pub(super) fn gprs(&self) -> [u64; 16] {
        let r = &self.0;
        [
            r.rax, r.rcx, r.rdx, r.rbx, r.rsp, r.rbp, r.rsi, r.rdi, r.r8, r.r9, r.r10, r.r11,
            r.r12, r.r13, r.r14, r.r15,
        ]
    }

    pub(super) fn set_gprs(&mut self, values: [u64; 16]) {
        let r = &mut self.0;
        [
            r.rax, r.rcx, r.rdx, r.rbx, r.rsp, r.rbp, r.rsi, r.rdi, r.r8, r.r9, r.r10, r.r11,
            r.r12, r.r13, r.r14, r.r15,
        ] = values;
    }

    pub fn ip(&self) -> u64 {
        self.0.rip
    }

    pub fn set_ip(&mut self, ip: u64) {
        self.0.rip = ip;
    }

    pub fn sp(&self) -> u64 {
        self.0.rsp
    }

    /// How often a `rep` instruction has yet to repeat.
    pub fn repetitions_left(&self) -> u64 {
        self.0.rcx
    }

    /// Where the thread's own storage lies.
    pub fn thread_pointer(&self) -> u64 {
        self.0.fs_base
    }

    /// Whether no instruction can be seen to have run between the two.
    pub fn same_point(&self, other: &Self) -> bool {
        self.ip() == other.ip() && self.gprs() == other.gprs()
    }

    pub fn is_64_bit(&self) -> bool {
        self.0.cs == CODE_SEGMENT_64
    }

    /// Whether the program single-steps itself. The kernel hides the flag when it is the tracer's.
    pub fn traps_itself(&self) -> bool {
        self.0.eflags & TRAP_FLAG != 0
    }

    /// Whether instrumentation can run unnoticed. Its records are not aligned.
    pub fn allows_instrumentation(&self) -> bool {
        self.is_64_bit() && self.0.eflags & (TRAP_FLAG | ALIGNMENT_CHECK) == 0
    }

    /// The system call that the thread is entering or leaving.
    pub fn syscall_number(&self) -> Option<i64> {
        Some(i64::from(self.0.orig_rax as i32)).filter(|&number| number >= 0)
    }

    pub fn syscall_arguments(&self) -> [u64; 6] {
        let r = &self.0;
        [r.rdi, r.rsi, r.rdx, r.r10, r.r8, r.r9]
    }

    pub fn set_first_argument(&mut self, value: u64) {
        self.0.rdi = value;
    }

    pub fn syscall_result(&self) -> i64 {
        self.0.rax.cast_signed()
    }

    pub fn set_syscall_result(&mut self, result: i64) {
        self.0.rax = result.cast_unsigned();
    }

    /// Aims the thread at the `syscall` instruction at `site`.
    pub fn prepare_syscall(&mut self, site: u64, number: i64, arguments: [u64; 6]) {
        let r = &mut self.0;
        [r.rdi, r.rsi, r.rdx, r.r10, r.r8, r.r9] = arguments;
        (r.rip, r.rax, r.orig_rax) = (site, number.cast_unsigned(), NO_CALL);
    }

    /// Makes the thread run 64-bit code, whatever it ran before.
    pub fn use_native_mode(&mut self) {
        self.0.cs = CODE_SEGMENT_64;
    }

    /// Puts another call in place of the one being entered.
    pub fn replace_syscall(&mut self, number: i64, arguments: [u64; 6]) {
        self.prepare_syscall(self.ip(), number, arguments);
        self.0.orig_rax = number.cast_unsigned();
    }

    /// Keeps the kernel from restarting the call being left.
    pub fn forget_syscall(&mut self) {
        self.0.orig_rax = NO_CALL;
    }

    /// Where the instruction lies that made the call being entered or left.
    pub fn syscall_site(&self) -> u64 {
        self.ip().wrapping_sub(SYSCALL.len() as u64)
    }

    /// Aims the thread at the call that it is entering or leaving, to make it again.
    pub fn rewind_syscall(&mut self) {
        let number = self.0.orig_rax.cast_signed();
        self.prepare_syscall(self.syscall_site(), number, self.syscall_arguments());
    }

    /// Whether the kernel will go on with an interrupted call by `restart_syscall`.
    pub fn restarts_by_other_syscall(&self) -> bool {
        self.syscall_number().is_some() && self.syscall_result() == RESTART_BLOCK
    }

    /// Returns from the function that has just been called.
    pub fn return_to(&mut self, address: u64, result: u64) {
        (self.0.rip, self.0.rsp, self.0.rax) = (address, self.sp().wrapping_add(8), result);
    }

    /// Whether a call was interrupted, and the kernel has yet to restart it or fail it.
    pub fn syscall_is_interrupted(&self) -> bool {
        self.syscall_number().is_some() && RESTARTS.contains(&self.syscall_result())
    }

    /// Makes the call being left start again, unless a signal handler runs first.
    pub fn restart_syscall_unless_handled(&mut self) {
        self.set_syscall_result(RESTART_NO_HANDLER);
    }
}
