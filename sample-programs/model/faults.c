// Does one thing to many pages, and prints how many faults the kernel counted for the whole run.
// The linux model should count as many. Start-up differs, so compare two runs of different sizes.
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../sample.h"

const char usage[] = "faults SCENE [PAGES=2000], where the table in faults.c lists the scenes";

static long pages, bytes;

static void check(int ok, const char *what) {
    if (ok) return;
    perror(what);
    exit(1);
}

static char *map(int flags, int file) {
    char *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, file, 0);
    check(memory != MAP_FAILED, "mmap");
    return memory;
}

static char *written(char *memory) {
    for (long page = 0; page < pages; page++) ((volatile char *)memory)[page * PAGE] = 1;
    return memory;
}

static char *scanned(char *memory) {
    for (long page = 0; page < pages; page++) (void)((volatile char *)memory)[page * PAGE];
    return memory;
}

static char *fresh(void) { return fresh_memory(pages, PAGE); }

static void in_child(char *(*work)(char *), char *memory) {
    pid_t child = fork();
    check(child >= 0, "fork");
    if (!child) _exit(!work(memory));
    check(waitpid(child, NULL, 0) == child, "waitpid");
}

static void touch(void) { written(written(fresh())); }

static void read_first(void) { written(scanned(fresh())); }

static void unmap(void) {
    for (int round = 0; round < 3; round++) check(!munmap(written(fresh()), bytes), "munmap");
}

static void discard(void) {
    char *memory = written(fresh());
    check(!madvise(memory, pages / 2 * PAGE, MADV_DONTNEED), "madvise");
    written(memory);
}

// The call fails at the hole, but discards all the rest.
static void discard_over_hole(void) {
    char *memory = written(fresh());
    check(!munmap(memory + bytes - PAGE, PAGE), "munmap");
    check(madvise(memory, bytes, MADV_DONTNEED), "madvise");
    pages--;
    written(memory);
}

// The call fails at the locked page, but has discarded what lies before it.
static void discard_up_to_lock(void) {
    char *memory = written(fresh());
    check(!mlock(memory + pages / 2 * PAGE, PAGE), "mlock");
    check(madvise(memory, bytes, MADV_DONTNEED), "madvise");
    written(memory);
}

// Kernels before 6.13 refuse these two, and then keep the pages.
static void guard(void) {
    enum { GUARD_INSTALL = 102, GUARD_REMOVE };
    char *memory = written(fresh());
    madvise(memory, bytes, GUARD_INSTALL);
    madvise(memory, bytes, GUARD_REMOVE);
    written(memory);
}

static void discard_by_pidfd(void) {
    enum { PIDFD_OPEN = 434, PROCESS_MADVISE = 440 };
    struct iovec range = {written(fresh()), bytes};
    syscall(PROCESS_MADVISE, syscall(PIDFD_OPEN, getpid(), 0), &range, 1, MADV_DONTNEED, 0);
    written(range.iov_base);
}

static void lazy_free(void) {
    char *memory = written(fresh());
    check(!madvise(memory, bytes, MADV_FREE), "madvise");
    written(memory);
}

static void move(void) {
    char *room = fresh_memory(2 * pages, PAGE);
    char *moved = mremap(written(fresh()), bytes, 2 * bytes, MREMAP_MAYMOVE | MREMAP_FIXED, room);
    check(moved != MAP_FAILED, "mremap");
    written(written(moved) + bytes);
}

static void heap(void) {
    for (int round = 0; round < 2; round++) {
        char *memory = sbrk(bytes);
        check(memory != (char *)-1, "sbrk");
        written(memory);
        sbrk(-bytes);
    }
}

static void fork_and_read(void) { in_child(scanned, written(fresh())); }

static void fork_and_write(void) {
    char *memory = written(fresh());
    in_child(written, memory);
    written(memory);
}

static void read_into(void) {
    char *memory = fresh();
    int zero = open("/dev/zero", O_RDONLY);
    for (long done = 0, got; done < bytes; done += got) {
        got = read(zero, memory + done, bytes - done);
        check(got > 0, "read");
    }
    written(memory);
}

static void populate(void) { written(map(MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1)); }

static void private_file(void) {
    FILE *file = tmpfile();
    check(file && !ftruncate(fileno(file), bytes), "tmpfile");
    written(written(map(MAP_PRIVATE, fileno(file))));
}

static void shared(void) { written(written(map(MAP_SHARED | MAP_ANONYMOUS, -1))); }

static void lock(void) {
    char *memory = fresh();
    check(!mlock(memory, bytes), "mlock");
    written(memory);
}

static const struct {
    const char *name;
    void (*run)(void);
} scenes[] = {
    {"touch", touch},
    {"read-first", read_first},
    {"unmap", unmap},
    {"discard", discard},
    {"discard-over-hole", discard_over_hole},
    {"discard-up-to-lock", discard_up_to_lock},
    {"guard", guard},
    {"discard-by-pidfd", discard_by_pidfd},
    {"lazy-free", lazy_free},
    {"move", move},
    {"heap", heap},
    {"fork-and-read", fork_and_read},
    {"fork-and-write", fork_and_write},
    {"read-into", read_into},
    {"populate", populate},
    {"private-file", private_file},
    {"shared", shared},
    {"lock", lock},
};

static long faults_of(int who) {
    struct rusage counts;
    getrusage(who, &counts);
    return counts.ru_minflt + counts.ru_majflt;
}

int main(int argc, char **argv) {
    pages = number(argc, argv, 2, 2000);
    bytes = pages * PAGE;
    // One fault would serve 512 pages where huge pages are on by default.
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    for (size_t scene = 0; argc > 1 && scene < sizeof scenes / sizeof *scenes; scene++) {
        if (strcmp(argv[1], scenes[scene].name)) continue;
        scenes[scene].run();
        printf("%ld\n", faults_of(RUSAGE_SELF) + faults_of(RUSAGE_CHILDREN));
        return 0;
    }
    misuse();
}
