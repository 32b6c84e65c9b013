// Calls the page that the kernel emulates, with a result in a page that it has not touched.
// cc: -static
#include "../check.h"

static void give_up(int signal, siginfo_t *info, void *context) { _exit(0); }

int main(void) {
    handle(SIGSEGV, give_up, 0);
    struct timeval *now = (struct timeval *)map_pages(1, READ_WRITE);
    int result = ((int (*)(struct timeval *, void *))0xffffffffff600000)(now, NULL);
    printf("%d %d\n", result, now->tv_sec > 0);
}
