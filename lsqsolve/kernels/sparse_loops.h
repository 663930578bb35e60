/* Rows of a CSR matrix, for one precision and one INDEX type. `mode` is a constant in each copy.
 *
 * A sweep over scattered columns waits mostly for x[j] and for its sum. In the PAIRED mode the two
 * stand side by side, so that one cache miss brings both, and it is asked for early. */

#define INDEXED(name) JOIN(TYPED(name), INDEX)

/* `rows` consecutive rows of one length. */
INLINE void INDEXED(real_block)(const REAL *restrict value, const INDEX *restrict column,
                                const int rows, const Py_ssize_t length,
                                const REAL *restrict weight, const REAL *restrict x,
                                REAL *restrict y, double *restrict sum, const Py_ssize_t ahead,
                                const int mode) {
    double yi[BLOCK_ROWS];
    read_ahead(value), read_ahead(column), read_ahead(y);
    for (int r = 0; r < rows; r++) {
        double dot = 0;
        for (Py_ssize_t p = r * length; mode & GATHER && p < (r + 1) * length; p++) {
            const Py_ssize_t j = column[p];
            dot += value[p] * (mode & PAIRED ? sum[2 * j + 1] : x[j]);
            if (mode & PAIRED) __builtin_prefetch(sum + 2 * (Py_ssize_t)column[p + ahead], 1);
        }
        yi[r] = mode & GATHER ? (REAL)(y[r] + (weight ? weight[r] * dot : dot)) : y[r];
    }
    for (int r = 0; r < rows; r++) {
        if (mode & GATHER) y[r] = (REAL)yi[r];
        if (weight) yi[r] *= weight[r];
        for (Py_ssize_t p = r * length; mode & SCATTER && p < (r + 1) * length; p++)
            sum[(mode & PAIRED ? 2 : 1) * (Py_ssize_t)column[p]] += value[p] * yi[r];
    }
}

/* Whether the four rows that start at entry p all have this length. */
INLINE int INDEXED(four_alike)(const INDEX *row_start, Py_ssize_t p, const Py_ssize_t length) {
    return !((row_start[1] - p - length) | (row_start[2] - p - 2 * length) |
             (row_start[3] - p - 3 * length) | (row_start[4] - p - 4 * length));
}

INLINE void INDEXED(real_rows)(const matrix_job *job, int part, const int mode) {
    const matrix *m = job->matrix;
    const INDEX *row_start = m->row_start, *column = m->column;
    const REAL *value = m->value, *weight = m->row_scale, *x = job->source;
    REAL *y = job->y;
    double *sum = mode & PAIRED ? m->pairs + 2 * part * m->length : accumulator(m, part);
    const Py_ssize_t last = m->first_row[part + 1], entries = m->entries;
    for (Py_ssize_t j = 0; mode & PAIRED && j < m->length; j++)
        sum[2 * j] = 0, sum[2 * j + 1] = x[j];

    /* Short rows are unrolled, which keeps their entries in registers between the two loops. The
     * shortest go four at a time while their length repeats, as it does in a stencil. Both macros
     * move the row i and the entry p past what they have done. */
#define TAKE(rows, length)                                                                      \
    (INDEXED(real_block)(value + p, column + p, rows, length, weight ? weight + i : NULL, x,    \
                         y + i, sum, ahead, mode),                                              \
     i += rows, p += rows * length)
#define TAKE_FOURS(length)                                                                      \
    while (!(mode & PAIRED) && i + 4 <= last && INDEXED(four_alike)(row_start + i, p, length))  \
        TAKE(4, length)
    for (Py_ssize_t i = m->first_row[part]; i < last;) {
        Py_ssize_t p = row_start[i];
        const Py_ssize_t length = row_start[i + 1] - p;
        const Py_ssize_t ahead = p + length + LOOK_AHEAD <= entries ? LOOK_AHEAD : 0;
        switch (length) {
            case 1: TAKE(1, 1); TAKE_FOURS(1); break;
            case 2: TAKE(1, 2); TAKE_FOURS(2); break;
            case 3: TAKE(1, 3); TAKE_FOURS(3); break;
            case 4: TAKE(1, 4); break;
            case 5: TAKE(1, 5); break;
            case 6: TAKE(1, 6); break;
            case 7: TAKE(1, 7); break;
            case 8: TAKE(1, 8); break;
            case 9: TAKE(1, 9); break;
            case 10: TAKE(1, 10); break;
            case 11: TAKE(1, 11); break;
            case 12: TAKE(1, 12); break;
            default: TAKE(1, length);
        }
    }
#undef TAKE_FOURS
#undef TAKE
    for (Py_ssize_t j = 0; mode & PAIRED && j < m->length; j++)
        accumulator(m, part)[j] = sum[2 * j];
}

INLINE void INDEXED(complex_rows)(const matrix_job *job, int part, const int mode) {
    const matrix *m = job->matrix;
    const INDEX *row_start = m->row_start, *column = m->column;
    const REAL(*value)[2] = m->value, (*x)[2] = job->source, *weight = m->row_scale;
    REAL(*y)[2] = job->y;
    double(*sum)[2] = (double(*)[2])accumulator(m, part);
    const double sign = m->conjugate ? -1 : 1;
    for (Py_ssize_t i = m->first_row[part]; i < m->first_row[part + 1]; i++) {
        const Py_ssize_t start = row_start[i], stop = row_start[i + 1];
        const double wi = weight ? weight[i] : 1;
        if (mode & GATHER) {
            double re = 0, im = 0;
            for (Py_ssize_t p = start; p < stop; p++) {
                const double a = value[p][0], b = sign * value[p][1];
                const REAL *xj = x[column[p]];
                re += a * xj[0] - b * xj[1], im += a * xj[1] + b * xj[0];
            }
            y[i][0] = (REAL)(y[i][0] + wi * re), y[i][1] = (REAL)(y[i][1] + wi * im);
        }
        if (mode & SCATTER) {
            const double re = wi * y[i][0], im = wi * y[i][1];
            for (Py_ssize_t p = start; p < stop; p++) {
                const double a = value[p][0], b = sign * value[p][1];
                double *sj = sum[column[p]];
                sj[0] += a * re + b * im, sj[1] += a * im - b * re;
            }
        }
    }
}

static void INDEXED(sparse_part)(void *argument, int part) {
    const matrix_job *job = argument;
    if (job->matrix->width == 2) WITH_CONSTANT_MODE(INDEXED(complex_rows), job, part);
    else if (job->mode == (GATHER | SCATTER) && job->matrix->pairs)
        INDEXED(real_rows)(job, part, GATHER | SCATTER | PAIRED);
    else WITH_CONSTANT_MODE(INDEXED(real_rows), job, part);
}

#undef INDEXED
