// Touches fresh pages after each way of leaving or entering a frame. A line marked `on:` lists the
// functions of this file that are then on the stack, innermost first.
// cc: -O2 -fomit-frame-pointer -fno-asynchronous-unwind-tables
#define _GNU_SOURCE
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include "../sample.h"

enum { PAGES = 100, STACK_BYTES = 64 << 10 };

#define APART __attribute__((noipa))
// It makes no call, so nothing after a jump can put a wrong stack right.
#define TOUCH() for (int i = 0; i < PAGES; i++) *(fresh += PAGE) = 1
// Keeps the call before it from becoming a jump.
#define STAY() __asm__ volatile("")

static volatile char *volatile fresh;
static jmp_buf plain_exit;
static sigjmp_buf handler_exit;
static ucontext_t scheduler, tasks[2];

static inline __attribute__((always_inline)) void inlined(void) {
    TOUCH(); // on: inlined holds_inlined main
}
APART static void holds_inlined(void) { inlined(); }

APART static void tail_called(void) {
    TOUCH(); // on: tail_called main
}
APART static void tail_calls(void) { tail_called(); }

APART static void jump_from(int depth) {
    if (depth == 0) longjmp(plain_exit, 1);
    if (depth > 0) jump_from(depth - 1);
    STAY();
}
APART static void jumped_to(int room) {
    if (!setjmp(plain_exit)) {
        char *volatile array = __builtin_alloca(room);
        array[0] = 0;
        jump_from(5);
    }
    TOUCH(); // on: jumped_to main
}

APART static void returns(int signal) {
    TOUCH(); // on: returns signalled main
}
APART static void escapes(int signal) {
    TOUCH(); // on: escapes signalled main
    siglongjmp(handler_exit, 1);
}
APART static void signalled(void) {
    static char other_stack[STACK_BYTES];
    sigaltstack(&(stack_t){.ss_sp = other_stack, .ss_size = STACK_BYTES}, NULL);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = returns}, NULL);
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = escapes, .sa_flags = SA_ONSTACK}, NULL);
    raise(SIGUSR1);
    TOUCH(); // on: signalled main
    if (!sigsetjmp(handler_exit, 1)) raise(SIGUSR2);
    TOUCH(); // on: signalled main
}

APART static void first_yields(void) {
    swapcontext(&tasks[0], &tasks[1]);
    TOUCH(); // on: first_yields first_task
}
APART static void first_task(void) {
    first_yields();
    TOUCH(); // on: first_task
}
APART static void second_yields(void) {
    swapcontext(&tasks[1], &scheduler);
    TOUCH(); // on: second_yields second_task
}
APART static void second_task(void) {
    second_yields();
    STAY();
}
APART static void schedule(char *stacks) {
    for (int i = 0; i < 2; i++) {
        getcontext(&tasks[i]);
        tasks[i].uc_stack = (stack_t){.ss_sp = stacks + i * STACK_BYTES, .ss_size = STACK_BYTES};
        tasks[i].uc_link = &scheduler;
        makecontext(&tasks[i], i ? second_task : first_task, 0);
    }
    swapcontext(&scheduler, &tasks[0]);
    TOUCH(); // on: schedule main
    swapcontext(&scheduler, &tasks[0]);
    swapcontext(&scheduler, &tasks[1]);
    TOUCH(); // on: schedule main
}

APART static void recurse(int depth) {
    if (depth) recurse(depth - 1);
    else TOUCH(); // on: recurse recurse recurse main
    STAY();
}

APART static void *in_thread(void *unused) {
    TOUCH(); // on: in_thread
    return unused;
}

APART static void forks(void) {
    if (fork() == 0) {
        TOUCH(); // on: forks main
        _exit(0);
    }
    wait(NULL);
}

const char usage[] = "unwinding";

int main(void) {
    pthread_t thread;
    fresh = fresh_memory(20 * PAGES, PAGE);
    holds_inlined();
    tail_calls();
    jumped_to(20000);
    signalled();
    schedule(fresh_memory(2, STACK_BYTES));
    recurse(2);
    pthread_create(&thread, NULL, in_thread, NULL);
    pthread_join(thread, NULL);
    forks();
    TOUCH(); // on: main
    return 0;
}
