// Runs a few instructions in the 32-bit code segment, where 0x40 is an increment and no prefix.
// Let go by translate pages step: 32-bit
// cc: -static -no-pie
#include "../check.h"

#include <setjmp.h>

static sigjmp_buf without_it;

static void give_up(int signal, siginfo_t *info, void *context) { siglongjmp(without_it, 1); }

int main(void) {
    int count = 0;
    handle(SIGSEGV, give_up, 0);
    if (sigsetjmp(without_it, 1)) return 0;
    asm volatile("movq %%rsp, %%xmm0; sub $128, %%rsp; pushq $0x23; pushq $1f; lretq\n"
                 ".code32\n1: inc %%eax; inc %%eax; ljmp $0x33, $2f\n"
                 ".code64\n2: movq %%xmm0, %%rsp"
                 : "+a"(count) : : "xmm0", "cc");
    printf("%d\n", count);
}
