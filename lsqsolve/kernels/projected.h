/* The damped bidiagonal least-squares problem, in O(k). _twins.solve_projected documents it. */

static inline double length2(double a, double b) {
    double square = a * a + b * b; /* no overflow: both are scaled to about 1 or less */
    return square > 1e-280 ? sqrt(square) : hypot(a, b);
}

/* Rotations reduce the problem to R y = f. */
typedef struct {
    double y_norm;
    double mean; /* of the singular values: |y| / |R^-T y|, the slope for Newton's method */
    double fit;   /* |f| */
    double rho_bar, phi_bar, psi_norm; /* as LSQR has them after k iterations */
    double a_norm, a_cond;             /* |R| and |R| |R^-1|, in the Frobenius norm */
    double r_norm;                     /* |e1 - B y| */
    double w_norm;                     /* of LSQR's next direction */
} projected_solution;

/* What undoes the two rotations of one column: see residual_norm. */
typedef struct {
    double c, carry, inflow;
} undoing;

enum { WORK_PER_COLUMN = 3 + sizeof(undoing) / sizeof(double) };

/* The rotated residual is (0, phi_bar, psi). Rotating it back cancels nothing, whereas taking
 * (damp |y|)^2 from its square would. */
static double residual_norm(const undoing *undo, Py_ssize_t k, double phi_bar) {
    double square = 0;
    for (Py_ssize_t i = k - 1; i >= 0; i--) {
        square += (undo[i].c * phi_bar) * (undo[i].c * phi_bar);
        phi_bar = undo[i].carry * phi_bar + undo[i].inflow;
    }
    return sqrt(square + phi_bar * phi_bar);
}

static projected_solution solve_projected(const double *entries, Py_ssize_t k, double damp,
                                          double *work) {
    double size = damp;
    for (Py_ssize_t i = 0; i <= 2 * k; i++) size = entries[i] > size ? entries[i] : size;
    const double unit = 1 / size, shift = damp * unit;
    double *over_rho = work, *theta = work + k, *y = work + 2 * k;
    undoing *undo = (undoing *)(work + 3 * k);

    double rho_bar = entries[0] * unit, phi_bar = 1, w_square = 1;
    double psi_square = 0, a_square = 0, d_square = 0;
    for (Py_ssize_t i = 0; i < k; i++) {
        double beta = entries[2 * i + 1] * unit, alpha = entries[2 * i + 2] * unit;
        double rho_hat = length2(rho_bar, shift), rho = length2(rho_hat, beta);
        double c_hat = shift > 0 ? rho_bar / rho_hat : 1, s_hat = shift > 0 ? shift / rho_hat : 0;
        double psi = shift > 0 ? s_hat * phi_bar : 0;
        phi_bar *= c_hat;
        over_rho[i] = 1 / rho;
        double c = rho_hat * over_rho[i], s = beta * over_rho[i];
        theta[i] = s * alpha, rho_bar = c * alpha;
        y[i] = c * phi_bar, phi_bar *= -s;
        undo[i] = (undoing){.c = c, .carry = -s * c_hat, .inflow = s_hat * psi};
        psi_square += psi * psi;
        a_square += rho * rho + (i ? theta[i - 1] * theta[i - 1] : 0);
        d_square += w_square * over_rho[i] * over_rho[i];
        w_square = 1 + w_square * (theta[i] * over_rho[i]) * (theta[i] * over_rho[i]);
    }

    const double first = y[0], over_first = 1 / first;
    double fit_square = 0, y_square = 0, q_square = 0, next = 0, above = 0;
    for (Py_ssize_t i = k - 1; i >= 0; i--) {
        double phi = y[i] * over_first;
        y[i] = next = (phi - theta[i] * next) * over_rho[i];
        fit_square += phi * phi, y_square += next * next;
    }
    for (Py_ssize_t i = 0; i < k; i++) {
        double q = (y[i] - above) * over_rho[i];
        above = theta[i] * q, q_square += q * q;
    }

    return (projected_solution){
        .y_norm = first * sqrt(y_square) * unit,
        .mean = sqrt(y_square / q_square) * size,
        .fit = first * sqrt(fit_square),
        .rho_bar = rho_bar * size,
        .phi_bar = phi_bar,
        .psi_norm = sqrt(psi_square),
        .a_norm = sqrt(a_square) * size,
        .a_cond = sqrt(a_square) * sqrt(d_square),
        .r_norm = residual_norm(undo, k, phi_bar),
        .w_norm = sqrt(w_square),
    };
}

static PyObject *pack_solution(projected_solution s) {
    return Py_BuildValue("dddddddddd", s.y_norm, s.mean, s.fit, s.rho_bar, s.phi_bar, s.psi_norm,
                         s.a_norm, s.a_cond, s.r_norm, s.w_norm);
}

static PyObject *py_solve_projected(PyObject *module, PyObject *args) {
    Py_buffer entries;
    Py_ssize_t k;
    double damp, *work = NULL;
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, "y*nd", &entries, &k, &damp)) return NULL;
    if (k < 1 || k > (entries.len / 8 - 1) / 2 || (uintptr_t)entries.buf % 8)
        PyErr_SetString(PyExc_ValueError, "the bidiagonal does not have k columns");
    else if (!(work = PyMem_Malloc(WORK_PER_COLUMN * k * sizeof *work)))
        PyErr_NoMemory();
    else
        result = pack_solution(solve_projected(entries.buf, k, damp, work));
    PyMem_Free(work);
    PyBuffer_Release(&entries);
    return result;
}
