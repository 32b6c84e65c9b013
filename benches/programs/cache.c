// A store of values a page long, some of them popular. It reads and writes them at random, and
// gives some back to the kernel, as a server's allocator does.
#include "../../sample-programs/sample.h"

const char usage[] = "cache PAGES REQUESTS";

int main(int argc, char **argv) {
    long pages = number(argc, argv, 1, 1), requests = number(argc, argv, 2, 1);
    volatile char *values = fresh_memory(pages, PAGE);
    unsigned long state = 1;
    for (long request = 0; request < requests; request++) {
        unsigned long among = 1 + next_random(&state) % pages;
        volatile char *value = values + next_random(&state) % among * PAGE;
        if (request % 200 == 0) madvise((void *)value, PAGE, MADV_DONTNEED);
        else if (request % 3 == 0) for (int at = 0; at < 8; at++) value[at] = 1;
        else for (int at = 0; at < 8; at++) (void)value[at];
    }
    return 0;
}
