// AMD's `clzero` stores the whole line around its address.
// It is deterministic.
// cc: -static
#include "../check.h"

#include <cpuid.h>

int main(void) {
    unsigned a, features = 0, c, d;
    char *page = map_pages(1, READ_WRITE);
    if (!__get_cpuid(0x80000008, &a, &features, &c, &d) || !(features & 1)) return 0;
    asm volatile(".byte 0x0f, 0x01, 0xfc" : : "a"(page + 70) : "memory");
    dprintf(2, "area %lu %d\nstore %lu 64\n", (uintptr_t)page, PAGE, (uintptr_t)page + 64);
}
