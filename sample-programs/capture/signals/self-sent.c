// A signal that a thread sends itself arrives before the call returns, however often the same
// instruction sends it with the same registers.
// It is deterministic.
// cc: -static
#include "../check.h"
#include <sys/uio.h>

enum { ROUNDS = 300 };

static volatile int sent, taken;

static void on_signal(int signal, siginfo_t *info, void *context) { taken++; }

static void repeat(long number, long first, long second, long third) {
    for (sent = taken = 0; sent < ROUNDS;) {
        syscall(number, first, second, third, 0L, 0L, 0L);
        CHECK(taken == ++sent);
    }
}

int main(void) {
    handle(SIGUSR1, on_signal, 0);
    handle(SIGPIPE, on_signal, 0);
    repeat(SYS_kill, getpid(), SIGUSR1, 0);
    int ends[2];
    CHECK(!pipe(ends) && !close(ends[0]));
    repeat(SYS_writev, ends[1], (long)&(struct iovec){"x", 1}, 1);
}
