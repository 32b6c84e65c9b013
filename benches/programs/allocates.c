// Allocates heavily. `cache N` replaces N entries of a hash table, each with a key and a value of
// its own. `trees N` builds and frees N nodes in binary trees, and does nothing else.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BUCKETS = 1 << 14, KEYS = 30000, DEPTH = 12 };

struct entry {
    struct entry *next;
    char *key, *value;
};

struct tree {
    struct tree *left, *right;
};

static void *allocated(size_t bytes) {
    void *memory = malloc(bytes);
    if (!memory) abort();
    return memory;
}

static void replace(struct entry **link, const char *key, size_t bytes) {
    while (*link && strcmp((*link)->key, key)) link = &(*link)->next;
    struct entry *old = *link, *new = allocated(sizeof *new);
    *new = (struct entry){old ? old->next : NULL, strdup(key), memset(allocated(bytes), 1, bytes)};
    *link = new;
    if (old) {
        free(old->key);
        free(old->value);
        free(old);
    }
}

static void cache(long turns) {
    static struct entry *buckets[BUCKETS];
    for (unsigned long state = 1; turns--;) {
        state = state * 6364136223846793005 + 1442695040888963407;
        unsigned long number = (state >> 33) % KEYS;
        char key[24];
        snprintf(key, sizeof key, "key %lu", number);
        replace(&buckets[number % BUCKETS], key, 16 + (state >> 20) % 200);
    }
}

static struct tree *grow(int depth) {
    struct tree *tree = allocated(sizeof *tree);
    *tree = depth ? (struct tree){grow(depth - 1), grow(depth - 1)} : (struct tree){NULL, NULL};
    return tree;
}

static long fell(struct tree *tree) {
    long nodes = 1 + (tree->left ? fell(tree->left) + fell(tree->right) : 0);
    free(tree);
    return nodes;
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    long work = atol(argv[2]);
    if (!strcmp(argv[1], "cache")) cache(work);
    else while (work > 0) work -= fell(grow(DEPTH));
    return 0;
}
