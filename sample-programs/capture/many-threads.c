// Keeps N threads with small stacks alive at once.
#include "check.h"

static pthread_barrier_t all_started;

static void *wait_for_all(void *unused) {
    pthread_barrier_wait(&all_started);
    return NULL;
}

int main(int argc, char **argv) {
    int count = atoi(argv[1]);
    pthread_t *threads = calloc(count, sizeof *threads);
    pthread_attr_t small;
    CHECK(!pthread_attr_init(&small) && !pthread_attr_setstacksize(&small, 64 << 10));
    CHECK(!pthread_barrier_init(&all_started, NULL, count));
    for (int at = 0; at < count; at++) CHECK(!pthread_create(&threads[at], &small, wait_for_all, NULL));
    for (int at = 0; at < count; at++) CHECK(!pthread_join(threads[at], NULL));
}
