// Runs writable code under a protection key that forbids reading it.
// cc: -static
#include "../check.h"

int main(void) {
    char *code = map_pages(1, READ_WRITE);
    int key = pkey_alloc(0, 0);
    if (key < 0) return 0;
    write_function(code, 7);
    CHECK(!pkey_mprotect(code, PAGE, READ_WRITE | PROT_EXEC, key) && !pkey_set(key, PKEY_DISABLE_ACCESS));
    printf("%d\n", call(code));
}
