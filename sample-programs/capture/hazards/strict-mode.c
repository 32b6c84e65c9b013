// Seccomp's strict mode allows `read`, `write`, `exit` and no more.
// Let go by fault: seccomp
// cc: -static
#include "../check.h"

int main(void) {
    char *memory = map_pages(1, READ_WRITE);
    // A thread that is under a filter already, as in a container, cannot enter it.
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT)) return 0;
    strcpy(memory, "strict\n");
    syscall(SYS_exit, write(1, memory, 7));
}
