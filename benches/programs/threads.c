// Two threads each make N updates to one hash table of allocated nodes, under striped locks.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BUCKETS = 1 << 16, KEYS = 100000, LOCKS = 1024 };

struct node {
    struct node *next;
    long count;
    char key[16];
};

static struct node *table[BUCKETS];
static pthread_mutex_t locks[LOCKS];
static long updates;

static void *update(void *seed) {
    unsigned long state = (unsigned long)seed;
    for (long done = 0; done < updates; done++) {
        char key[16];
        unsigned hash = 0;
        state = state * 6364136223846793005ul + 1442695040888963407ul;
        snprintf(key, sizeof key, "key%lu", (state >> 33) % KEYS);
        for (char *letter = key; *letter; letter++) hash = (hash ^ *letter) * 16777619;
        pthread_mutex_lock(&locks[hash % LOCKS]);
        struct node **link = &table[hash % BUCKETS];
        while (*link && strcmp((*link)->key, key)) link = &(*link)->next;
        if (!*link) strcpy((*link = calloc(1, sizeof **link))->key, key);
        (*link)->count++;
        pthread_mutex_unlock(&locks[hash % LOCKS]);
    }
    return NULL;
}

int main(int argc, char **argv) {
    pthread_t other;
    updates = argc > 1 ? atol(argv[1]) : 0;
    if (pthread_create(&other, NULL, update, (void *)1)) return 1;
    update((void *)2);
    return pthread_join(other, NULL);
}
