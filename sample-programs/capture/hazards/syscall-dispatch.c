// Syscall user dispatch sends each call to a handler while a switch is set, as under Wine.
// Let go by translate pages fault: dispatch
// cc: -static
#include "../check.h"

static volatile char blocks;

static void answer(int signal, siginfo_t *info, void *context) {
    blocks = 0;
    REGISTER(context, RAX) = 77;
}

int main(void) {
    handle(SIGSYS, answer, 0);
    if (prctl(59, 1, 0, 0, &blocks)) return 0;
    blocks = 1;
    printf("%ld\n", syscall(SYS_getpid));
}
