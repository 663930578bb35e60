/* Works the thread pool hard, for ThreadSanitizer to watch. The jobs use plain memory, so only the
 * pool's own ordering keeps them from racing. ThreadSanitizer checks that ordering by the rules of
 * C, so a mistake that only ARM would punish shows on any CPU. */

#include <Python.h>

#include "thread_count.h"

#include "pool.h"

enum { CALLERS = 2, ROUNDS = 3000, MOST_PARTS = 8, MOST_THREADS = 4 };

typedef struct {
    int input, output[MOST_PARTS];
    pthread_t caller;
} job;

static atomic_int parts_by_helpers;

static void add(void *argument, int part) {
    job *this = argument;
    sched_yield(); /* gives the helpers time to arrive */
    this->output[part] += this->input + part;
    if (!pthread_equal(pthread_self(), this->caller))
        atomic_fetch_add_explicit(&parts_by_helpers, 1, memory_order_relaxed);
}

static void *call(void *unused) {
    for (int round = 0; round < ROUNDS; round++) {
        job this = {.input = round, .caller = pthread_self()};
        const int parts = 1 + round % MOST_PARTS;
        while (!run_in_pool(add, &this, parts, 2 + round % (MOST_THREADS - 1))) usleep(20);
        for (int part = 0; part < MOST_PARTS; part++)
            if (this.output[part] != (part < parts ? round + part : 0)) abort();
        if (round % 100 == 0) usleep(2000);     /* long enough for the helpers to fall asleep */
        if (round % 250 == 0) dismiss_helpers(); /* as before a fork */
    }
    return NULL;
}

int main(void) {
    pthread_t callers[CALLERS];
    for (int i = 0; i < CALLERS; i++) pthread_create(&callers[i], NULL, call, NULL);
    for (int i = 0; i < CALLERS; i++) pthread_join(callers[i], NULL);
    dismiss_helpers();
    printf("The helpers ran %d parts.\n", parts_by_helpers);
    return parts_by_helpers == 0;
}
