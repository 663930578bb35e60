/* How many threads a large kernel may use. */

#include <stdatomic.h>

#if defined(__unix__) || defined(__APPLE__)
#define HAS_THREADS 1
#include <sched.h>
#include <unistd.h>
#else
#define HAS_THREADS 0
#endif

enum { MAX_THREADS = 64 };

/* A container's quota, and what threadpoolctl has asked for. Each is 0 if there is none. */
static atomic_int cpu_quota, requested_threads;

static int at_most(int count, long limit) {
    return limit > 0 && limit < count ? (int)limit : count;
}

static int usable_cpus(void) {
    long cpus = 1;
#if HAS_THREADS
#ifdef __linux__
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) cpus = CPU_COUNT(&allowed);
    else
#endif
        cpus = sysconf(_SC_NPROCESSORS_ONLN);
#endif
    return at_most(at_most(MAX_THREADS, cpus < 1 ? 1 : cpus), cpu_quota);
}

/* Needs the GIL, which guards the environment. */
static int default_thread_count(void) {
    const char *setting = getenv("OMP_NUM_THREADS");
    return at_most(usable_cpus(), setting ? strtol(setting, NULL, 10) : 0);
}

static int thread_count(void) {
    const int requested = requested_threads;
    return requested ? at_most(usable_cpus(), requested) : default_thread_count();
}

static PyObject *py_thread_count(PyObject *module, PyObject *unused) {
    return PyLong_FromLong(thread_count());
}

/* threadpoolctl lifts a limit by asking for the old count, so the default count ends a request. */
static PyObject *py_set_thread_count(PyObject *module, PyObject *args) {
    int count;
    if (!PyArg_ParseTuple(args, "i", &count)) return NULL;
    requested_threads = count < 1 || count == default_thread_count() ? 0 : count;
    Py_RETURN_NONE;
}

static PyObject *py_set_cpu_quota(PyObject *module, PyObject *args) {
    int cpus;
    if (!PyArg_ParseTuple(args, "i", &cpus)) return NULL;
    cpu_quota = cpus;
    Py_RETURN_NONE;
}
