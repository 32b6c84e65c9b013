// moved-text mremap|mmap|munmap: puts an anonymous copy of a function in place of the file's, as
// loaders of huge pages do, and then lets it touch 500 pages.
#define _GNU_SOURCE
#include <string.h>
#include <sys/mman.h>

enum { PAGE = 4096, PAGES = 500 };

// It has a page to itself, so that the code that moves it stays mapped.
__attribute__((noinline, aligned(PAGE), section("moved"))) void scan(volatile char *memory) {
    for (long page = 0; page < PAGES; page++) memory[page * PAGE] = 1;
}
__asm__(".pushsection moved, \"ax\"\n.subsection 1\n.balign 4096\n.popsection");

static void *fresh(void *at, size_t size) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | (at ? MAP_FIXED : 0);
    return mmap(at, size, PROT_READ | PROT_WRITE, flags, -1, 0);
}

int main(int argc, char **argv) {
    void *volatile text = scan;
    void *copy = memcpy(fresh(NULL, PAGE), text, PAGE);
    if (argc < 2 || !strcmp(argv[1], "mremap")) {
        mremap(copy, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, text);
    } else {
        if (!strcmp(argv[1], "munmap")) munmap(text, PAGE);
        memcpy(fresh(text, PAGE), copy, PAGE);
    }
    if (mprotect(text, PAGE, PROT_READ | PROT_EXEC)) return 1;
    scan(fresh(NULL, PAGES * PAGE));
}
