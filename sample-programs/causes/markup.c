// A function and a source file have HTML in their names, which a flame graph must show as text.
#include <stdlib.h>

enum { PAGE = 4096 };

void heavier(void) __asm__("\"<img src=x onerror=alert(1)>\"");

__attribute__((noinline)) static void lighter(void) {
    volatile char *memory = malloc(1000 * PAGE);
    for (int page = 0; page < 1000; page++) memory[page * PAGE] = 1;
}

int main(void) {
    heavier();
    lighter();
    return 0;
}

#line 1 "<img src=x onerror=alert(1)>"
__attribute__((noinline)) void heavier(void) {
    volatile char *memory = malloc(3000 * PAGE);
    for (int page = 0; page < 3000; page++) memory[page * PAGE] = 1;
}
