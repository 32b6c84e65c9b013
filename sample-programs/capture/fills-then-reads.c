// Fills 300 pages and names the first. For each line of its input it then reads ten of them, and answers.
// cc: -static
#include "check.h"

int main(void) {
    volatile char *memory = map_pages(600, READ_WRITE);
    CHECK(!madvise((char *)memory, 600 * PAGE, MADV_NOHUGEPAGE) || errno == EINVAL);
    for (int page = 0; page < 300; page++) memory[page * PAGE] = 1;
    dprintf(1, "%lu\n", (uintptr_t)memory);
    for (char line; read(0, &line, 1) == 1;) {
        for (int page = 0; page < 10; page++) CHECK(memory[page * PAGE]);
        dprintf(1, "read\n");
    }
}
