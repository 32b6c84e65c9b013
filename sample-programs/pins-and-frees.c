// Maps, touches, locks, unlocks and frees pages, so that a policy must give some up unasked.

#include <stddef.h>
#include <sys/mman.h>

enum { PAGE = 4096, PAGES = 48 };

int main(void) {
    for (int round = 0; round < 20; round++) {
        char *memory =
            mmap(NULL, PAGES * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED) return 1;
        for (int step = 0; step < 300; step++) {
            if (step == 100 && mlock(memory, 4 * PAGE)) return 1;
            if (step == 200 && munlock(memory, 4 * PAGE)) return 1;
            ((volatile char *)memory)[step * step % 47 * PAGE]++;
        }
        munmap(memory, PAGES * PAGE);
    }
    return 0;
}
