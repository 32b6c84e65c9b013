// What the programs that test capture share. Each checks itself, and fails with the line.
#pragma once
#define _GNU_SOURCE

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

enum { PAGE = 4096, READ_WRITE = PROT_READ | PROT_WRITE };

#define CHECK(condition) ((condition) ? (void)0 : failed(__LINE__, #condition))
#define REGISTER(context, name) (((ucontext_t *)(context))->uc_mcontext.gregs[REG_##name])

static inline void failed(int line, const char *condition) {
    dprintf(2, "line %d: %s (errno %d)\n", line, condition, errno);
    _exit(99);
}

static inline char *map_pages(long pages, int protection) {
    char *memory = mmap(NULL, pages * PAGE, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

static inline void handle(int signal, void (*handler)(int, siginfo_t *, void *), int flags) {
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags};
    CHECK(!sigaction(signal, &action, NULL));
}

static inline void block(int how, int signal) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    CHECK(!sigprocmask(how, &set, NULL));
}

// Raises SIGALRM at this interval, or no more if it is 0.
static inline void every_microseconds(long interval) {
    struct itimerval timer = {{0, interval}, {0, interval}};
    CHECK(!setitimer(ITIMER_REAL, &timer, NULL));
}

static inline pthread_t start_thread(void *(*body)(void *), void *argument) {
    pthread_t thread;
    CHECK(!pthread_create(&thread, NULL, body, argument));
    return thread;
}

static inline int exit_code(pid_t child) {
    int status;
    CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status));
    return WEXITSTATUS(status);
}

static inline void install_filter(struct sock_filter *rules, int count) {
    CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){count, rules}));
}

static inline void forbid_call(int number, unsigned verdict) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, verdict),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    install_filter(rules, 4);
}

// Tells the test how many bytes the program has stored in a range. An exact tape must agree.
static inline void claim_stored(const volatile void *start, long length, long bytes) {
    dprintf(2, "stored %lu %ld %ld\n", (unsigned long)start, length, bytes);
}

// Writes `mov $value, %eax; ret`.
static inline void write_function(char *code, int value) {
    code[0] = (char)0xb8;
    memcpy(code + 1, &value, 4);
    code[5] = (char)0xc3;
}

static inline int call(void *code) { return ((int (*)(void))code)(); }
