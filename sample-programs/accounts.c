// Adds up a list of accounts again and again. Each node is allocated between two histories, which
// the sum never reads, so every node lies in another page. `pooled` takes the nodes from one array.
#include "sample.h"

const char usage[] = "accounts [ACCOUNTS=8000] [PASSES=50] [mixed|pooled]";

enum { HISTORY_BYTES = 4000 };

struct account {
    struct account *next;
    char *history;
    long balance;
};

static struct account *open_accounts(long count, int pooled) {
    struct account *first = NULL, *pool = pooled ? calloc(count, sizeof *pool) : NULL;
    for (long i = 0; i < count; i++) {
        struct account *account = pool ? &pool[i] : malloc(sizeof *account);
        char *history = calloc(1, HISTORY_BYTES);
        if (!account || !history) abort();
        *account = (struct account){first, history, i};
        first = account;
    }
    return first;
}

static long total(struct account *account) {
    long sum = 0;
    for (; account; account = account->next) sum += account->balance++;
    return sum;
}

int main(int argc, char **argv) {
    long count = number(argc, argv, 1, 8000), passes = number(argc, argv, 2, 50), sum = 0;
    struct account *accounts = open_accounts(count, choice(argc, argv, 3, "mixed", "pooled"));
    while (passes--) sum += total(accounts);
    return sum < 0;
}
