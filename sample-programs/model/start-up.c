// 64 functions of a page each that never run, and after each a small one that does, from the last
// to the first. Linked in the order of a run, the small ones share one page.
// cc: -ffunction-sections

#define PAIR(n)                                                                \
    void unused_##n(void) { __asm__ volatile(".skip 4096, 0x90"); }            \
    __attribute__((noinline)) void used_##n(void) { __asm__ volatile("nop"); }
#define CALL(n) used_##n();
#define UP(do, n) do(n##0) do(n##1) do(n##2) do(n##3) do(n##4) do(n##5) do(n##6) do(n##7)
#define DOWN(do, n) do(n##7) do(n##6) do(n##5) do(n##4) do(n##3) do(n##2) do(n##1) do(n##0)

UP(PAIR, 0) UP(PAIR, 1) UP(PAIR, 2) UP(PAIR, 3) UP(PAIR, 4) UP(PAIR, 5) UP(PAIR, 6) UP(PAIR, 7)

int main(void) {
    DOWN(CALL, 7) DOWN(CALL, 6) DOWN(CALL, 5) DOWN(CALL, 4)
    DOWN(CALL, 3) DOWN(CALL, 2) DOWN(CALL, 1) DOWN(CALL, 0)
    return 0;
}
