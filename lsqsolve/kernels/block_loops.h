/* The loops over a block of stored vectors, for one precision. _twins.py documents both.
 *
 * A part is a range of columns in both loops, so a thread meets the same memory in each. `rows`
 * and `width` (2 for complex numbers) are constants in each copy. Reading ahead only slows these
 * loops, whose rows are often in cache already. */

/* The overlaps of the columns [start, stop) of `rows` rows, from row `first` on. */
INLINE void TYPED(overlap_rows)(const block_job *job, Py_ssize_t first, Py_ssize_t start,
                                Py_ssize_t stop, double *sums, const int rows, const int width) {
    const Py_ssize_t length = job->length;
    const REAL *row = (const REAL *)job->rows + first * length, *v = job->v;
    lanes re[ROWS_PER_PASS] = {{0}}, im[ROWS_PER_PASS] = {{0}};
    EACH_GROUP(j, start, stop, {
        const lanes vj = LOAD(v + j), turned = times_i(vj);
        for (int r = 0; r < rows; r++) {
            const lanes entry = LOAD(row + r * length + j);
            re[r] += entry * vj;
            if (width == 2) im[r] -= entry * turned;
        }
    });
    for (int r = 0; r < rows; r++) {
        sums[width * r] = total(re[r]);
        if (width == 2) sums[2 * r + 1] = total(im[r]);
    }
}

INLINE void TYPED(overlap_band)(const block_job *job, int part, const int width) {
    const Py_ssize_t start = part_start(job->length, job->parts, part),
                     stop = part_start(job->length, job->parts, part + 1);
    double *sums = job->sums[part];
    const int rows = ROWS_PER_PASS / width;
    Py_ssize_t i = 0;
    for (; i + rows <= job->count; i += rows)
        TYPED(overlap_rows)(job, i, start, stop, sums + width * i, rows, width);
    for (; i < job->count; i++)
        TYPED(overlap_rows)(job, i, start, stop, sums + width * i, 1, width);
}

HOT_PART(TYPED(overlaps_part)) {
    const block_job *job = argument;
    if (job->width == 2) TYPED(overlap_band)(job, part, 2);
    else TYPED(overlap_band)(job, part, 1);
}

/* Adds to `sum` the combination of `rows` rows, over `size` columns from `start` on. */
INLINE void TYPED(add_rows)(const block_job *job, Py_ssize_t first, Py_ssize_t start,
                            Py_ssize_t size, double *restrict sum, const int rows,
                            const int width) {
    const Py_ssize_t length = job->length;
    const REAL *row = (const REAL *)job->rows + first * length + start;
    const double *coefficient = job->coefficients + width * first;
    EACH_GROUP(j, 0, size, {
        lanes re = load_f64(sum + j, count), im = {0};
        for (int r = 0; r < rows; r++) {
            const lanes entry = LOAD(row + r * length + j);
            re += coefficient[width * r] * entry;
            if (width == 2) im += coefficient[2 * r + 1] * entry;
        }
        store_f64(sum + j, width == 2 ? re + times_i(im) : re, count);
    });
}

/* A tile at a time, so that the sum stays in cache, and v is rounded only once. */
INLINE void TYPED(subtract_tiles)(const block_job *job, int part, const int width) {
    const Py_ssize_t stop = part_start(job->length, job->parts, part + 1);
    double sum[TILE] __attribute__((aligned(sizeof(lanes))));
    const Py_ssize_t first = part_start(job->length, job->parts, part);
    for (Py_ssize_t start = first; start < stop; start += TILE) {
        const Py_ssize_t size = stop - start < TILE ? stop - start : TILE;
        memset(sum, 0, size * sizeof *sum);
        Py_ssize_t i = 0;
        for (const int rows = ROWS_PER_PASS / width; i + rows <= job->count; i += rows)
            TYPED(add_rows)(job, i, start, size, sum, rows, width);
        for (; i < job->count; i++) TYPED(add_rows)(job, i, start, size, sum, 1, width);
        REAL *v = (REAL *)job->v + start;
        EACH_GROUP(j, 0, size, STORE(v + j, LOAD(v + j) - load_f64(sum + j, count)););
    }
}

HOT_PART(TYPED(subtract_rows_part)) {
    const block_job *job = argument;
    if (job->width == 2) TYPED(subtract_tiles)(job, part, 2);
    else TYPED(subtract_tiles)(job, part, 1);
}
