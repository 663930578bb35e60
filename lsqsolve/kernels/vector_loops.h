/* The vector loops for one precision. _twins.py documents each, and does the same in NumPy.
 * Every coefficient is real, so a complex vector is a real one of twice the length. */

#define LOOP(name)                                                                           \
    HOT(TYPED(name),                                                                         \
        (void *const *vector, const double *scalar, Py_ssize_t start, Py_ssize_t stop,       \
         double *sums),                                                                      \
        (vector, scalar, start, stop, sums))

LOOP(square) {
    const REAL *x = vector[0];
    lanes sum[4] = {{0}};
    for (const int count = LANES; start + 4 * LANES <= stop; start += 4 * LANES)
        for (int j = 0; j < 4; j++) {
            lanes xi = STREAM(x + start + j * LANES);
            sum[j] += xi * xi;
        }
    EACH_GROUP(i, start, stop, lanes xi = STREAM(x + i); sum[0] += xi * xi;);
    sums[0] = total((sum[0] + sum[1]) + (sum[2] + sum[3]));
}

LOOP(dot) {
    const REAL *x = vector[0], *y = vector[1];
    const double a = scalar[0], b = scalar[1];
    lanes sum = {0};
    EACH_GROUP(i, start, stop, sum += (a * STREAM(x + i)) * (b * STREAM(y + i)););
    sums[0] = total(sum);
}

LOOP(scale) {
    REAL *y = vector[0];
    const double a = scalar[0];
    EACH_GROUP(i, start, stop, STORE(y + i, a * STREAM(y + i)););
}

LOOP(combine) {
    REAL *y = vector[0];
    const REAL *x = vector[1];
    const double b = scalar[0], a = scalar[1];
    if (b == 0) EACH_GROUP(i, start, stop, STORE(y + i, a * STREAM(x + i)););
    else EACH_GROUP(i, start, stop, STORE(y + i, b * STREAM(y + i) + a * STREAM(x + i)););
}

LOOP(advance_lsqr) {
    REAL *x = vector[0], *w = vector[1], *v = vector[2];
    const double step = scalar[0], carry = scalar[1], v_unit = scalar[2], turn = scalar[3],
                 x_scale = scalar[4];
    const int turning = turn != 1;
    lanes xx = {0}, xw = {0}, ww = {0};
    EACH_GROUP(i, start, stop, {
        lanes wi = STREAM(w + i), vi = STREAM(v + i), xi = STREAM(x + i) + step * wi;
        wi = carry * wi + v_unit * vi;
        STORE(x + i, xi);
        STORE(w + i, wi);
        if (turning) STORE(v + i, turn * vi);
        xi *= x_scale;
        xx += xi * xi, xw += xi * wi, ww += wi * wi;
    });
    sums[0] = total(xx), sums[1] = total(xw), sums[2] = total(ww);
}

LOOP(advance_lsmr) {
    REAL *x = vector[0], *w = vector[1], *h = vector[2], *v = vector[3];
    const double lag = scalar[0], step = scalar[1], carry = scalar[2], v_unit = scalar[3],
                 turn = scalar[4], x_scale = scalar[5];
    lanes xx = {0}, xw = {0}, ww = {0}, xh = {0}, wh = {0}, hh = {0};
    EACH_GROUP(i, start, stop, {
        lanes wi = STREAM(w + i), vi = STREAM(v + i), hi = lag * STREAM(h + i) + wi;
        lanes xi = STREAM(x + i) + step * hi;
        wi = carry * wi + v_unit * vi;
        STORE(x + i, xi);
        STORE(w + i, wi);
        STORE(h + i, hi);
        STORE(v + i, turn * vi);
        xi *= x_scale;
        xx += xi * xi, xw += xi * wi, ww += wi * wi;
        xh += xi * hi, wh += wi * hi, hh += hi * hi;
    });
    sums[0] = total(xx), sums[1] = total(xw), sums[2] = total(ww);
    sums[3] = total(xh), sums[4] = total(wh), sums[5] = total(hh);
}

LOOP(advance_pair) {
    REAL *x = vector[0], *w = vector[1], *v = vector[4];
    REAL *neighbour_x = vector[2], *neighbour_w = vector[3];
    const double step = scalar[0], carry = scalar[1], v_unit = scalar[4], turn = scalar[5];
    const double neighbour_step = scalar[2], neighbour_carry = scalar[3];
    const int turning = turn != 1;
    EACH_GROUP(i, start, stop, {
        lanes wi = STREAM(w + i), neighbour_wi = STREAM(neighbour_w + i), vi = STREAM(v + i);
        STORE(x + i, STREAM(x + i) + step * wi);
        STORE(w + i, carry * wi + v_unit * vi);
        STORE(neighbour_x + i, STREAM(neighbour_x + i) + neighbour_step * neighbour_wi);
        STORE(neighbour_w + i, neighbour_carry * neighbour_wi + v_unit * vi);
        if (turning) STORE(v + i, turn * vi);
    });
}

#undef LOOP
