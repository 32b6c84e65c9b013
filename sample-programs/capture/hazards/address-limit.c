// Limits its addresses to what it needs, and then needs them.
// Let go by translate pages: ulimit -v
// cc: -static
#include "../check.h"

#include <sys/resource.h>

int main(void) {
    CHECK(!setrlimit(RLIMIT_AS, &(struct rlimit){100 << 20, 100 << 20}));
    *map_pages((80 << 20) / PAGE, READ_WRITE) = 1;
    puts("mapped");
}
