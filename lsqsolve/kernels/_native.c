/* The compiled loops of lsqsolve, as one translation unit. Needs GCC or Clang. */

#include <pyconfig.h>
#ifndef Py_GIL_DISABLED /* free-threaded CPython has no limited API */
#define Py_LIMITED_API 0x030B0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "lanes.h"
#include "thread_count.h"

#include "pool.h"

/* Defines py_name, which hands some constants and then Python's arguments to `call`. */
#define ENTRY_POINT(name, call, ...)                                                        \
    static PyObject *py_##name(PyObject *module, PyObject *const *args, Py_ssize_t given) { \
        return call(__VA_ARGS__, args, given);                                              \
    }

#include "block.h"
#include "decimal.h"
#include "matrix.h"
#include "projected.h"
#include "vector.h"

#include "length.h"

/* Tells threadpoolctl that this library is ours. */
__attribute__((visibility("default"))) void lsqsolve_kernels(void) {}

#define FAST_METHOD(name, ...) {#name, (PyCFunction)(void (*)(void))py_##name, METH_FASTCALL, NULL},
#define FAST_METHODS(name, ...) FAST_METHOD(name##_f64, ) FAST_METHOD(name##_f32, )

static PyMethodDef methods[] = {
    VECTOR_KERNELS(FAST_METHODS)
    LENGTH_KERNELS(FAST_METHODS)
    BLOCK_KERNELS(FAST_METHODS)
    MATRIX_KERNELS(FAST_METHOD)
    {"plan_matrix", (PyCFunction)(void (*)(void))py_plan_matrix, METH_VARARGS | METH_KEYWORDS,
     NULL},
    {"add_column_squares", py_add_column_squares, METH_VARARGS, NULL},
    {"parse_rows", py_parse_rows, METH_VARARGS, NULL},
    {"solve_projected", py_solve_projected, METH_VARARGS, NULL},
    {"thread_count", py_thread_count, METH_NOARGS, NULL},
    {"set_thread_count", py_set_thread_count, METH_VARARGS, NULL},
    {"set_cpu_quota", py_set_cpu_quota, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED /* the pool guards itself, and a plan belongs to one solve */
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native",
                                    .m_methods = methods, .m_slots = slots};

PyMODINIT_FUNC PyInit__native(void) {
    prepare_pool();
    return PyModuleDef_Init(&module);
}
