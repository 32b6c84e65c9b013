// Data structures that share a type and a helper, and differ only in how they are used.
// cc: -O2 -fno-optimize-sibling-calls
#include "../sample.h"

const char usage[] = "tables";

enum { MIB = 1 << 20, LOOKUPS = 400000 };

struct table {
    long *slots;
    size_t count;
};

__attribute__((noipa)) static void *grab(size_t bytes) {
    void *memory = malloc(bytes);
    if (!memory) abort();
    return memset(memory, 1, bytes);
}

__attribute__((noipa)) static struct table new_table(size_t bytes) {
    return (struct table){grab(bytes), bytes / sizeof(long)};
}

__attribute__((noipa)) static long look_up(struct table table, unsigned long key) {
    return table.slots[key % table.count]; // the lookup
}

int main(void) {
    char *archive = memset(malloc(24 * MIB), 1, 24 * MIB); // the idle one
    char *volatile unused = malloc(64 * MIB); // the untouched one
    char *scratch = fresh_memory(2, MIB); // the mapped one
    struct table hot = new_table(64 << 10); // the hot one
    struct table wide = new_table(16 * MIB); // the culprit
    memset(scratch, archive[0], 2 * MIB); // the library call
    unsigned long state = 1;
    long sum = 0;
    for (int i = 0; i < LOOKUPS; i++) {
        sum += look_up(hot, next_random(&state)) ^ look_up(wide, next_random(&state));
    }
    free(unused);
    free(archive);
    return sum != 0;
}
