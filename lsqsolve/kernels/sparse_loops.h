/* Rows of a CSR matrix, for one precision and one INDEX type. `mode` is a constant in each copy.
 *
 * Where x overflows the cache and the columns are scattered, the loops wait mostly for x[j] and for
 * its sum. The DISTANT mode asks for them early. In the PAIRED mode the two also stand side by
 * side, so that one cache miss brings both. */

#define INDEXED(name) JOIN(TYPED(name), INDEX)

/* The arrays that one part works on. */
typedef struct {
    const INDEX *row_start, *column;
    const REAL *value, *weight, *x;
    REAL *y;
    double *sum;
    Py_ssize_t last_row, entries;
} INDEXED(real_arrays);

/* Asks for what the entry p will need. */
INLINE void INDEXED(anticipate)(const INDEXED(real_arrays) *a, Py_ssize_t p, const int mode) {
    const Py_ssize_t j = a->column[p];
    if (mode & GATHER && !(mode & PAIRED)) __builtin_prefetch(a->x + j);
    if (mode & SCATTER) __builtin_prefetch(a->sum + (mode & PAIRED ? 2 * j : j), 1);
    if (mode & DISTANT) read_ahead(a->value + p), read_ahead(a->column + p);
}

/* `rows` consecutive rows of one length, from row i and entry `first` on. */
INLINE void INDEXED(real_block)(const INDEXED(real_arrays) *a, Py_ssize_t i, Py_ssize_t first,
                                const int rows, const Py_ssize_t length, const int mode) {
    const REAL *restrict value = a->value + first, *restrict weight = a->weight, *restrict x = a->x;
    const INDEX *restrict column = a->column + first;
    REAL *restrict y = a->y + i;
    double *restrict sum = a->sum, yi[BLOCK_ROWS];
    const Py_ssize_t ahead = first + (first + length + LOOK_AHEAD <= a->entries ? LOOK_AHEAD : 0);
    read_ahead(value), read_ahead(column), read_ahead(y);
    if (rows * length > 8) read_ahead(value + 8); /* the next cache line */
    for (int r = 0; r < rows; r++) {
        double dot = 0;
        for (Py_ssize_t p = r * length; mode & GATHER && p < (r + 1) * length; p++) {
            const Py_ssize_t j = column[p];
            dot += value[p] * (mode & PAIRED ? sum[2 * j + 1] : x[j]);
            if (mode & (PAIRED | DISTANT)) INDEXED(anticipate)(a, ahead + p, mode);
        }
        yi[r] = mode & GATHER ? (REAL)(y[r] + (weight ? weight[i + r] * dot : dot)) : y[r];
    }
    for (int r = 0; r < rows; r++) {
        if (mode & GATHER) y[r] = (REAL)yi[r];
        if (weight) yi[r] *= weight[i + r];
        for (Py_ssize_t p = r * length; mode & SCATTER && p < (r + 1) * length; p++) {
            if (mode & DISTANT && !(mode & GATHER)) INDEXED(anticipate)(a, ahead + p, mode);
            sum[(mode & PAIRED ? 2 : 1) * (Py_ssize_t)column[p]] += value[p] * yi[r];
        }
    }
}

/* Whether there are four rows from row i and entry p on, and all have this length. */
INLINE int INDEXED(four_alike)(const INDEXED(real_arrays) *a, Py_ssize_t i, Py_ssize_t p,
                               const Py_ssize_t length) {
    const INDEX *start = a->row_start + i;
    return i + 4 <= a->last_row && !((start[1] - p - length) | (start[2] - p - 2 * length) |
                                     (start[3] - p - 3 * length) | (start[4] - p - 4 * length));
}

/* The rows from row i on that have this length. It is a constant, so that a row's entries stay in
 * registers between the two loops. The shortest rows go four at a time, as a stencil allows.
 * Returns the next row to do. */
INLINE Py_ssize_t INDEXED(short_rows)(const INDEXED(real_arrays) *a, Py_ssize_t i, Py_ssize_t p,
                                      const Py_ssize_t length, const int mode) {
    const int singly = length > 3 || mode & PAIRED;
    do {
        INDEXED(real_block)(a, i, p, 1, length, mode);
        i++, p += length;
    } while (singly && i < a->last_row && a->row_start[i + 1] == p + length);
    if (singly) return i;
    if (a->weight) /* decided out here, since the blocks are too short to afford the tests */
        for (; INDEXED(four_alike)(a, i, p, length); i += 4, p += 4 * length)
            INDEXED(real_block)(a, i, p, 4, length, mode);
    else
        for (; INDEXED(four_alike)(a, i, p, length); i += 4, p += 4 * length)
            INDEXED(real_block)(a, i, p, 4, length, mode);
    return i;
}

INLINE void INDEXED(real_chunk)(const matrix_job *job, range rows, double *sum, const int mode) {
    const matrix *m = job->matrix;
    const INDEXED(real_arrays) a = {
        .row_start = m->row_start,
        .column = m->column,
        .value = m->value,
        .weight = m->row_scale,
        .x = job->source,
        .y = job->y,
        .sum = sum,
        .last_row = rows.stop,
        .entries = m->entries,
    };
    const int is_distant = m->length > CACHED_LENGTH;
    for (Py_ssize_t i = rows.start; i < rows.stop;) {
        const Py_ssize_t p = a.row_start[i], length = a.row_start[i + 1] - p;
        switch (length) {
            case 1: i = INDEXED(short_rows)(&a, i, p, 1, mode); break;
            case 2: i = INDEXED(short_rows)(&a, i, p, 2, mode); break;
            case 3: i = INDEXED(short_rows)(&a, i, p, 3, mode); break;
            case 4: i = INDEXED(short_rows)(&a, i, p, 4, mode); break;
            case 5: i = INDEXED(short_rows)(&a, i, p, 5, mode); break;
            case 6: i = INDEXED(short_rows)(&a, i, p, 6, mode); break;
            case 7: i = INDEXED(short_rows)(&a, i, p, 7, mode); break;
            case 8: i = INDEXED(short_rows)(&a, i, p, 8, mode); break;
            case 9: i = INDEXED(short_rows)(&a, i, p, 9, mode); break;
            case 10: i = INDEXED(short_rows)(&a, i, p, 10, mode); break;
            case 11: i = INDEXED(short_rows)(&a, i, p, 11, mode); break;
            case 12: i = INDEXED(short_rows)(&a, i, p, 12, mode); break;
            default:
                if (is_distant) INDEXED(real_block)(&a, i, p, 1, length, mode | DISTANT);
                else INDEXED(real_block)(&a, i, p, 1, length, mode);
                i++;
        }
    }
}

INLINE void INDEXED(real_rows)(const matrix_job *job, int part, const int mode) {
    const matrix *m = job->matrix;
    const REAL *x = job->source;
    const range touched = m->touched[part];
    double *sum = mode & PAIRED ? m->pairs + 2 * part * m->length : accumulator(m, part);
    for (Py_ssize_t j = touched.start; mode & PAIRED && j < touched.stop; j++)
        sum[2 * j] = 0, sum[2 * j + 1] = x[j];
    for (int i = 0; i < m->chunks_per_part; i++)
        INDEXED(real_chunk)(job, rows_of(m, part, i), sum, mode);
    for (Py_ssize_t j = touched.start; mode & PAIRED && j < touched.stop; j++)
        accumulator(m, part)[j] = sum[2 * j];
}

INLINE void INDEXED(complex_chunk)(const matrix_job *job, int part, range rows, const int mode) {
    const matrix *m = job->matrix;
    const INDEX *row_start = m->row_start, *column = m->column;
    const REAL(*value)[2] = m->value, (*x)[2] = job->source, *weight = m->row_scale;
    REAL(*y)[2] = job->y;
    double(*sum)[2] = (double(*)[2])accumulator(m, part);
    const double sign = m->conjugate ? -1 : 1;
    for (Py_ssize_t i = rows.start; i < rows.stop; i++) {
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

INLINE void INDEXED(complex_rows)(const matrix_job *job, int part, const int mode) {
    for (int i = 0; i < job->matrix->chunks_per_part; i++)
        INDEXED(complex_chunk)(job, part, rows_of(job->matrix, part, i), mode);
}

static void INDEXED(sparse_part)(void *argument, int part) {
    const matrix_job *job = argument;
    if (job->matrix->width == 2) WITH_CONSTANT_MODE(INDEXED(complex_rows), job, part);
    else if (job->mode == (GATHER | SCATTER) && job->matrix->pairs)
        INDEXED(real_rows)(job, part, GATHER | SCATTER | PAIRED);
    else WITH_CONSTANT_MODE(INDEXED(real_rows), job, part);
}

/* For A = M, or A = M^H if the plan conjugates: out[j] += the sum of |weight[i] A[i, j]|^2. */
static void INDEXED(add_squares)(const matrix *m, const double *weight, double *out) {
    const INDEX *row_start = m->row_start, *column = m->column;
    const REAL *value = m->value;
    const int width = m->width, adjoint = m->conjugate;
    for (Py_ssize_t row = 0; row < m->rows; row++)
        for (Py_ssize_t p = row_start[row]; p < row_start[row + 1]; p++) {
            const Py_ssize_t i = adjoint ? column[p] : row, j = adjoint ? row : column[p];
            const double w = weight ? weight[i] : 1;
            const double re = w * value[width * p], im = width == 2 ? w * value[2 * p + 1] : 0;
            out[j] += re * re + im * im;
        }
}

#undef INDEXED
