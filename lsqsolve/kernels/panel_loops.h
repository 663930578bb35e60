/* A dense matrix that is stored by columns, for one precision. It is taken in panels of rows, and
 * a sweep scatters each panel while it is still in cache from being gathered. */

/* `columns` columns from column j on, of two panels of one height: the one at row `ahead` is
 * gathered into `dot`, and the one at row `behind` is scattered with the weighted y in `wy`. */
INLINE void TYPED(panel_columns)(const matrix_job *job, double *sum, panel_pass *pass, Py_ssize_t j,
                                 const int columns, const int mode) {
    const Py_ssize_t stride = job->matrix->rows;
    const REAL *value = (const REAL *)job->matrix->value + j * stride, *x = job->source;
    const REAL *next = value + pass->ahead, *last = value + pass->behind;
    const Py_ssize_t height = pass->height;
    const int is_short = height * sizeof *x <= SHORT_PIECE;
    const int columns_ahead = is_short ? 4 * BLOCK_ROWS : BLOCK_ROWS;
    double xj[BLOCK_ROWS] = {0};
    lanes sj[BLOCK_ROWS] = {{0}};
    for (int c = 0; c < columns && mode & GATHER; c++) xj[c] = x[j + c];
    EACH_GROUP(i, 0, height, {
        for (int c = 0; c < columns && i % (CACHE_LINE / sizeof *x) == 0; c++) {
            const size_t step = stride * sizeof *x, at = c * step + i * sizeof *x;
            const uintptr_t unread = (uintptr_t)(mode & GATHER ? next : last) + at;
            __builtin_prefetch((void *)(unread + columns_ahead * step), 0, 2);
            if (mode == (GATHER | SCATTER) && is_short)
                __builtin_prefetch((void *)((uintptr_t)last + at + columns * step));
        }
        if (mode & GATHER) {
            lanes dot = load_f64(pass->dot + i, count);
            for (int c = 0; c < columns; c++) dot += LOAD(next + c * stride + i) * xj[c];
            store_f64(pass->dot + i, dot, count);
        }
        if (mode & SCATTER) {
            const lanes wy = load_f64(pass->wy + i, count);
            for (int c = 0; c < columns; c++) sj[c] += LOAD(last + c * stride + i) * wy;
        }
    });
    for (int c = 0; c < columns && mode & SCATTER; c++) sum[j + c] += total(sj[c]);
}

INLINE void TYPED(panel_pass)(const matrix_job *job, double *sum, Py_ssize_t ahead,
                              Py_ssize_t behind, Py_ssize_t height, const int mode) {
    const Py_ssize_t n = job->matrix->columns;
    const REAL *weight = job->matrix->row_scale;
    REAL *y = job->y;
    panel_pass pass;
    pass.ahead = ahead, pass.behind = behind, pass.height = height;
    for (Py_ssize_t i = 0; i < height; i++) {
        pass.dot[i] = 0;
        if (mode & SCATTER) pass.wy[i] = (double)y[behind + i] * (weight ? weight[behind + i] : 1);
    }
    Py_ssize_t j = 0;
    for (; j + BLOCK_ROWS <= n; j += BLOCK_ROWS)
        TYPED(panel_columns)(job, sum, &pass, j, BLOCK_ROWS, mode);
    for (; j < n; j++) TYPED(panel_columns)(job, sum, &pass, j, 1, mode);
    for (Py_ssize_t i = ahead; i < ahead + height && mode & GATHER; i++)
        y[i] = (REAL)(y[i] + (weight ? weight[i] : 1) * pass.dot[i - ahead]);
}

/* The rows [first, last), whose number is a multiple of `height`. */
INLINE void TYPED(panels)(const matrix_job *job, double *sum, Py_ssize_t first, Py_ssize_t last,
                          Py_ssize_t height, const int mode) {
    if (first == last) return;
    if (mode & GATHER) TYPED(panel_pass)(job, sum, first, first, height, GATHER);
    for (Py_ssize_t i = first + height; i < last; i += height)
        TYPED(panel_pass)(job, sum, i, i - height, height, mode);
    if (mode & SCATTER) TYPED(panel_pass)(job, sum, first, last - height, height, SCATTER);
}

INLINE void TYPED(panel_rows)(const matrix_job *job, int part, const int mode) {
    const matrix *m = job->matrix;
    const range rows = rows_of(m, part, 0);
    const Py_ssize_t rest = rows.stop - (rows.stop - rows.start) % m->panel_height;
    TYPED(panels)(job, accumulator(m, part), rows.start, rest, m->panel_height, mode);
    TYPED(panels)(job, accumulator(m, part), rest, rows.stop, rows.stop - rest, mode);
}

HOT_PART(TYPED(panel_part)) {
    WITH_CONSTANT_MODE(TYPED(panel_rows), (const matrix_job *)argument, part);
}
