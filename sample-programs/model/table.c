// Updates a table at random, which it gets in one of several ways, and prints how many KiB of huge
// pages the kernel gave the process.
#define _GNU_SOURCE
#include <pthread.h>
#include <sys/prctl.h>

#include "../sample.h"

const char usage[] = "table mmap|advised|disabled|malloc|nodes|thread-nodes [PAGES=8192]";

enum { UPDATES = 100000, MOST_PAGES = 1 << 16 };

static long pages;
static char *rows[MOST_PAGES];

static void *allocate_rows(void *unused) {
    for (long page = 0; page < pages; page++) rows[page] = calloc(1, PAGE);
    return unused;
}

static void cut_into_rows(char *table) {
    memset(table, 1, pages * PAGE);
    for (long page = 0; page < pages; page++) rows[page] = table + page * PAGE;
}

int main(int argc, char **argv) {
    pages = number(argc, argv, 2, 8192);
    if (argc < 2 || pages > MOST_PAGES) misuse();
    const char *way = argv[1];
    if (!strcmp(way, "disabled")) prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    if (!strcmp(way, "nodes")) {
        allocate_rows(NULL);
    } else if (!strcmp(way, "thread-nodes")) {
        pthread_t thread;
        if (pthread_create(&thread, NULL, allocate_rows, NULL) || pthread_join(thread, NULL)) return 1;
    } else if (!strcmp(way, "malloc")) {
        cut_into_rows(malloc(pages * PAGE));
    } else {
        char *table = mmap(NULL, pages * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (!strcmp(way, "advised")) madvise(table, pages * PAGE, MADV_HUGEPAGE);
        cut_into_rows(table);
    }
    unsigned long state = 1;
    for (long update = 0; update < UPDATES; update++) ++*(volatile char *)rows[next_random(&state) % pages];

    FILE *file = fopen("/proc/self/smaps_rollup", "r");
    long kib = 0;
    for (char line[256]; file && fgets(line, sizeof line, file);) sscanf(line, "AnonHugePages: %ld", &kib);
    printf("%ld\n", kib);
}
