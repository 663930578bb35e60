/* Four doubles at a time. Single precision is widened on loading, so all arithmetic is double. */

enum { LANES = 4 };

typedef double lanes __attribute__((vector_size(32)));
typedef float narrow_lanes __attribute__((vector_size(16)));

#define INLINE static inline __attribute__((always_inline))

/* Starts a function that is compiled twice on x86-64, and runs its AVX2 copy if the CPU has that.
 * Clang refuses target_clones for a function that calls helpers which return lanes. */
#if defined(__x86_64__) && !defined(_WIN32)
#define HOT(name, parameters, arguments)                                                 \
    INLINE void JOIN(name, body) parameters;                                             \
    __attribute__((target("avx2"))) static void JOIN(name, avx2) parameters {            \
        JOIN(name, body) arguments;                                                      \
    }                                                                                    \
    static void JOIN(name, baseline) parameters { JOIN(name, body) arguments; }          \
    static void name parameters {                                                        \
        (__builtin_cpu_supports("avx2") ? JOIN(name, avx2) : JOIN(name, baseline)) arguments; \
    }                                                                                    \
    INLINE void JOIN(name, body) parameters
#else
#define HOT(name, parameters, arguments) static void name parameters
#endif

/* The same for one part of a job in the pool. */
#define HOT_PART(name) HOT(name, (void *argument, int part), (argument, part))

INLINE lanes load_f64(const double *from, int count) {
    if (count < LANES) return (lanes){from[0], count > 1 ? from[1] : 0, count > 2 ? from[2] : 0, 0};
    lanes values;
    memcpy(&values, from, sizeof values);
    return values;
}

INLINE lanes load_f32(const float *from, int count) {
    return (lanes){from[0], count > 1 ? from[1] : 0, count > 2 ? from[2] : 0,
                   count > 3 ? from[3] : 0};
}

#define STORE_SOME(to, values, count)      \
    do {                                   \
        to[0] = values[0];                 \
        if (count > 1) to[1] = values[1];  \
        if (count > 2) to[2] = values[2];  \
    } while (0)

INLINE void store_f64(double *to, lanes values, int count) {
    if (count < LANES) STORE_SOME(to, values, count);
    else memcpy(to, &values, sizeof values);
}

INLINE void store_f32(float *to, lanes values, int count) {
    narrow_lanes narrow = __builtin_convertvector(values, narrow_lanes);
    if (count < LANES) STORE_SOME(to, narrow, count);
    else memcpy(to, &narrow, sizeof narrow);
}

INLINE double total(lanes values) { return (values[0] + values[1]) + (values[2] + values[3]); }

/* Asks for the memory that a stream will reach soon, earlier than the hardware would. The address
 * may lie past the end of the array, which does no harm. */
INLINE void read_ahead(const void *at) { __builtin_prefetch((const void *)((uintptr_t)at + 2048)); }

/* Runs the body with i at each group of [start, stop), and `count` the size of that group. */
#define EACH_GROUP(i, start, stop, ...)                     \
    do {                                                    \
        Py_ssize_t i = (start);                             \
        for (; i + LANES <= (stop); i += LANES) {           \
            const int count = LANES;                        \
            __VA_ARGS__                                     \
        }                                                   \
        if (i < (stop)) {                                   \
            const int count = (int)((stop) - i) % LANES;    \
            __VA_ARGS__                                     \
        }                                                   \
    } while (0)

/* The *_loops.h files are included once for each precision, with REAL and SUFFIX set. */
#define JOIN_(name, suffix) name##_##suffix
#define JOIN(name, suffix) JOIN_(name, suffix)
#define TYPED(name) JOIN(name, SUFFIX)
#define LOAD(from) TYPED(load)(from, count)
#define STREAM(from) (read_ahead(from), LOAD(from)) /* for what is unlikely to be in cache */
#define STORE(to, values) TYPED(store)(to, values, count)
