// A seccomp filter kills the program at any call but three. It then runs code that it has not run before.
// Let go by fault: seccomp
// cc: -static
#include "../check.h"

#define ALLOW(name) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

int main(void) {
    char *memory = map_pages(40, READ_WRITE), text[32];
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), ALLOW(write), ALLOW(rseq), ALLOW(exit_group),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    install_filter(rules, 8);
    for (int page = 0; page < 40; page++) memory[page * PAGE] = 1;
    CHECK(syscall(SYS_rseq, NULL, 0, -1, 0) < 0);
    _exit(write(1, text, snprintf(text, sizeof text, "%.2f\n", 1.5)) != 5);
}
