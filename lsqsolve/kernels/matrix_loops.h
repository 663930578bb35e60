/* The matrix loops for one precision. */

#define INDEX int32_t
#include "sparse_loops.h"
#undef INDEX
#define INDEX int64_t
#include "sparse_loops.h"
#undef INDEX
#include "panel_loops.h"

/* One pass over the columns, for two blocks of `rows` dense rows, each `gap` apart: the block at
 * row `ahead` is gathered and the block at row `behind` scattered. In a sweep the second is the
 * block before the first, and still in cache, so the memory never waits for the arithmetic. */
INLINE void TYPED(dense_pass)(const matrix_job *job, double *sum, Py_ssize_t ahead,
                              Py_ssize_t behind, Py_ssize_t gap, const int rows, const int mode) {
    const matrix *m = job->matrix;
    const Py_ssize_t n = m->columns, stride = gap * n;
    const REAL *value = m->value, *weight = m->row_scale, *x = job->source;
    const REAL *next = value + ahead * n, *last = value + behind * n;
    REAL *y = job->y;
    lanes dot[BLOCK_ROWS] = {{0}};
    double yi[BLOCK_ROWS] = {0};
    for (Py_ssize_t r = 0, i = behind; r < rows && mode & SCATTER; r++, i += gap)
        yi[r] = (double)y[i] * (weight ? weight[i] : 1);
    EACH_GROUP(j, 0, n, {
        for (int r = 0; r < rows; r++) read_ahead((mode & GATHER ? next : last) + r * stride + j);
        if (mode & GATHER) {
            lanes xj = LOAD(x + j);
            for (int r = 0; r < rows; r++) dot[r] += LOAD(next + r * stride + j) * xj;
        }
        if (mode & SCATTER) {
            lanes sj = load_f64(sum + j, count);
            for (int r = 0; r < rows; r++) sj += LOAD(last + r * stride + j) * yi[r];
            store_f64(sum + j, sj, count);
        }
    });
    for (Py_ssize_t r = 0, i = ahead; r < rows && mode & GATHER; r++, i += gap)
        y[i] = (REAL)(y[i] + (weight ? weight[i] : 1) * total(dot[r]));
}

/* The rows [first, last), whose number is a multiple of `rows`. They are cut into that many bands,
 * and a block takes a row from each: memory serves long streams faster than neighbouring rows. */
INLINE void TYPED(dense_blocks)(const matrix_job *job, double *sum, Py_ssize_t first,
                                Py_ssize_t last, const int rows, const int mode) {
    const Py_ssize_t band = (last - first) / rows;
    if (band == 0) return;
    if (mode & GATHER) TYPED(dense_pass)(job, sum, first, first, band, rows, GATHER);
    for (Py_ssize_t i = first + 1; i < first + band; i++)
        TYPED(dense_pass)(job, sum, i, i - 1, band, rows, mode);
    if (mode & SCATTER) TYPED(dense_pass)(job, sum, first, first + band - 1, band, rows, SCATTER);
}

INLINE void TYPED(dense_rows)(const matrix_job *job, int part, const int mode) {
    const matrix *m = job->matrix;
    const Py_ssize_t first = rows_of(m, part, 0).start, last = rows_of(m, part, 0).stop,
                     rest = last - (last - first) % BLOCK_ROWS;
    TYPED(dense_blocks)(job, accumulator(m, part), first, rest, BLOCK_ROWS, mode);
    TYPED(dense_blocks)(job, accumulator(m, part), rest, last, 1, mode);
}

HOT_PART(TYPED(dense_part)) {
    WITH_CONSTANT_MODE(TYPED(dense_rows), (const matrix_job *)argument, part);
}

/* scaled = C x */
HOT_PART(TYPED(scale_part)) {
    const matrix_job *job = argument;
    const matrix *m = job->matrix;
    const REAL *x = job->x, *scale = m->column_scale;
    REAL *scaled = m->scaled;
    const Py_ssize_t start = part_start(m->length, m->column_parts, part),
                     stop = part_start(m->length, m->column_parts, part + 1);
    EACH_GROUP(j, start, stop, STORE(scaled + j, STREAM(scale + j) * STREAM(x + j)););
}

/* x += C (the sum of the accumulators), which are left zero for the next sweep. */
HOT_PART(TYPED(collect_part)) {
    const matrix_job *job = argument;
    const matrix *m = job->matrix;
    const REAL *scale = m->column_scale;
    REAL *x = job->x;
    const Py_ssize_t end = part_start(m->length, m->column_parts, part + 1);
    for (Py_ssize_t start = part_start(m->length, m->column_parts, part), stop; start < end;
         start = stop) {
        stop = end - start < COLLECTED_TILE ? end : start + COLLECTED_TILE;
        double *sums[MAX_PARTS];
        int used = 0;
        for (int other = 0; other < m->parts; other++)
            if (m->touched[other].start < stop && start < m->touched[other].stop)
                sums[used++] = accumulator(m, other);
        EACH_GROUP(j, start, stop, {
            lanes sj = {0};
            for (int i = 0; i < used; i++) {
                read_ahead(sums[i] + j);
                sj += load_f64(sums[i] + j, count);
                store_f64(sums[i] + j, (lanes){0}, count);
            }
            STORE(x + j, STREAM(x + j) + (scale ? STREAM(scale + j) * sj : sj));
        });
    }
}
