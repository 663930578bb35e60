/* Rows of a CSR matrix, for one precision and one INDEX type. `mode` is a constant in each copy. */

#define INDEXED(name) JOIN(TYPED(name), INDEX)

INLINE void INDEXED(real_rows)(const matrix_job *job, int part, const int mode) {
    const matrix *m = job->matrix;
    const INDEX *row_start = m->row_start, *column = m->column;
    const REAL *value = m->value, *weight = m->row_scale, *x = job->source;
    REAL *y = job->y;
    double *sum = accumulator(m, part);
    const Py_ssize_t last = m->first_row[part + 1];
    for (Py_ssize_t i = m->first_row[part]; i < last; i++) {
        const Py_ssize_t start = row_start[i], stop = row_start[i + 1];
        double yi = y[i];
        if (mode & GATHER) {
            double dot = 0;
            for (Py_ssize_t p = start; p < stop; p++) dot += (double)value[p] * x[column[p]];
            yi = y[i] = (REAL)(yi + (weight ? weight[i] * dot : dot));
        }
        if (mode & SCATTER) {
            if (weight) yi *= weight[i];
            for (Py_ssize_t p = start; p < stop; p++) sum[column[p]] += value[p] * yi;
        }
    }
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
    else WITH_CONSTANT_MODE(INDEXED(real_rows), job, part);
}

#undef INDEXED
