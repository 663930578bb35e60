/* A small thread pool.
 *
 * Work is cut into parts whose bounds do not depend on who runs them, so results repeat bit for
 * bit. The calling thread takes parts from the front and the helpers from the back: if a helper
 * is late, because BLAS or PyTorch holds its core, the caller does its share and does not wait.
 * OpenMP offers neither this nor survival across fork().
 *
 * Every atomic is sequentially consistent, and two of them order the plain memory. The store to
 * `unclaimed` publishes a job, which a helper reads only once it has claimed a part. Each decrement
 * of `unfinished` publishes a part's results, and the job lasts until the caller has seen zero. */

typedef void (*part_function)(void *job, int part);

enum { MAX_PARTS = MAX_THREADS };

#if HAS_THREADS

#include <pthread.h>
#include <signal.h>
#ifdef __linux__
#include <sys/syscall.h>
#endif

/* About 50 microseconds: bridges the gap between two kernels of one step, and no more. */
enum { SPINS_BEFORE_SLEEP = 2000 };

static struct {
    atomic_flag busy;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    int started, dismissed;
    struct {
        pthread_t thread;
        long system_id;
    } helper[MAX_THREADS];
    atomic_int wanted;     /* helpers that may join the current job */
    atomic_uint unclaimed; /* the parts [front, back), as front << 16 | back */
    atomic_int unfinished;
    atomic_int spinning; /* helpers that would join at once. Only a hint */
    part_function function;
    void *job;
} pool = {.busy = ATOMIC_FLAG_INIT,
          .lock = PTHREAD_MUTEX_INITIALIZER,
          .wake = PTHREAD_COND_INITIALIZER};

static inline void relax(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

static int has_work_for(int helper) {
    unsigned range = atomic_load(&pool.unclaimed);
    return (range >> 16) < (range & 0xffff) && helper < atomic_load(&pool.wanted);
}

static void run_unclaimed(int from_back) {
    unsigned range = atomic_load(&pool.unclaimed);
    while ((range >> 16) < (range & 0xffff)) {
        unsigned rest = from_back ? range - 1 : range + 0x10000;
        if (atomic_compare_exchange_weak(&pool.unclaimed, &range, rest)) {
            pool.function(pool.job, (int)(from_back ? rest & 0xffff : range >> 16));
            atomic_fetch_sub(&pool.unfinished, 1);
            range = atomic_load(&pool.unclaimed);
        }
    }
}

/* Linux still counts a thread for a moment after it has been joined. */
#ifdef __linux__
static long own_system_id(void) { return syscall(SYS_gettid); }
static int is_counted(long id) { return syscall(SYS_tgkill, getpid(), id, 0) == 0; }
#else
static long own_system_id(void) { return 0; }
static int is_counted(long id) { return 0; }
#endif

static void *help(void *argument) {
    const int helper = (int)(intptr_t)argument;
    pool.helper[helper].system_id = own_system_id();
    for (;;) {
        atomic_fetch_add(&pool.spinning, 1);
        for (int spin = 0; spin < SPINS_BEFORE_SLEEP && !has_work_for(helper); spin++) relax();
        atomic_fetch_sub(&pool.spinning, 1);
        pthread_mutex_lock(&pool.lock);
        while (!has_work_for(helper) && !pool.dismissed) pthread_cond_wait(&pool.wake, &pool.lock);
        const int dismissed = pool.dismissed;
        pthread_mutex_unlock(&pool.lock);
        if (dismissed) return NULL;
        run_unclaimed(1);
    }
}

static void start_helpers(int count) {
    sigset_t all, before;
    sigfillset(&all); /* signals are for Python's own threads */
    pthread_sigmask(SIG_SETMASK, &all, &before);
    for (; pool.started < count; pool.started++) {
        pthread_t *thread = &pool.helper[pool.started].thread;
        if (pthread_create(thread, NULL, help, (void *)(intptr_t)pool.started)) break;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* Runs before a fork, since Python warns if one finds other threads. The next job starts new
 * helpers. If the pool is busy, another Python thread exists, and the warning is deserved. */
static void dismiss_helpers(void) {
    if (atomic_flag_test_and_set(&pool.busy)) return;
    pthread_mutex_lock(&pool.lock);
    pool.dismissed = 1;
    pthread_mutex_unlock(&pool.lock);
    pthread_cond_broadcast(&pool.wake);
    for (int i = 0; i < pool.started; i++) {
        pthread_join(pool.helper[i].thread, NULL);
        for (int wait = 0; wait < 1000 && is_counted(pool.helper[i].system_id); wait++) usleep(50);
    }
    pool.started = pool.dismissed = 0;
    atomic_flag_clear(&pool.busy);
}

/* Runs in the child of a fork, which has no helpers, whatever the parent's were doing. */
static void forget_helpers(void) {
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.wake, NULL);
    pool.started = pool.dismissed = 0;
    atomic_store(&pool.unclaimed, 0);
    atomic_store(&pool.spinning, 0);
    atomic_flag_clear(&pool.busy);
}

static void prepare_pool(void) { pthread_atfork(dismiss_helpers, NULL, forget_helpers); }

static int helpers_are_awake(void) { return atomic_load(&pool.spinning) > 0; }

/* Returns 0, having done nothing, if another Python thread has the pool. */
static int run_in_pool(part_function function, void *job, int parts, int threads) {
    if (atomic_flag_test_and_set(&pool.busy)) return 0;
    if (pool.started < threads - 1) start_helpers(threads - 1);
    pool.function = function;
    pool.job = job;
    atomic_store(&pool.wanted, threads - 1);
    atomic_store(&pool.unfinished, parts);
    pthread_mutex_lock(&pool.lock);
    atomic_store(&pool.unclaimed, (unsigned)parts);
    pthread_mutex_unlock(&pool.lock);
    pthread_cond_broadcast(&pool.wake);
    run_unclaimed(0);
    for (int spin = 0; atomic_load(&pool.unfinished); spin += spin < SPINS_BEFORE_SLEEP) {
        if (spin < SPINS_BEFORE_SLEEP) relax();
        else sched_yield();
    }
    atomic_flag_clear(&pool.busy);
    return 1;
}

#else

static void prepare_pool(void) {}
static int helpers_are_awake(void) { return 0; }
static int run_in_pool(part_function function, void *job, int parts, int threads) { return 0; }

#endif

/* In numbers touched. Below these, releasing the GIL or sharing the work is not worth its cost. */
enum { WORK_TO_RELEASE_GIL = 1 << 15, WORK_TO_USE_THREADS = 1 << 17 };

static void run_parts(part_function function, void *job, int parts, Py_ssize_t work) {
    int threads = parts > 1 && work >= WORK_TO_USE_THREADS ? thread_count() : 1;
    if (threads > parts) threads = parts;
    PyThreadState *python = work >= WORK_TO_RELEASE_GIL ? PyEval_SaveThread() : NULL;
    if (threads == 1 || !run_in_pool(function, job, parts, threads))
        for (int part = 0; part < parts; part++) function(job, part);
    if (python) PyEval_RestoreThread(python);
}

/* The same for work on vectors. The helpers fall asleep during a product of the caller's, which
 * leaves the vectors in this core's cache. Waking them then made vectors of 65,536 entries slower. */
enum { VECTOR_WORK_TO_WAKE = 1 << 20 };

static void run_vector_parts(part_function function, void *job, int parts, Py_ssize_t work) {
    const int alone =
        work >= WORK_TO_USE_THREADS && work < VECTOR_WORK_TO_WAKE && !helpers_are_awake();
    run_parts(function, job, parts, alone ? WORK_TO_USE_THREADS - 1 : work);
}

/* How many parts a vector is cut into, and where each starts. Both depend on its length alone. */
static inline int parts_of_at_least(Py_ssize_t length, Py_ssize_t shortest) {
    Py_ssize_t parts = length / shortest;
    return parts < 1 ? 1 : parts > MAX_PARTS ? MAX_PARTS : (int)parts;
}

static int vector_parts(Py_ssize_t length) { return parts_of_at_least(length, 1 << 13); }

static inline Py_ssize_t part_start(Py_ssize_t length, int parts, int part) {
    return part == 0 ? 0 : part == parts ? length : (length / parts * part) & ~(Py_ssize_t)15;
}
