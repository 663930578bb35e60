/* Products with R M C, where M is dense or CSR, and R and C are real diagonals.
 *
 *   gather    y += R M C x
 *   scatter   x += C M^H R y
 *   sweep     gather, and while each row is in cache add its part of M^H R y to an accumulator
 *   collect   x += C (the accumulators): finishes a sweep, with the same bits as a scatter
 *
 * The loops are reached only through a plan, and a plan exists only for a checked structure. */

enum { GATHER = 1, SCATTER = 2, COLLECT = 4, PAIRED = 8, DISTANT = 16 };
enum { BLOCK_ROWS = 4, LOOK_AHEAD = 48, CACHED_LENGTH = 1 << 16 };
enum { VALUES, COLUMNS, ROW_STARTS, ROW_SCALE, COLUMN_SCALE, SCALED, SUMS, PAIRS, BUFFERS };

/* A sparse matrix with this many entries is cut into about MAX_PARTS chunks. */
enum { ENTRIES_TO_CUT = 1 << 18 };

/* The columns that a collect finishes at once. */
enum { COLLECTED_TILE = 1024 };

typedef struct {
    Py_ssize_t start, stop;
} range;

/* Consecutive rows, and the columns in which they have entries. */
typedef struct {
    range rows, columns;
} chunk;

typedef struct matrix {
    Py_buffer view[BUFFERS];
    const void *value, *column, *row_start, *row_scale, *column_scale;
    void *scaled;
    double *sums, *pairs;
    Py_ssize_t rows, columns, entries;
    Py_ssize_t length; /* real numbers in x */
    int item_size, width, conjugate, parts, column_parts, sums_in_use;
    int chunks_per_part;
    int panel_height; /* 0 unless the matrix is dense and stored by columns */
    chunk chunks[MAX_PARTS];
    range touched[MAX_PARTS]; /* the real numbers of each accumulator that may not be zero */
    part_function rows_part, scale_part, collect_part;
    void (*add_column_squares)(const struct matrix *, const double *weight, double *out);
} matrix;

typedef struct {
    const matrix *matrix;
    int mode;
    void *x, *y;
    const void *source; /* C x */
} matrix_job;

/* A panel holds a piece of each column. The hardware does not foresee a piece of few bytes. */
enum { TALLEST_PANEL = 2048, SHORT_PIECE = 2048, CACHE_LINE = 64 };

typedef struct {
    Py_ssize_t ahead, behind, height;
    double dot[TALLEST_PANEL], wy[TALLEST_PANEL];
} panel_pass;

INLINE double *accumulator(const matrix *m, int part) { return m->sums + part * m->length; }

INLINE range rows_of(const matrix *m, int part, int chunk) {
    return m->chunks[part * m->chunks_per_part + chunk].rows;
}

#define WITH_CONSTANT_MODE(rows, job, part)                       \
    do {                                                          \
        int mode = (job)->mode & ~COLLECT;                        \
        if (mode == GATHER) rows(job, part, GATHER);              \
        else if (mode == SCATTER) rows(job, part, SCATTER);       \
        else rows(job, part, GATHER | SCATTER);                   \
    } while (0)

#define REAL double
#define SUFFIX f64
#include "matrix_loops.h"
#undef REAL
#undef SUFFIX
#define REAL float
#define SUFFIX f32
#include "matrix_loops.h"
#undef REAL
#undef SUFFIX

static const char PLAN[] = "lsqsolve.matrix_plan";

static void free_matrix(matrix *m) {
    for (int i = 0; i < BUFFERS; i++)
        if (m->view[i].obj) PyBuffer_Release(&m->view[i]);
    PyMem_Free(m);
}

static void free_plan(PyObject *plan) { free_matrix(PyCapsule_GetPointer(plan, PLAN)); }

static int holds(const Py_buffer *view, Py_ssize_t count, int item_size) {
    return view->obj && view->len / item_size >= count && (uintptr_t)view->buf % item_size == 0;
}

#define INDEX int32_t
#include "sparse_structure.h"
#undef INDEX
#define INDEX int64_t
#include "sparse_structure.h"
#undef INDEX

/* Sorts the chunks by their first columns, roughly. Where A stacks several stencils, a part then
 * keeps to its own columns, and meets them again while they are in cache. */
static void sort_chunks(matrix *m) {
    const Py_ssize_t step = m->columns / MAX_PARTS + 1;
    for (int i = 1; i < m->parts * m->chunks_per_part; i++) {
        const chunk next = m->chunks[i];
        const Py_ssize_t key = next.columns.start / step;
        int place = i;
        for (; place && m->chunks[place - 1].columns.start / step > key; place--)
            m->chunks[place] = m->chunks[place - 1];
        m->chunks[place] = next;
    }
}

static void find_touched(matrix *m) {
    for (int part = 0; part < m->parts; part++) {
        range all = {m->columns, 0};
        for (int i = 0; i < m->chunks_per_part; i++) {
            const range columns = m->chunks[part * m->chunks_per_part + i].columns;
            if (columns.start < all.start) all.start = columns.start;
            if (columns.stop > all.stop) all.stop = columns.stop;
        }
        m->touched[part] = (range){all.start * m->width, all.stop * m->width};
    }
}

static void cut_dense(matrix *m) {
    const Py_ssize_t share = m->rows / m->parts;
    m->chunks_per_part = 1;
    for (int part = 0; part < m->parts; part++) {
        const range rows = {share * part, part + 1 < m->parts ? share * (part + 1) : m->rows};
        m->chunks[part] = (chunk){rows, {0, m->columns}};
    }
}

/* Completes the plan, or says what is wrong with it. */
static const char *prepare_matrix(matrix *m, int index_size) {
    const int wide = m->item_size == 8;
    const Py_ssize_t most = PY_SSIZE_T_MAX / (16 * MAX_PARTS);
    if (m->rows < 0 || m->rows > most || m->columns < 1 || m->columns > most || m->parts < 1 ||
        m->parts > MAX_PARTS || (!wide && m->item_size != 4) || m->width < 1 || m->width > 2)
        return "impossible sizes";
    m->value = m->view[VALUES].buf, m->column = m->view[COLUMNS].buf;
    m->row_start = m->view[ROW_STARTS].buf, m->row_scale = m->view[ROW_SCALE].buf;
    m->column_scale = m->view[COLUMN_SCALE].buf, m->scaled = m->view[SCALED].buf;
    m->sums = m->view[SUMS].buf, m->pairs = m->view[PAIRS].buf;
    m->length = m->columns * m->width;
    m->column_parts = vector_parts(m->length);
    m->scale_part = wide ? scale_part_f64 : scale_part_f32;
    m->collect_part = wide ? collect_part_f64 : collect_part_f32;

    const char *fault = NULL;
    if (index_size == 4) {
        m->rows_part = wide ? sparse_part_f64_int32_t : sparse_part_f32_int32_t;
        m->add_column_squares = wide ? add_squares_f64_int32_t : add_squares_f32_int32_t;
        fault = cut_sparse_int32_t(m);
    } else if (index_size == 8) {
        m->rows_part = wide ? sparse_part_f64_int64_t : sparse_part_f32_int64_t;
        m->add_column_squares = wide ? add_squares_f64_int64_t : add_squares_f32_int64_t;
        fault = cut_sparse_int64_t(m);
    } else if (m->width == 1 && !__builtin_mul_overflow(m->rows, m->columns, &m->entries)) {
        if (m->panel_height > TALLEST_PANEL) m->panel_height = TALLEST_PANEL;
        if (m->panel_height > 0) m->rows_part = wide ? panel_part_f64 : panel_part_f32;
        else m->rows_part = wide ? dense_part_f64 : dense_part_f32;
        cut_dense(m);
    } else {
        fault = "impossible sizes";
    }
    if (fault) return fault;
    sort_chunks(m);
    find_touched(m);
    if (m->entries > most || !holds(&m->view[VALUES], m->entries * m->width, m->item_size))
        return "there are fewer values than entries";
    if (!holds(&m->view[SUMS], m->parts * m->length, 8) ||
        (m->pairs && !holds(&m->view[PAIRS], 2 * m->parts * m->length, 8)) ||
        (m->row_scale && !holds(&m->view[ROW_SCALE], m->rows, m->item_size)) ||
        (m->column_scale && !(holds(&m->view[COLUMN_SCALE], m->length, m->item_size) &&
                              holds(&m->view[SCALED], m->length, m->item_size))))
        return "a scale or a workspace is too short";
    return NULL;
}

/* Each buffer may be None. `index_size` is 0 for a dense matrix, and `sums` must hold zeros.
 * A `panel_height` says that a dense matrix is stored by columns. */
static PyObject *py_plan_matrix(PyObject *module, PyObject *args, PyObject *keywords) {
    static char *names[] = {"values", "indices", "indptr", "row_scale", "column_scale", "scaled",
                            "sums", "pairs", "rows", "columns", "item_size", "width", "index_size",
                            "conjugate", "parts", "panel_height", NULL};
    matrix *m = PyMem_Calloc(1, sizeof *m);
    if (!m) return PyErr_NoMemory();
    PyObject *b[BUFFERS], *plan = NULL;
    int index_size;
    int good = PyArg_ParseTupleAndKeywords(
        args, keywords, "OOOOOOOOnniiipi|i", names, &b[VALUES], &b[COLUMNS], &b[ROW_STARTS],
        &b[ROW_SCALE], &b[COLUMN_SCALE], &b[SCALED], &b[SUMS], &b[PAIRS], &m->rows, &m->columns,
        &m->item_size, &m->width, &index_size, &m->conjugate, &m->parts, &m->panel_height);
    for (int i = 0; good && i < BUFFERS; i++)
        good = b[i] == Py_None ||
               PyObject_GetBuffer(b[i], &m->view[i], i >= SCALED ? PyBUF_WRITABLE : 0) == 0;
    if (good) {
        const char *fault = prepare_matrix(m, index_size);
        if (fault) PyErr_SetString(PyExc_ValueError, fault);
        else plan = PyCapsule_New(m, PLAN, free_plan);
    }
    if (!plan) free_matrix(m);
    return plan;
}

static void run_matrix(matrix *m, matrix_job *job) {
    const int mode = job->mode;
    if (mode & GATHER && m->column_scale) {
        run_parts(m->scale_part, job, m->column_parts, 3 * m->length);
        job->source = m->scaled;
    }
    if (mode & SCATTER) {
        if (m->sums_in_use) memset(m->sums, 0, m->parts * m->length * sizeof *m->sums);
        m->sums_in_use = 1;
    }
    if (mode & (GATHER | SCATTER)) run_parts(m->rows_part, job, m->parts, 2 * m->entries + m->rows);
    if (mode & COLLECT) {
        run_parts(m->collect_part, job, m->column_parts, (1 + m->parts) * m->length);
        m->sums_in_use = 0;
    }
}

/* f(plan, the vector to update, the other vector) returns the updated one. */
static PyObject *call_matrix(int mode, PyObject *const *args, Py_ssize_t given) {
    if (given != 3) return PyErr_Format(PyExc_TypeError, "expected 3 arguments");
    matrix *m = PyCapsule_GetPointer(args[0], PLAN);
    Py_buffer updated, other;
    if (!m || PyObject_GetBuffer(args[1], &updated, PyBUF_WRITABLE) < 0) return NULL;
    PyObject *result = NULL;
    if (PyObject_GetBuffer(args[2], &other, 0) == 0) {
        const Py_buffer *y = mode & GATHER ? &updated : &other;
        const Py_buffer *x = mode & GATHER ? &other : &updated;
        if (y->len != m->rows * m->width * m->item_size || x->len != m->length * m->item_size ||
            ((uintptr_t)x->buf | (uintptr_t)y->buf) & (m->item_size - 1)) {
            PyErr_SetString(PyExc_ValueError, "the vectors do not fit the matrix");
        } else {
            run_matrix(m, &(matrix_job){m, mode, x->buf, y->buf, x->buf});
            result = Py_NewRef(args[1]);
        }
        PyBuffer_Release(&other);
    }
    PyBuffer_Release(&updated);
    return result;
}

/* add_column_squares(the plan of a sparse matrix, weights or None, out), in double precision. */
static PyObject *py_add_column_squares(PyObject *module, PyObject *args) {
    PyObject *plan, *result = NULL;
    Py_buffer weights, out;
    if (!PyArg_ParseTuple(args, "Oz*w*", &plan, &weights, &out)) return NULL;
    const matrix *m = PyCapsule_GetPointer(plan, PLAN);
    if (m && m->add_column_squares && holds(&out, m->conjugate ? m->rows : m->columns, 8) &&
        (!weights.buf || holds(&weights, m->conjugate ? m->columns : m->rows, 8))) {
        m->add_column_squares(m, weights.buf, out.buf);
        result = Py_NewRef(out.obj);
    } else if (m) {
        PyErr_SetString(PyExc_ValueError, "the vectors do not fit a sparse matrix");
    }
    PyBuffer_Release(&weights), PyBuffer_Release(&out);
    return result;
}

#define MATRIX_KERNELS(X) \
    X(gather, GATHER) X(scatter, SCATTER | COLLECT) X(sweep, GATHER | SCATTER) X(collect, COLLECT)

#define MATRIX_ENTRY_POINT(name, mode) ENTRY_POINT(name, call_matrix, mode)

MATRIX_KERNELS(MATRIX_ENTRY_POINT)
