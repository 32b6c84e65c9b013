// Calls that change only a part of their range, or several mappings at once.
// It is deterministic.
// cc: -static
#include "../check.h"

int main(void) {
    // It changes what lies before the hole, and then fails.
    volatile char *holed = map_pages(3, PROT_READ);
    CHECK(!munmap((char *)holed + PAGE, PAGE) && mprotect((char *)holed, 3 * PAGE, READ_WRITE));
    holed[0] = 1;

    char *from = map_pages(4, READ_WRITE), *to = map_pages(4, READ_WRITE);
    CHECK(!mprotect(from, PAGE, PROT_READ));
    // Linux 6.17 and later move both.
    if (mremap(from, 4 * PAGE, 4 * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to) to[PAGE] = to[0] + 1;
}
