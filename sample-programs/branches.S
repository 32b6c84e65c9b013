// cc: -nostdlib -static
// Every kind of branch that ChampSim tells apart, and the operands that could hide the kind.

        .intel_syntax noprefix
        .globl _start

        .text
_start: mov ecx, 2
1:      dec ecx
        jnz 1b                          // taken, then not
        mov ecx, 2
2:      loop 2b                         // depends on a register, and not on the flags
        jmp 3f
        ud2
3:      lea rax, [rip + 4f]
        jmp rax
4:      jmp [rip + to_five]             // its only register is the instruction pointer
5:      call leaf
        lea rbx, [rip + leaf]
        call rbx
        push rbx
        call [rsp]                      // its only register is the stack pointer
        lea rax, [rip + 6f]
        push rax
        jmp [rsp]
6:      add [rip + total], rbx
        lea rsi, [rip + source]
        lea rdi, [rip + copy]
        mov ecx, 24
        rep movsq                       // three cache lines
        mov eax, 60                     // exit(0)
        xor edi, edi
        syscall

leaf:   ret

        .data
to_five: .quad 5b
total:  .quad 0
        .balign 64
source: .skip 192
copy:   .skip 192

        .section .note.GNU-stack, "", @progbits
