// A call and an option that no kernel has are no reason to let go.
// cc: -static
#include "../check.h"

int main(void) {
    CHECK(syscall(900) < 0 && prctl(9000, 0, 0, 0, 0) < 0);
    puts("refused");
}
