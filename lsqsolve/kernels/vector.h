/* Calls from Python to the vector loops: vectors first, then scalars. */

#define REAL double
#define SUFFIX f64
#include "vector_loops.h"
#undef REAL
#undef SUFFIX
#define REAL float
#define SUFFIX f32
#include "vector_loops.h"
#undef REAL
#undef SUFFIX

enum { MAX_VECTORS = 5, MAX_SCALARS = 6, MAX_SUMS = 6 };

typedef void (*vector_loop)(void *const *, const double *, Py_ssize_t, Py_ssize_t, double *);

typedef struct {
    vector_loop loop;
    void *vector[MAX_VECTORS];
    double scalar[MAX_SCALARS];
    Py_ssize_t length;
    int parts;
    double sums[MAX_PARTS][MAX_SUMS];
} vector_job;

static void run_vector_part(void *argument, int part) {
    vector_job *job = argument;
    job->loop(job->vector, job->scalar, part_start(job->length, job->parts, part),
              part_start(job->length, job->parts, part + 1), job->sums[part]);
}

/* Leaves the totals in job->sums[0]. */
static void run_vector_job(vector_job *job, int vectors, int sums) {
    job->parts = vector_parts(job->length);
    run_vector_parts(run_vector_part, job, job->parts, job->length * vectors);
    for (int part = 1; part < job->parts; part++)
        for (int i = 0; i < sums; i++) job->sums[0][i] += job->sums[part][i];
}

static PyObject *pack_floats(const double *values, int count) {
    PyObject *tuple = PyTuple_New(count);
    for (int i = 0; tuple && i < count; i++) {
        PyObject *value = PyFloat_FromDouble(values[i]);
        if (!value || PyTuple_SetItem(tuple, i, value) < 0) Py_CLEAR(tuple);
    }
    return tuple;
}

/* A loop that only reads returns its sum, and one that only writes returns its vector(s).
 * One that does both returns its vectors, followed by a tuple of its sums. */
static PyObject *pack_result(PyObject *const *args, int written, const double *sum, int sums) {
    if (!written) return PyFloat_FromDouble(sum[0]);
    if (written == 1) return Py_NewRef(args[0]);
    if (!sums) return PyTuple_Pack(5, args[0], args[1], args[2], args[3], args[4]);
    PyObject *last = pack_floats(sum, sums);
    if (!last) return NULL;
    PyObject *result = written == 3 ? PyTuple_Pack(4, args[0], args[1], args[2], last)
                                    : PyTuple_Pack(5, args[0], args[1], args[2], args[3], last);
    Py_DECREF(last);
    return result;
}

static PyObject *call_vector_loop(vector_loop loop, int item_size, int vectors, int written,
                                  int scalars, int sums, PyObject *const *args, Py_ssize_t given) {
    if (given != vectors + scalars)
        return PyErr_Format(PyExc_TypeError, "expected %d arguments", vectors + scalars);
    vector_job job;
    for (int i = 0; i < scalars; i++)
        if ((job.scalar[i] = PyFloat_AsDouble(args[vectors + i])) == -1 && PyErr_Occurred())
            return NULL;

    Py_buffer view[MAX_VECTORS];
    PyObject *result = NULL;
    int held = 0;
    while (held < vectors) {
        if (PyObject_GetBuffer(args[held], &view[held], held < written ? PyBUF_WRITABLE : 0) < 0)
            goto release;
        Py_buffer *this = &view[held++];
        if (this->len != view[0].len || ((uintptr_t)this->buf | this->len) & (item_size - 1)) {
            PyErr_SetString(PyExc_ValueError, "vectors must be aligned and equally long");
            goto release;
        }
        job.vector[held - 1] = this->buf;
    }
    job.loop = loop;
    job.length = item_size == 8 ? view[0].len / 8 : view[0].len / 4;
    run_vector_job(&job, vectors, sums);
    result = pack_result(args, written, job.sums[0], sums);
release:
    while (held) PyBuffer_Release(&view[--held]);
    return result;
}

/* name, vectors, how many of them are written, scalars, sums */
#define VECTOR_KERNELS(X)        \
    X(square, 1, 0, 0, 1)        \
    X(dot, 2, 0, 2, 1)           \
    X(scale, 1, 1, 1, 0)         \
    X(combine, 2, 1, 2, 0)       \
    X(advance_lsqr, 3, 3, 5, 3)  \
    X(advance_lsmr, 4, 4, 6, 6)  \
    X(advance_pair, 5, 5, 6, 0)

#define VECTOR_ENTRY_POINTS(name, ...)                                    \
    ENTRY_POINT(name##_f64, call_vector_loop, name##_f64, 8, __VA_ARGS__) \
    ENTRY_POINT(name##_f32, call_vector_loop, name##_f32, 4, __VA_ARGS__)

VECTOR_KERNELS(VECTOR_ENTRY_POINTS)
