// Signals land everywhere in a loop that lives on the flags and on the registers that translated code
// borrows. The sum must be the same as without them.
// cc: -static -mno-red-zone
#include "../check.h"

static uint64_t cells[3 * PAGE / 8];
static volatile int signals;

static void count(int signal, siginfo_t *info, void *context) { signals++; }

static uint64_t churn(void) {
    uint64_t sum;
    memset(cells, 0, sizeof cells);
    asm volatile("mov $1, %%r9; mov $3, %%r10; mov %1, %%r11; xor %%eax, %%eax; mov $300, %%ecx\n"
                 "1: movzbl %%r9b, %%edx; adc %%r10, %%r9\n"
                 "   lea (%%rdx,%%rdx,4), %%rdx; mov %%r9, 3(%%r11,%%rdx,8)\n"
                 "   call 3f; adc (%%r11,%%rdx,8), %%r10; seto %%dl; jp 2f\n"
                 "   sbb %%rdx, %%rax\n"
                 "2: rcl $1, %%r9; loop 1b; jmp 4f\n"
                 "3: push %%r11; mov %%r10, %%r11; lea (%%r11,%%rax,2), %%rax; pop %%r11; ret\n"
                 "4:"
                 : "=&a"(sum)
                 : "r"(cells)
                 : "rcx", "rdx", "r9", "r10", "r11", "cc", "memory");
    return sum;
}

int main(void) {
    uint64_t expected = churn();
    handle(SIGALRM, count, 0);
    every_microseconds(150);
    while (signals < 600) CHECK(churn() == expected);
    printf("%lx\n", expected);
}
