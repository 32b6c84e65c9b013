// Something to attach to that has given its advice and taken its locks already. For each byte of its
// input it forks, and answers with the address of its first page.
#include "check.h"

int main(void) {
    // Under Yama only an ancestor could attach otherwise.
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    char *pages = map_pages(6, READ_WRITE), byte;
    int advice[] = {MADV_SEQUENTIAL, MADV_DONTFORK, MADV_WIPEONFORK, MADV_RANDOM};
    for (int at = 0; at < 4; at++) CHECK(!madvise(pages + at * PAGE, PAGE, advice[at]));
    CHECK(!mlock(pages + 4 * PAGE, PAGE) && !syscall(SYS_mlock2, pages + 5 * PAGE, PAGE, MLOCK_ONFAULT));
    while (read(0, &byte, 1) == 1) {
        pid_t child = fork();
        if (!child) _exit(pages[3 * PAGE] = 7);
        CHECK(exit_code(child) == 7);
        dprintf(1, "%lu\n", (unsigned long)pages);
    }
}
