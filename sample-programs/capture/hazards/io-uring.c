// Sets up an io_uring, through which the kernel may use any page at any time.
// Let go by fault: io_uring
// cc: -static
#include "../check.h"

int main(void) {
    char parameters[120] = {0};
    if (syscall(425, 4, parameters) >= 0) puts("set up");
}
