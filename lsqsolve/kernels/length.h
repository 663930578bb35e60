/* The length of a vector, free of overflow and underflow, with the same bits as Vectors.norm. */

typedef struct {
    int item_size, max_exponent;
    double low, high; /* a sum of squares between these is safe */
    vector_loop square, dot;
} precision;

#define PRECISION(type, LIMIT, suffix)                                            \
    {sizeof(type), LIMIT##_MAX_EXP, LIMIT##_MIN / LIMIT##_EPSILON / LIMIT##_EPSILON, \
     LIMIT##_MAX * LIMIT##_EPSILON, square_##suffix, dot_##suffix}

static const precision in_f32 = PRECISION(float, FLT, f32), in_f64 = PRECISION(double, DBL, f64);

static int is_safe(const precision *p, double square) {
    return p->low < square && square < p->high;
}

/* The square of the length of factor * x. */
static double scaled_square(const precision *p, const Py_buffer *x, double factor) {
    vector_job job;
    job.loop = factor == 1 ? p->square : p->dot;
    job.vector[0] = job.vector[1] = x->buf;
    job.scalar[0] = job.scalar[1] = factor;
    job.length = x->len / p->item_size;
    run_vector_job(&job, 1, 1);
    return job.sums[0][0];
}

static double length_of(const precision *p, const Py_buffer *x) {
    const double plain = scaled_square(p, x, 1);
    if (is_safe(p, plain)) return sqrt(plain);
    const double boost = ldexp(1, (plain <= p->low ? 1 : -1) * (p->max_exponent * 3 / 5));
    return sqrt(scaled_square(p, x, boost)) / boost;
}

static PyObject *call_is_safe(const precision *p, PyObject *const *args, Py_ssize_t given) {
    if (given != 1) return PyErr_Format(PyExc_TypeError, "expected 1 argument");
    const double square = PyFloat_AsDouble(args[0]);
    return square == -1 && PyErr_Occurred() ? NULL : PyBool_FromLong(is_safe(p, square));
}

static PyObject *call_length(const precision *p, PyObject *const *args, Py_ssize_t given) {
    if (given != 1) return PyErr_Format(PyExc_TypeError, "expected 1 argument");
    Py_buffer x;
    if (PyObject_GetBuffer(args[0], &x, 0) < 0) return NULL;
    PyObject *result = ((uintptr_t)x.buf | x.len) & (p->item_size - 1)
                           ? PyErr_Format(PyExc_ValueError, "the vector must be aligned")
                           : PyFloat_FromDouble(length_of(p, &x));
    PyBuffer_Release(&x);
    return result;
}

#define LENGTH_KERNELS(X) X(is_safe, ) X(length, )

#define LENGTH_ENTRY_POINTS(name, ...) \
    ENTRY_POINT(name##_f64, call_##name, &in_f64) ENTRY_POINT(name##_f32, call_##name, &in_f32)

LENGTH_KERNELS(LENGTH_ENTRY_POINTS)
