// Calls each of the C library's allocators. A line marked `asks:` gives its calls and bytes.
// With an argument, it does so many times over, under a storm of signals.
// cc: -fno-builtin
#define _GNU_SOURCE
#include <malloc.h>
#include <signal.h>
#include <sys/time.h>

#include "../sample.h"

const char usage[] = "family [ROUNDS=1]";

static void *volatile kept;

static void release(void *memory) {
    if (!memory) abort();
    free(memory);
}

static void ignore(int signal) {}

__attribute__((noinline)) static void each(void) {
    void *memory = NULL;
    for (int i = 0; i < 3; i++) release(malloc(100)); // asks: 3 300
    release(calloc(7, 30)); // asks: 1 210
    memory = realloc(NULL, 50); // asks: 1 50
    memory = realloc(memory, 5000); // asks: 1 5000
    release(reallocarray(memory, 11, 1000)); // asks: 1 11000
    release(aligned_alloc(64, 640)); // asks: 1 640
    release(memalign(256, 77)); // asks: 1 77
    release(valloc(33)); // asks: 1 33
    if (posix_memalign(&memory, 128, 999)) abort(); // asks: 1 999
    release(memory);
    release(strdup("four")); // asks: 1 5
    if (!posix_memalign(&memory, 3, 8)) abort(); // asks: 0 0
    volatile size_t too_much = -4096;
    kept = malloc(too_much); // asks: 0 0
}

int main(int argc, char **argv) {
    struct itimerval often = {{0, 200}, {0, 200}};
    if (argc > 1) {
        signal(SIGALRM, ignore);
        setitimer(ITIMER_REAL, &often, NULL);
    }
    for (long rounds = number(argc, argv, 1, 1); rounds--;) each();
    return 0;
}
