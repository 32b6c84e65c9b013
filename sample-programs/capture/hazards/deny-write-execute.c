// After PR_SET_MDWE no page can become executable. A child inherits that.
// Let go by fault: PR_SET_MDWE
// cc: -static
#include "../check.h"

int main(void) {
    if (prctl(65, 1, 0, 0, 0)) return 0;
    pid_t child = fork();
    if (!child) _exit(mprotect(map_pages(1, READ_WRITE), PAGE, PROT_EXEC) ? 5 : 6);
    printf("%d\n", exit_code(child));
}
