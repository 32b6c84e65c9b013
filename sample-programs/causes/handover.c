// One thread allocates messages, and others read and free them.
// cc: -fno-builtin
#include <pthread.h>
#include <unistd.h>

#include "../sample.h"

const char usage[] = "handover";

enum { MESSAGES = 20000, READERS = 3 };

static int channel[2];

static void *reader(void *unused) {
    for (char *message; read(channel[0], &message, sizeof message) > 0;) free(message);
    return unused;
}

int main(void) {
    pthread_t readers[READERS];
    if (pipe(channel)) abort();
    for (int i = 0; i < READERS; i++) pthread_create(&readers[i], NULL, reader, NULL);
    for (int i = 0; i < MESSAGES; i++) {
        char *message = malloc(200); // asks: 20000 4000000
        if (write(channel[1], &message, sizeof message) < 0) abort();
    }
    close(channel[1]);
    for (int i = 0; i < READERS; i++) pthread_join(readers[i], NULL);
    return 0;
}
