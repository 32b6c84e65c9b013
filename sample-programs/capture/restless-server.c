// Something to attach to that starts threads and processes, takes signals and changes its mappings
// all the time. It answers each byte of its input once every one of those has got on.
#include "check.h"
#include <spawn.h>

static void *echo(void *value) { return value; }

static void start_a_thread(void) {
    void *result;
    CHECK(!pthread_join(start_thread(echo, &result), &result) && result == &result);
}

static void fork_a_child(void) {
    pid_t child = fork();
    if (!child) _exit(7);
    CHECK(exit_code(child) == 7);
}

static void spawn_a_program(void) {
    pid_t child;
    char *arguments[] = {"restless-server", "end", NULL};
    CHECK(!posix_spawn(&child, "/proc/self/exe", NULL, NULL, arguments, environ));
    CHECK(exit_code(child) == 8);
}

static __thread volatile long signals_taken;

static void on_signal(int signal, siginfo_t *info, void *context) { signals_taken++; }

static void take_a_signal(void) {
    long before = signals_taken;
    CHECK(!raise(SIGUSR1) && signals_taken == before + 1);
}

static void change_a_mapping(void) {
    volatile char *memory = map_pages(2, READ_WRITE);
    memory[PAGE] = 1;
    CHECK(!mprotect((void *)memory, 2 * PAGE, PROT_READ) && memory[PAGE] == 1);
    CHECK(!munmap((void *)memory, 2 * PAGE));
}

static struct chore {
    void (*run)(void);
    volatile long rounds;
} chores[] = {{start_a_thread}, {fork_a_child}, {spawn_a_program}, {change_a_mapping}, {take_a_signal}};

enum { CHORES = sizeof chores / sizeof *chores };

static void *repeat(void *argument) {
    for (struct chore *chore = argument;; chore->rounds++) chore->run();
}

int main(int count, char **arguments) {
    if (count > 1) return 8;
    // Under Yama only an ancestor could attach otherwise.
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    handle(SIGUSR1, on_signal, 0);
    // A forked child has a hole here, and a tracer that comes later has to find that out.
    CHECK(!madvise(map_pages(3, READ_WRITE) + PAGE, PAGE, MADV_DONTFORK));
    for (int at = 0; at < CHORES; at++) start_thread(repeat, &chores[at]);
    for (char byte; read(0, &byte, 1) == 1;) {
        for (int at = 0; at < CHORES; at++)
            for (long seen = chores[at].rounds; chores[at].rounds < seen + 2;) CHECK(!usleep(100));
        dprintf(1, "well\n");
    }
}
