/* Gram-Schmidt against the first rows of a block: the two matrix-vector products that it needs. */

/* Half as many complex rows fit in the registers. A tile is counted in real numbers. */
enum { ROWS_PER_PASS = 8, TILE = 4096 };

/* Overlaps are found a band of rows at a time, so that every part's sums fit on the stack. */
enum { BAND = 32 };

typedef struct {
    const void *rows;
    void *v;
    double *coefficients;
    double (*sums)[2 * BAND];
    Py_ssize_t count;
    Py_ssize_t length; /* real numbers in a row */
    int item_size, width, parts;
} block_job;

/* The two complex numbers in `values`, times i. */
INLINE lanes times_i(lanes values) {
    return (lanes){values[1], values[0], values[3], values[2]} * (lanes){-1, 1, -1, 1};
}

#define REAL double
#define SUFFIX f64
#include "block_loops.h"
#undef REAL
#undef SUFFIX
#define REAL float
#define SUFFIX f32
#include "block_loops.h"
#undef REAL
#undef SUFFIX

static void run_overlaps(const block_job *job) {
    double sums[MAX_PARTS][2 * BAND];
    block_job band = *job;
    band.sums = sums;
    for (Py_ssize_t first = 0; first < job->count; first += BAND) {
        band.rows = (const char *)job->rows + first * job->length * job->item_size;
        band.count = job->count - first < BAND ? job->count - first : BAND;
        run_parts(job->item_size == 8 ? overlaps_part_f64 : overlaps_part_f32, &band, band.parts,
                  (band.count + 1) * band.length);
        for (int i = 0; i < band.count * band.width; i++) {
            for (int part = 1; part < band.parts; part++) sums[0][i] += sums[part][i];
            job->coefficients[first * band.width + i] = sums[0][i];
        }
    }
}

static void run_subtract_rows(block_job *job) {
    run_parts(job->item_size == 8 ? subtract_rows_part_f64 : subtract_rows_part_f32, job,
              job->parts, (job->count + 1) * job->length);
}

/* Completes the job, or says what is wrong with the buffers. */
static const char *prepare_block(block_job *job, const Py_buffer *rows, const Py_buffer *v,
                                 const Py_buffer *coefficients) {
    job->width = v->itemsize == 2 * job->item_size ? 2 : 1;
    if (v->itemsize != job->width * job->item_size || rows->itemsize != v->itemsize ||
        coefficients->itemsize != job->width * 8)
        return "the rows and v must have one dtype, and the coefficients its double precision";
    if (rows->ndim != 2 || rows->shape[1] != v->len / v->itemsize)
        return "the rows and v must be equally long";
    if (job->count < 0 || job->count > rows->shape[0] ||
        job->count > coefficients->len / coefficients->itemsize)
        return "there are not that many rows and coefficients";
    if (((uintptr_t)rows->buf | (uintptr_t)v->buf) % job->item_size ||
        (uintptr_t)coefficients->buf % 8)
        return "the arrays must be aligned";
    job->rows = rows->buf, job->v = v->buf, job->coefficients = coefficients->buf;
    job->length = v->len / job->item_size;
    job->parts = parts_of_at_least(job->length, TILE / 2);
    return NULL;
}

/* overlaps(rows, count, v, out) or subtract_rows(rows, count, coefficients, v). Either writes to
 * its last argument, and returns it. */
static PyObject *call_block(int subtracting, int item_size, PyObject *const *args,
                            Py_ssize_t given) {
    if (given != 4) return PyErr_Format(PyExc_TypeError, "expected 4 arguments");
    block_job job = {.count = PyNumber_AsSsize_t(args[1], NULL), .item_size = item_size};
    if (job.count == -1 && PyErr_Occurred()) return NULL;
    Py_buffer rows = {0}, read = {0}, written = {0};
    PyObject *result = NULL;
    if (PyObject_GetBuffer(args[0], &rows, PyBUF_ND) == 0 &&
        PyObject_GetBuffer(args[2], &read, PyBUF_ND) == 0 &&
        PyObject_GetBuffer(args[3], &written, PyBUF_ND | PyBUF_WRITABLE) == 0) {
        const char *fault = subtracting ? prepare_block(&job, &rows, &written, &read)
                                        : prepare_block(&job, &rows, &read, &written);
        if (fault) PyErr_SetString(PyExc_ValueError, fault);
        else if (subtracting) run_subtract_rows(&job);
        else run_overlaps(&job);
        result = fault ? NULL : Py_NewRef(args[3]);
    }
    PyBuffer_Release(&rows), PyBuffer_Release(&read), PyBuffer_Release(&written);
    return result;
}

/* name, whether it subtracts */
#define BLOCK_KERNELS(X) X(overlaps, 0) X(subtract_rows, 1)

#define BLOCK_ENTRY_POINTS(name, subtracting)                \
    ENTRY_POINT(name##_f64, call_block, subtracting, 8)      \
    ENTRY_POINT(name##_f32, call_block, subtracting, 4)

BLOCK_KERNELS(BLOCK_ENTRY_POINTS)
