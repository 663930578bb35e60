/* The matrix loops for one precision. */

#define INDEX int32_t
#include "sparse_loops.h"
#undef INDEX
#define INDEX int64_t
#include "sparse_loops.h"
#undef INDEX

/* `rows` dense rows from row i on, together, so that they share the loads of x and of the sums. */
INLINE void TYPED(dense_block)(const matrix_job *job, double *sum, Py_ssize_t i, const int rows,
                               const int mode) {
    const matrix *m = job->matrix;
    const Py_ssize_t n = m->columns;
    const REAL *row = (const REAL *)m->value + i * n, *weight = m->row_scale, *x = job->source;
    REAL *y = job->y;
    if (mode & GATHER) {
        lanes dot[BLOCK_ROWS] = {{0}};
        EACH_GROUP(j, 0, n, {
            lanes xj = LOAD(x + j);
            for (int r = 0; r < rows; r++) dot[r] += LOAD(row + r * n + j) * xj;
        });
        for (int r = 0; r < rows; r++)
            y[i + r] = (REAL)(y[i + r] + (weight ? weight[i + r] : 1) * total(dot[r]));
    }
    if (mode & SCATTER) {
        double yi[BLOCK_ROWS];
        for (int r = 0; r < rows; r++) yi[r] = (double)y[i + r] * (weight ? weight[i + r] : 1);
        /* These rows are in cache by now: keep the memory busy with the next ones. */
        const uintptr_t ahead = (uintptr_t)(row + rows * n);
        EACH_GROUP(j, 0, n, {
            lanes sj = load_f64(sum + j, count);
            for (int r = 0; r < rows; r++) sj += LOAD(row + r * n + j) * yi[r];
            store_f64(sum + j, sj, count);
            if (mode & GATHER)
                for (size_t byte = 0; byte < rows * LANES * sizeof(REAL); byte += 64)
                    __builtin_prefetch((void *)(ahead + j * rows * sizeof(REAL) + byte), 0, 2);
        });
    }
}

INLINE void TYPED(dense_rows)(const matrix_job *job, int part, const int mode) {
    const matrix *m = job->matrix;
    double *sum = accumulator(m, part);
    Py_ssize_t i = m->first_row[part], last = m->first_row[part + 1];
    for (; i + BLOCK_ROWS <= last; i += BLOCK_ROWS) TYPED(dense_block)(job, sum, i, BLOCK_ROWS, mode);
    for (; i < last; i++) TYPED(dense_block)(job, sum, i, 1, mode);
}

HOT void TYPED(dense_part)(void *job, int part) {
    WITH_CONSTANT_MODE(TYPED(dense_rows), (const matrix_job *)job, part);
}

/* scaled = C x */
HOT void TYPED(scale_part)(void *argument, int part) {
    const matrix_job *job = argument;
    const matrix *m = job->matrix;
    const REAL *x = job->x, *scale = m->column_scale;
    REAL *scaled = m->scaled;
    const Py_ssize_t start = part_start(m->length, m->column_parts, part),
                     stop = part_start(m->length, m->column_parts, part + 1);
    EACH_GROUP(j, start, stop, STORE(scaled + j, LOAD(scale + j) * LOAD(x + j)););
}

/* x += C (the sum of the accumulators), which are left zero for the next sweep. */
HOT void TYPED(collect_part)(void *argument, int part) {
    const matrix_job *job = argument;
    const matrix *m = job->matrix;
    const REAL *scale = m->column_scale;
    REAL *x = job->x;
    double *const sums = m->sums;
    const int parts = m->parts;
    const Py_ssize_t length = m->length, start = part_start(length, m->column_parts, part),
                     stop = part_start(length, m->column_parts, part + 1);
    EACH_GROUP(j, start, stop, {
        lanes sj = {0};
        for (int other = 0; other < parts; other++) {
            sj += load_f64(sums + other * length + j, count);
            store_f64(sums + other * length + j, (lanes){0}, count);
        }
        STORE(x + j, LOAD(x + j) + (scale ? LOAD(scale + j) * sj : sj));
    });
}
