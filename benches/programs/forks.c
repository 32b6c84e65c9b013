// Fills some memory, and then forks children that write to one page of it and end.
#include <sys/wait.h>
#include <unistd.h>

#include "../../sample-programs/sample.h"

const char usage[] = "forks PAGES CHILDREN";

int main(int argc, char **argv) {
    long pages = number(argc, argv, 1, 1), children = number(argc, argv, 2, 1);
    volatile char *memory = fresh_memory(pages, PAGE);
    for (long page = 0; page < pages; page++) memory[page * PAGE] = 1;
    for (long child = 0; child < children; child++) {
        if (fork() == 0) {
            memory[child % pages * PAGE] = 2;
            _exit(0);
        }
        wait(NULL);
    }
    return 0;
}
