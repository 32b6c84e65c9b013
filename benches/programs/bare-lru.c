// Prints the seconds and the misses of LRU as a bare loop over an array of dense ids. Reading the
// trace and numbering its pages are not timed, so no whole simulator can be expected to match it.
// cc: -O2
#include <stdint.h>
#include <time.h>

#include "../../sample-programs/sample.h"

const char usage[] = "bare-lru ORACLE_GENERAL FRAMES wall|cpu";

struct __attribute__((packed)) request {
    uint32_t time;
    uint64_t page;
    uint32_t size;
    int64_t next;
};

// Node 0 closes the ring. A page that is not resident is its own neighbour.
struct node {
    uint32_t newer, older;
};

static double now(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void take_out(struct node *nodes, uint32_t id) {
    nodes[nodes[id].newer].older = nodes[id].older;
    nodes[nodes[id].older].newer = nodes[id].newer;
    nodes[id].newer = id;
}

int main(int argc, char **argv) {
    FILE *trace = argc == 4 ? fopen(argv[1], "rb") : NULL;
    if (!trace || fseek(trace, 0, SEEK_END)) misuse();
    long count = ftell(trace) / sizeof(struct request), frames = number(argc, argv, 2, 0);
    clockid_t clock = argv[3][0] == 'c' ? CLOCK_PROCESS_CPUTIME_ID : CLOCK_MONOTONIC;
    rewind(trace);

    // Each request hands its id on to its page's next one.
    uint32_t *ids = fresh_memory(count, sizeof *ids), pages = 0;
    struct request request;
    for (long at = 0; at < count && fread(&request, sizeof request, 1, trace); at++) {
        if (!ids[at]) ids[at] = ++pages;
        if (request.next > 0 && request.next <= count) ids[request.next - 1] = ids[at];
    }
    struct node *nodes = fresh_memory(pages + 1, sizeof *nodes);
    for (uint32_t id = 0; id <= pages; id++) nodes[id] = (struct node){id, id};

    long misses = 0;
    double start = now(clock);
    for (long at = 0; at < count; at++) {
        uint32_t id = ids[at];
        if (nodes[id].newer != id) take_out(nodes, id);
        else if (++misses > frames) take_out(nodes, nodes[0].newer);
        nodes[id] = (struct node){.newer = 0, .older = nodes[0].older};
        nodes[nodes[0].older].newer = id;
        nodes[0].older = id;
    }
    printf("%f %ld\n", now(clock) - start, misses);
}
