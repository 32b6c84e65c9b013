// Uses files in every way that a recording follows, in the folder that it is given.
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

static _Alignas(4096) char buffer[16384];

static long must(long result) {
    if (result < 0) perror("file-io"), exit(1);
    return result;
}

int main(int argc, char **argv) {
    must(argc == 2 ? chdir(argv[1]) : -1);
    struct iovec halves[] = {{buffer, 100}, {buffer + 100, 200}};
    int first = must(open("first", O_CREAT | O_RDWR | O_TRUNC, 0600));
    must(write(first, buffer, 10000));
    must(pwrite(first, buffer, 50, 20000));
    must(writev(first, halves, 2));
    must(fsync(first));
    must(lseek(first, 5, SEEK_SET));
    int twin = must(dup(first));
    must(read(twin, buffer, 10));
    if (must(fork()) == 0) _exit(read(first, buffer, 20) != 20);
    must(wait(NULL));
    must(readv(first, halves, 2));
    must(preadv(twin, halves, 2, 19900));
    must(-posix_fadvise(first, 4096, 0, POSIX_FADV_DONTNEED));
    close(twin);

    // A pipe takes the closed descriptor's number, and is no file.
    int ends[2];
    must(pipe(ends));
    must(write(ends[1], buffer, 7));
    must(read(ends[0], buffer, 7));

    int second = must(creat("second", 0600));
    off_t offset = 1000;
    must(sendfile(second, first, &offset, 600));
    must(copy_file_range(first, NULL, second, NULL, 40, 0));
    close(second);
    second = must(open("second", O_WRONLY | O_APPEND));
    must(write(second, buffer, 9));
    close(second);
    must(ftruncate(first, 8192));
    must(rename("first", "second"));

    // Not every file system has O_DIRECT.
    if (fcntl(first, F_SETFL, O_DIRECT) == 0 && pread(first, buffer, 4096, 4096) == 4096)
        puts("direct");
    must(unlink("second"));
    close(first);

    int memory = must(memfd_create("third", 0));
    must(fallocate(memory, 0, 0, 12288));
    must(fallocate(memory, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 4096, 4096));
    close(memory);
}
