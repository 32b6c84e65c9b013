//! Holds `translate` and `pages` against `step` on seeded random instruction sequences.

use std::fmt::Write;

use assert_cmd::Command;
use fastrand::Rng;

use super::engines::assert_same_events;
use super::pages::assert_same_pages_and_counts;
use crate::support::recording::{Recording, native};

const SEEDS: std::ops::Range<u64> = 0..4;
const SNIPPETS: usize = 700;
const REGISTERS: [&str; 15] = [
    "rax", "rcx", "rdx", "rbx", "rbp", "rsi", "rdi", "r8", "r9", "r10", "r11", "r12", "r13", "r14",
    "r15",
];

/// `A` and `B` stand for two registers, `N` for a small number, `M` for an operand in `data`, and
/// `C` for a condition.
const GENERAL: &[&str] = &[
    "mov A, M",
    "mov M, A",
    "add M, A",
    "adc A, M",
    "sbb A, B",
    "xor A, B",
    "imul A, M",
    "cmp M, A",
    "lock xadd M, A",
    "xchg M, A",
    "cmpxchg M, A",
    "cmovC A, M",
    "setC byte ptr M",
    "rol A, N",
    "cmp A, B; mov M, A; shl B, cl; jmp 1f; 1: mov A, M; setC al",
    "add A, B; call 1f; adc A, M; jmp 2f; 1: mov B, M; ret; 2:",
    "lea A, [rip + data + 4040]; mov [A + N], B; mov B, [A + 64]; add [A + 48], B",
    "inc qword ptr M",
    "mov ah, [rip + data + N]",
    "mov [rip + data + N], bh",
    "movzx eax, byte ptr M",
    "push A; pop B",
    "push qword ptr M; pop qword ptr [rsp - 64]",
    "pushfq; pop A; and A, 0x101",
    "pushfq; xor qword ptr [rsp], 1; popfq",
    "mov [rsp - 8], A; mov B, [rsp - 8]",
    "enter 16, 0; mov [rbp - 8], A; leave",
    "lea A, [rip + data]; add A, N; mov B, [A]; lea A, [A + 8]; mov [A - 3], B; dec A; mov B, [A]",
    "lea A, [rip + data + 4096]; mov B, N; neg B; btc [A], B",
    "lea rbx, [rip + data]; xlatb",
    "mov A, fs:[N]",
    "mov B, N; mov fs:[B * 2 + 8], A",
    "lea eax, [rip + data]; mov A, [eax + N]",
    "lea rsi, [rip + data + 4090]; lea rdi, [rsi + 3000]; mov ecx, N; rep movsb",
    "lea rdi, [rip + data + 4100]; mov ecx, N; std; rep stosq; cld",
    "lea rsi, [rip + data]; lea rdi, [rsi + 8]; mov ecx, N; repe cmpsb; lodsd; movsw",
    "cmp A, B; jC 1f; mov M, A; 1:",
    "mov ecx, 3; 1: add [rip + data], rcx; loop 1b",
    "jrcxz 1f; inc A; 1:",
    "call 1f; jmp 2f; 1: add M, A; ret; 2:",
    "push A; call 1f; jmp 2f; 1: ret 8; 2:",
    "lea A, [rip + 1f]; jmp A; ud2; 1:",
    "lea A, [rip + 1f]; push A; call [rsp]; 1: pop A; pop B",
    "movups xmm1, M; paddb xmm0, xmm1",
    "movups M, xmm0",
    "fld dword ptr M; fstp dword ptr [rip + data]",
    "lea rdi, [rip + data + N]; maskmovdqu xmm0, xmm1",
    "mov eax, 104; syscall; mov r11, rcx",
];
const AVX2: &[&str] = &[
    "vmovdqu ymm1, M",
    "vpmaskmovd M, ymm1, ymm0",
    "vmaskmovpd ymm0, ymm1, M",
    "vpsrld ymm2, ymm0, 22; vmovdqa ymm3, ymm1; lea A, [rip + data]; vpgatherdd ymm0, [A + ymm2 * 4], ymm3",
];
const AVX512: &[&str] = &[
    "kmovq k1, A",
    "vmovdqu8 zmm0{k1}, M",
    "vmovdqu16 M{k1}, zmm0",
    "vpexpandd zmm1{k1}, M",
    "vpaddd zmm0{k1}, zmm0, dword bcst M",
    "vpcompressq M{k1}, zmm1",
    "vpsrld zmm2, zmm0, 22; kmovw k2, k1; lea A, [rip + data]; vpscatterdd [A + zmm2 * 4]{k2}, zmm1",
];

fn snippet(template: &str, random: &mut Rng) -> String {
    let [a, b, base, index] = random.choose_multiple(REGISTERS, 4)[..] else { unreachable!() };
    let mut names = [a, b, base, index];
    random.shuffle(&mut names);
    let [a, b, base, index] = names;
    let offset = random.u32(4000..4200);
    let (setup, memory) = match random.u8(..3) {
        _ if !template.contains('M') => Default::default(),
        0 => (String::new(), format!("[rip + data + {offset}]")),
        1 => (format!("lea {base}, [rip + data]; "), format!("[{base} + {offset}]")),
        _ => (
            format!("lea {base}, [rip + data]; movzx {index}, byte ptr [{base} + {offset}]; "),
            format!("[{base} + {index} * {} + {offset}]", 1 << random.u8(..4)),
        ),
    };
    let condition = random.choice(["e", "ne", "c", "a", "s", "l", "ge", "p"]).unwrap();
    let number = random.u8(..40).to_string();
    let parts = [('A', a), ('B', b), ('N', &number), ('C', condition), ('M', &memory)];
    setup + &parts.iter().fold(template.to_owned(), |text, (mark, part)| text.replace(*mark, part))
}

/// The program ends by printing its data and registers, so that a wrong value shows too.
fn program(seed: u64) -> String {
    let mut random = Rng::with_seed(seed);
    let mut templates = GENERAL.to_vec();
    templates.extend(AVX2.iter().filter(|_| is_x86_feature_detected!("avx2")));
    templates.extend(AVX512.iter().filter(|_| is_x86_feature_detected!("avx512bw")));
    let mut text =
        String::from(".intel_syntax noprefix\n.data\n.balign 4096\nstack: .skip 4096\ndata:\n");
    for _ in 0..1024 {
        writeln!(text, ".quad {}", random.u64(..)).unwrap();
    }
    text += ".text\n.globl _start\n_start: lea rsp, [rip + data]\n\
             mov eax, 158; mov edi, 0x1002; mov rsi, rsp; syscall; xor r11d, r11d; push 2\nagain:\n";
    for _ in 0..SNIPPETS {
        writeln!(text, "{}", snippet(random.choice(&templates).unwrap(), &mut random)).unwrap();
    }
    text += "dec qword ptr [rsp]; jnz again\n";
    text.extend(REGISTERS.map(|register| format!("push {register}\n")));
    text + "mov eax, 1; mov edi, 1; mov rsi, rsp; mov edx, 8192 + 128; syscall; mov eax, 60; xor edi, edi; syscall\n"
}

#[test]
fn random_instructions_give_equal_events_and_results() {
    let folder = tempfile::tempdir().unwrap();
    for seed in SEEDS {
        println!("seed {seed}");
        let command = [folder.path().join(seed.to_string())];
        let mut compiler = Command::new("cc");
        compiler.args(["-nostdlib", "-static", "-x", "assembler", "-", "-o"]).arg(&command[0]);
        compiler.write_stdin(program(seed)).assert().success();
        let native = native(&command);
        assert!(native.status.success());
        let [step, translate, pages] = ["step", "translate", "pages"]
            .map(|engine| Recording::like(&native, &["--engine", engine], &command));
        assert_same_events(&step, &translate);
        assert_same_pages_and_counts(&step, &pages);
    }
}
