// Maps memory at each place where the tracer likes to put its own, while a second thread runs.
// cc: -static
#include "../check.h"

static volatile int done;

static void *spin(void *unused) {
    while (!done) sched_yield();
    return NULL;
}

int main(void) {
    pthread_t thread = start_thread(spin, NULL);
    const uint64_t places[] = {0x550000000000, 0x552000000000, 0x680000000000};
    for (int at = 0; at < 3; at++) {
        char *place = (char *)places[at];
        int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (at ? MAP_FIXED : MAP_FIXED_NOREPLACE);
        CHECK(mprotect(place, PAGE, PROT_READ) && errno == ENOMEM);
        CHECK(mmap(place, 1 << 30, READ_WRITE, flags, -1, 0) == place);
        CHECK(!place[0] && !place[300 << 20]++);
    }
    done = 1;
    CHECK(!pthread_join(thread, NULL));
}
