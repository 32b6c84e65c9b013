// A seccomp filter traps the calls that one page makes, and kills the program at any from outside it
// and its own text.
// Let go by fault: seccomp
// cc: -static
#include "../check.h"

static char *const page = (char *)0x300000000;

static void answer(int signal, siginfo_t *info, void *context) {
    CHECK(info->si_call_addr == page + 7);
    REGISTER(context, RAX) = 77;
}

int main(void) {
    CHECK(mmap(page, PAGE, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == page);
    write_function(page, SYS_getpid);
    memcpy(page + 5, "\x0f\x05\xc3", 3);
    CHECK(!mprotect(page, PAGE, PROT_READ | PROT_EXEC));
    handle(SIGSYS, answer, 0);
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 12),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 3, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    install_filter(rules, 6);
    CHECK(call(page) == 77 && getpid() > 0);
}
