// A mapping grows as the page below it is touched.
// Let go by fault: MAP_GROWSDOWN
// cc: -static
#include "../check.h"

int main(void) {
    volatile char *top = (char *)0x300000000;
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_GROWSDOWN;
    CHECK(mmap((char *)top, PAGE, READ_WRITE, flags, -1, 0) == top);
    for (long page = 0; page < 32; page++) top[-page * PAGE] = 1;
    claim_stored(top - 31 * PAGE, 32 * PAGE, 32);
    puts("grown");
}
