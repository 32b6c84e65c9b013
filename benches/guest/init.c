// The guest's only resident process. It reads jobs from the console, runs each in a new cgroup,
// and prints that cgroup's counters. It is linked statically, so that the jobs are
// charged for every library that they use.
//
// A job is a line of tab-separated words: the seconds and the refaults after which it is cut off,
// "cold" or "warm", PATH=VALUE settings, "--" and a command. A relative PATH lies in its cgroup.
#define _GNU_SOURCE
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/stat.h>
#include <sys/swap.h>
#include <sys/wait.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define GROUP "/sys/fs/cgroup/job/"
#define SWAP_BYTES (1L << 30)

static void fail(const char *what) {
    perror(what);
    reboot(RB_POWER_OFF);
}

static void set(const char *path, const char *value) {
    char whole[512];
    snprintf(whole, sizeof whole, "%s%s", path[0] == '/' ? "" : GROUP, path);
    int file = open(whole, O_WRONLY);
    if (file < 0 || write(file, value, strlen(value)) < 0) fail(whole);
    close(file);
}

static const char *contents(const char *path) {
    static char text[1 << 16];
    int file = open(path, O_RDONLY);
    ssize_t length = file < 0 ? 0 : read(file, text, sizeof text - 1);
    text[length < 0 ? 0 : length] = 0;
    close(file);
    return text;
}

static void show(const char *name, const char *path) {
    for (char *line = strtok((char *)contents(path), "\n"); line; line = strtok(NULL, "\n"))
        printf("@%s %s\n", name, line);
}

static long statistic(const char *text, const char *name) {
    const char *found = strstr(text, name);
    return found ? atol(found + strlen(name)) : 0;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static int remove_inner(const char *path, const struct stat *found, int kind, struct FTW *place) {
    return place->level > 0 ? remove(path) : 0;
}

static int read_whole(const char *path, const struct stat *found, int kind, struct FTW *place) {
    static char buffer[1 << 20];
    int file = kind == FTW_F && strcmp(path, "/swap") ? open(path, O_RDONLY) : -1;
    while (file >= 0 && read(file, buffer, sizeof buffer) > 0) continue;
    close(file);
    return 0;
}

// A warm cache holds every file, and this process is charged for it.
static void prepare_cache(int warm) {
    static int is_warm;
    nftw("/work/out", remove_inner, 16, FTW_DEPTH | FTW_PHYS);
    nftw("/dev/shm", remove_inner, 16, FTW_DEPTH | FTW_PHYS);
    sync();
    if (!warm) set("/proc/sys/vm/drop_caches", "3");
    if (warm && !is_warm) nftw("/", read_whole, 16, FTW_MOUNT | FTW_PHYS);
    is_warm = warm;
}

static void make_swap(void) {
    // Version 1 of the header: the last page's number, and the signature that ends the first page.
    unsigned header[1024] = {[256] = 1, [257] = SWAP_BYTES / 4096 - 1};
    memcpy((char *)header + 4086, "SWAPSPACE2", 10);
    int file = open("/swap", O_CREAT | O_WRONLY, 0600);
    if (fallocate(file, 0, 0, SWAP_BYTES) || write(file, header, 4096) < 0 || fsync(file))
        fail("/swap");
    close(file);
    if (swapon("/swap", 0)) fail("swapon");
}

static void boot(void) {
    mount("dev", "/dev", "devtmpfs", 0, NULL);
    mkdir("/dev/shm", 01777);
    if (mount("proc", "/proc", "proc", 0, NULL) || mount("sys", "/sys", "sysfs", 0, NULL) ||
        mount("shm", "/dev/shm", "tmpfs", 0, NULL) ||
        mount("cgroup", "/sys/fs/cgroup", "cgroup2", 0, NULL) || chdir("/work"))
        fail("mount");
    set("/sys/fs/cgroup/cgroup.subtree_control", "+memory +io");
    make_swap();
    struct termios terminal;
    tcgetattr(0, &terminal);
    cfmakeraw(&terminal);
    tcsetattr(0, TCSANOW, &terminal);
}

static pid_t start(char **command) {
    pid_t child = fork();
    if (child) return child;
    char *environment[] = {"PATH=/usr/bin", "LC_ALL=C", "PYTHONHASHSEED=0", "TMPDIR=out", NULL};
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), 0);
    dup2(open("/dev/null", O_WRONLY | O_CLOEXEC), 1);
    dup2(open("/dev/said", O_CREAT | O_TRUNC | O_WRONLY | O_CLOEXEC, 0600), 2);
    set("cgroup.procs", "0");
    execve(command[0], command, environment);
    perror(command[0]);
    _exit(127);
}

static void run(char **words) {
    double seconds = atof(*words++);
    long most_refaults = atol(*words++);
    prepare_cache(!strcmp(*words++, "warm"));
    if (mkdir(GROUP, 0755)) fail(GROUP);
    set("memory.oom.group", "1");
    for (; strcmp(*words, "--"); words++) {
        char *value = strchr(*words, '=');
        *value = 0;
        set(*words, value + 1);
    }
    double began = now();
    pid_t child = start(words + 1);
    int status = 0, is_cut_off = 0;
    long unreclaimable = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        usleep(50000);
        const char *text = contents(GROUP "memory.stat");
        long held = statistic(text, "anon ") + statistic(text, "\nshmem ") +
                    statistic(text, "\nkernel ") - statistic(text, "\nslab_reclaimable ");
        unreclaimable = held > unreclaimable ? held : unreclaimable;
        long refaults = statistic(text, "refault_anon ") + statistic(text, "refault_file ");
        is_cut_off |= now() - began > seconds || refaults > most_refaults;
        if (is_cut_off) set("cgroup.kill", "1");
    }
    printf("@job status %d\n@job cut %d\n@job milliseconds %.0f\n@job unreclaimable %ld\n", status,
           is_cut_off, 1000 * (now() - began), unreclaimable);
    set("cgroup.kill", "1");
    while (wait(NULL) > 0) continue;
    show("stat", GROUP "memory.stat");
    show("peak", GROUP "memory.peak");
    show("events", GROUP "memory.events");
    // What is still dirty is written now, and counts as the job's.
    sync();
    show("io", GROUP "io.stat");
    show("said", "/dev/said");
    while (rmdir(GROUP)) usleep(10000);
}

int main(void) {
    static char line[1 << 16];
    boot();
    while (printf("@ready\n"), fflush(stdout), fgets(line, sizeof line, stdin)) {
        char *words[1024];
        int count = 0;
        for (char *word = strtok(line, "\t\n"); word && count < 1023; word = strtok(NULL, "\t\n"))
            words[count++] = word;
        words[count] = NULL;
        if (count == 0) break;
        run(words);
    }
    reboot(RB_POWER_OFF);
}
