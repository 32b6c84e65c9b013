// Uses up nearly all the mappings that the kernel allows, and then touches every other page, so that
// the pages left open need more than remain.
// cc: -static
#include "check.h"

enum { SPARE_MAPPINGS = 1500, TOUCHED = 2000 };

int main(int argc, char **argv) {
    long pairs = (atol(argv[1]) - SPARE_MAPPINGS) / 2;
    char *filler = map_pages(2 * pairs, PROT_NONE);
    for (long pair = 0; pair < pairs; pair++) CHECK(!madvise(filler + 2 * pair * PAGE, PAGE, MADV_DONTDUMP));
    volatile char *memory = map_pages(2 * TOUCHED, PROT_READ);
    for (long page = 0; page < TOUCHED; page++) CHECK(!memory[2 * page * PAGE]);
    CHECK(!munmap(map_pages(1, READ_WRITE), PAGE));
}
