/* Checks the structure of a CSR matrix and cuts it into chunks, for one INDEX type. */

/* Finds the columns of one chunk. An empty chunk gets a range that stops before it starts. */
HOT_PART(JOIN(find_columns, INDEX)) {
    matrix *m = argument;
    const INDEX *row_start = m->row_start, *column = m->column;
    const range rows = m->chunks[part].rows;
    const INDEX largest = sizeof(INDEX) == 4 ? INT32_MAX : INT64_MAX >> 1;
    INDEX least = largest, most = -1;
    for (Py_ssize_t p = row_start[rows.start]; p < row_start[rows.stop]; p++) {
        least = column[p] < least ? column[p] : least;
        most = column[p] > most ? column[p] : most;
    }
    m->chunks[part].columns = (range){least, (Py_ssize_t)(most < largest ? most : largest) + 1};
}

/* The first row before which there is this much work, counted in entries plus rows. */
static Py_ssize_t JOIN(row_after, INDEX)(const matrix *m, Py_ssize_t work) {
    const INDEX *row_start = m->row_start;
    Py_ssize_t low = 0, high = m->rows;
    while (low < high) {
        const Py_ssize_t middle = low + (high - low) / 2;
        if (row_start[middle] + middle < work) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* Returns what is wrong with the structure, or NULL. */
static const char *JOIN(cut_sparse, INDEX)(matrix *m) {
    const INDEX *row_start = m->row_start;
    const Py_ssize_t rows = m->rows;
    if (!holds(&m->view[ROW_STARTS], rows + 1, sizeof(INDEX))) return "indptr is too short";
    int falls = row_start[0] != 0;
    for (Py_ssize_t i = 0; i < rows; i++) falls |= row_start[i] > row_start[i + 1];
    if (falls) return "indptr must start at 0 and never decrease";
    m->entries = row_start[rows];
    if (!holds(&m->view[COLUMNS], m->entries, sizeof(INDEX)))
        return "indptr points beyond the indices";

    m->chunks_per_part = m->entries < ENTRIES_TO_CUT ? 1 : MAX_PARTS / m->parts;
    const int chunks = m->parts * m->chunks_per_part;
    const Py_ssize_t share = (m->entries + rows) / chunks;
    for (int i = 0; i < chunks; i++) {
        m->chunks[i].rows.start = i ? m->chunks[i - 1].rows.stop : 0;
        m->chunks[i].rows.stop = i + 1 < chunks ? JOIN(row_after, INDEX)(m, share * (i + 1)) : rows;
    }
    run_parts(JOIN(find_columns, INDEX), m, chunks, m->entries);
    for (int i = 0; i < chunks; i++)
        if (m->chunks[i].columns.start < 0 || m->chunks[i].columns.stop > m->columns)
            return "an index is out of range";
    return NULL;
}
