/* Reading rows of decimal numbers, with the same bits as Python's float() and several times faster.
 * _twins.py documents parse_rows. */

/* A long double of 64 bits holds 19 digits and the powers of ten up to 1e27 exactly. */
enum { EXACT_DIGITS = 19, EXACT_POWER = 27 };
enum { HAS_EXACT_ARITHMETIC = LDBL_MANT_DIG == 64 || LDBL_MANT_DIG == 113 };

static const long double POWERS_OF_TEN[EXACT_POWER + 1] = {
    1e0L,  1e1L,  1e2L,  1e3L,  1e4L,  1e5L,  1e6L,  1e7L,  1e8L,  1e9L,
    1e10L, 1e11L, 1e12L, 1e13L, 1e14L, 1e15L, 1e16L, 1e17L, 1e18L, 1e19L,
    1e20L, 1e21L, 1e22L, 1e23L, 1e24L, 1e25L, 1e26L, 1e27L};

/* Appends digits to a number, which may wrap round. Returns where they end. */
INLINE const char *append_digits(const char *at, uint64_t *number) {
    for (; *at >= '0' && *at <= '9'; at++) *number = 10 * *number + (uint64_t)(*at - '0');
    return at;
}

/* Returns the end of the number that begins at `start`, or NULL if there is no finite one. */
INLINE const char *parse_number(const char *start, double *value) {
    const char *first = start + (*start == '-' || *start == '+');
    uint64_t mantissa = 0, exponent = 0;
    const char *point = append_digits(first, &mantissa);
    const char *end = *point == '.' ? append_digits(point + 1, &mantissa) : point;
    Py_ssize_t power = end == point ? 0 : point + 1 - end, digits = point - first - power;
    if (digits == 0) return NULL;
    for (; digits > EXACT_DIGITS && (*first == '0' || *first == '.'); first++)
        digits -= *first == '0';
    int is_exact = HAS_EXACT_ARITHMETIC && digits <= EXACT_DIGITS;
    if (*end == 'e' || *end == 'E') {
        const char sign = end[1], *from = end + 1 + (sign == '-' || sign == '+');
        if ((end = append_digits(from, &exponent)) == from) return NULL;
        if (end - from > 4) is_exact = 0;
        else power += sign == '-' ? -(Py_ssize_t)exponent : (Py_ssize_t)exponent;
    }
    if (is_exact && -EXACT_POWER <= power && power <= EXACT_POWER) {
        const long double wide =
            power < 0 ? mantissa / POWERS_OF_TEN[-power] : mantissa * POWERS_OF_TEN[power];
        /* A second rounding is harmless unless the first ended halfway between two doubles. */
        const double rounded = (double)wide;
        const long double mirrored = wide + (wide - rounded);
        if (wide == rounded || mirrored != (double)mirrored) {
            *value = copysign(rounded, *start == '-' ? -1 : 1);
            return end;
        }
    }
    char *rest;
    *value = PyOS_string_to_double(start, &rest, NULL);
    return rest == end && isfinite(*value) ? end : NULL;
}

INLINE const char *skip_padding(const char *at, int separator) {
    while (*at == ' ' || (*at == '\t' && separator != '\t')) at++;
    return at;
}

/* Returns how many numbers were stored, or -1. The text ends with a zero byte. */
static Py_ssize_t parse_rows(const char *at, const char *stop, int separator, Py_ssize_t width,
                             double *values) {
    Py_ssize_t count = 0;
    for (; (at = skip_padding(at, separator)) < stop; at++) {
        if (*at == '\n') continue;
        for (Py_ssize_t j = 1; j <= width; j++) {
            const char *end = parse_number(at, &values[count++]);
            if (!end) return -1;
            at = skip_padding(end, separator);
            if (j == width) break;
            if (separator == ' ' ? at == end : *at != separator) return -1;
            if (separator != ' ') at = skip_padding(at + 1, separator);
        }
        if (at == stop) break;
        if (*at != '\n') return -1;
    }
    return count;
}

static PyObject *py_parse_rows(PyObject *module, PyObject *args) {
    const char *text;
    Py_ssize_t length, width;
    int separator;
    if (!PyArg_ParseTuple(args, "s#Cn", &text, &length, &separator, &width)) return NULL;
    if (separator == 0 || width < 1) return PyErr_Format(PyExc_ValueError, "impossible layout");
    /* A number and what follows it take at least two characters. */
    double *values = PyMem_Malloc((length / 2 + 1) * sizeof *values);
    if (!values) return PyErr_NoMemory();
    const Py_ssize_t count = parse_rows(text, text + length, separator, width, values);
    PyObject *result = count < 0 ? PyErr_Format(PyExc_ValueError, "not rows of plain numbers")
                                 : PyBytes_FromStringAndSize((char *)values, count * sizeof *values);
    PyMem_Free(values);
    return result;
}
