// Does one thing with huge pages, and prints how many KiB of them the process has at its end.
// The linux model under `--huge host` should agree.
#define _GNU_SOURCE
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../sample.h"

const char usage[] = "huge-pages SCENE, where the table in huge-pages.c lists the scenes";

enum { HUGE = 2 << 20, BYTES = 4 * HUGE, COLLAPSE = 25, PASSES = 32 };

static void check(int ok, const char *what) {
    if (ok) return;
    perror(what);
    exit(1);
}

static char *aligned(void) {
    return (char *)(((size_t)fresh_memory(BYTES + HUGE, 1) + HUGE - 1) & -(size_t)HUGE);
}

// A kernel without huge pages refuses the advice, which changes nothing.
static char *advised(char *memory, size_t bytes) {
    madvise(memory, bytes, MADV_HUGEPAGE);
    return memory;
}

static char *written(char *memory, size_t bytes) {
    for (size_t at = 0; at < bytes; at += PAGE) ((volatile char *)memory)[at] = 1;
    return memory;
}

static char *filled(void) { return written(advised(aligned(), BYTES), BYTES); }

// Reads the memory often enough that base pages would show in the walks.
static void finish(char *memory) {
    for (int pass = 0; pass < PASSES; pass++)
        for (size_t at = 0; at < BYTES; at += PAGE) (void)((volatile char *)memory)[at];
    FILE *file = fopen("/proc/self/smaps_rollup", "r");
    check(file != NULL, "smaps_rollup");
    long kib = 0;
    for (char line[256]; fgets(line, sizeof line, file);) sscanf(line, "AnonHugePages: %ld", &kib);
    printf("%ld\n", kib);
    exit(0);
}

static char *moved(char *memory, char *target) {
    memory = mremap(memory, BYTES, BYTES, MREMAP_MAYMOVE | MREMAP_FIXED, target);
    check(memory != MAP_FAILED, "mremap");
    return memory;
}

static void stay(void) { finish(filled()); }

static void move(void) { finish(moved(filled(), aligned())); }

static void move_askew(void) { finish(moved(filled(), aligned() + PAGE)); }

static void late_advice(void) {
    char *memory = aligned();
    madvise(memory, BYTES, MADV_NOHUGEPAGE);
    memory[0] = memory[HUGE] = 1;
    finish(written(advised(memory, BYTES), BYTES));
}

static void protect_part(void) {
    char *memory = filled();
    check(!mprotect(memory, PAGE, PROT_READ), "mprotect");
    check(!mprotect(memory + HUGE, PAGE, PROT_READ | PROT_WRITE), "mprotect");
    finish(memory);
}

static void stack(void) {
    char *memory = mmap(aligned(), BYTES, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_FIXED, -1, 0);
    check(memory != MAP_FAILED, "mmap");
    finish(written(memory, BYTES));
}

static void disable(void) {
    check(!prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), "prctl");
    stay();
}

static void disable_and_exec(void) {
    check(!prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), "prctl");
    check(!execl("/proc/self/exe", "huge-pages", "stay", NULL), "exec");
}

static void enable_again(void) {
    check(!prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) && !prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0), "prctl");
    stay();
}

// The last range is empty, so the call fails, but only after it has collapsed the others.
static void collapse(void) {
    char *memory = aligned();
    check(!prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), "prctl");
    written(memory, BYTES - HUGE - HUGE / 2);
    check(!prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0), "prctl");
    madvise(memory, BYTES, COLLAPSE);
    madvise(memory + BYTES - HUGE, HUGE, MADV_NOHUGEPAGE);
    finish(memory);
}

static void grow_heap(void) {
    enum { STEP = 128 << 10 };
    sbrk(-(size_t)sbrk(0) & (PAGE - 1));
    char *start = sbrk(0);
    for (size_t at = 0; at < BYTES; at += STEP) written(advised(sbrk(STEP), STEP), STEP);
    finish(start);
}

static void write_after_child(void) {
    char *memory = filled();
    pid_t child = fork();
    if (!child) _exit(0);
    check(waitpid(child, NULL, 0) == child, "waitpid");
    finish(written(memory, BYTES));
}

static void outlive_parent(void) {
    char *memory = filled(), byte;
    int ends[2];
    check(!pipe(ends), "pipe");
    if (fork()) _exit(0);
    close(ends[1]);
    check(!read(ends[0], &byte, 1), "read");
    finish(memory);
}

// Maps hugetlb memory in three ways without touching it, so the machine need not have any. Prints
// how many of them the kernel allowed.
static void map_hugetlb(void) {
    int protection = PROT_READ | PROT_WRITE, file = memfd_create("huge", MFD_HUGETLB);
    int anonymous = MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB | MAP_NORESERVE;
    int segment = shmget(IPC_PRIVATE, HUGE, SHM_HUGETLB | SHM_NORESERVE | 0600);
    int mapped = (shmat(segment, NULL, 0) != (void *)-1);
    shmctl(segment, IPC_RMID, NULL);
    mapped += mmap(NULL, PAGE, protection, anonymous, -1, 0) != MAP_FAILED;
    mapped += mmap(NULL, PAGE, protection, MAP_SHARED | MAP_NORESERVE, file, 0) != MAP_FAILED;
    printf("%d\n", mapped);
    exit(0);
}

static const struct {
    const char *name;
    void (*run)(void);
} scenes[] = {
    {"stay", stay},
    {"move", move},
    {"move-askew", move_askew},
    {"late-advice", late_advice},
    {"protect-part", protect_part},
    {"stack", stack},
    {"disable", disable},
    {"disable-and-exec", disable_and_exec},
    {"enable-again", enable_again},
    {"collapse", collapse},
    {"grow-heap", grow_heap},
    {"write-after-child", write_after_child},
    {"outlive-parent", outlive_parent},
    {"map-hugetlb", map_hugetlb},
};

int main(int argc, char **argv) {
    for (size_t scene = 0; argc > 1 && scene < sizeof scenes / sizeof *scenes; scene++)
        if (!strcmp(argv[1], scenes[scene].name)) scenes[scene].run();
    misuse();
}
