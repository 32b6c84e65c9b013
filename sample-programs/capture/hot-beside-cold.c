// Stores to a page five times, discarding it in between. Then one thread keeps storing to a hot page
// while another, twenty times, touches 1,000 others and waits. It names both pages.
#include "check.h"

static volatile char *hot;
static volatile int done;

static void *store(void *unused) {
    for (; !done; usleep(100)) ++*(volatile int *)hot;
    return NULL;
}

int main(void) {
    volatile char *discarded = map_pages(1, READ_WRITE), *cold = map_pages(1000, READ_WRITE);
    for (int round = 0; round < 5; round++) {
        *discarded = 1;
        CHECK(!madvise((char *)discarded, PAGE, MADV_DONTNEED));
    }
    hot = map_pages(1, READ_WRITE);
    pthread_t thread = start_thread(store, NULL);
    for (int round = 0; round < 20; round++) {
        for (int page = 0; page < 1000; page++) cold[page * PAGE] = 1;
        for (int seen = *(volatile int *)hot; *(volatile int *)hot < seen + 50;) usleep(100);
    }
    done = 1;
    CHECK(!pthread_join(thread, NULL));
    dprintf(2, "%lu %lu ", (uintptr_t)discarded, (uintptr_t)hot);
}
