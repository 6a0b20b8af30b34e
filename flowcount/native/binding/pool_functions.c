#include "binding.h"

#include "../sketch/pool.h"

/* A pool and the buffers that it borrows. */
struct lent {
    struct fc_pool pool;
    Py_buffer values, ages, counts;
};

static void release_pool(struct lent *lent)
{
    PyBuffer_Release(&lent->values);
    PyBuffer_Release(&lent->ages);
    PyBuffer_Release(&lent->counts);
    PyMem_Free(lent->pool.scratch);
}

#define POOL(name) struct lent name __attribute__((cleanup(release_pool))) = {0}

/* An "O&" converter for (values, ages, counts, shape). */
static int to_pool(PyObject *tuple, void *address)
{
    struct lent *lent = address;
    struct fc_pool *pool = &lent->pool;
    if (!require(PyTuple_Check(tuple), "a pool is a tuple") ||
        !PyArg_ParseTuple(tuple, "w*w*w*O&", &lent->values, &lent->ages, &lent->counts, to_shape,
                          &pool->shape))
        return 0;
    pool->values = lent->values.buf;
    pool->ages = lent->ages.buf;
    pool->counts = lent->counts.buf;
    pool->capacity = (size_t)lent->values.len / sizeof(u32);
    if (!(pool->scratch = PyMem_Calloc(pool->shape.k, sizeof(u16))))
        return PyErr_NoMemory() != NULL;
    return require_items(&lent->values, pool->capacity, sizeof(u32)) &&
           require_items(&lent->ages, pool->capacity, sizeof(u16)) &&
           require_items(&lent->counts, fc_buckets(pool->shape), sizeof(u32)) &&
           require(fc_pool_size(pool) <= pool->capacity, "more entries than room");
}

static PyObject *advance(PyObject *Py_UNUSED(module), PyObject *args)
{
    POOL(lent);
    BORROWED(step);
    struct fc_pool *pool = &lent.pool;
    unsigned short elapsed, horizon;
    if (!PyArg_ParseTuple(args, "O&z*HH", to_pool, &lent, &step, &elapsed, &horizon))
        return NULL;
    size_t cells = fc_cells(pool->shape);
    if (step.buf && !(require_items(&step, cells, sizeof(u32)) &&
                      require(fc_pool_size(pool) + cells <= pool->capacity, "no room")))
        return NULL;
    fc_pool_advance(pool, step.buf, elapsed, horizon);
    Py_RETURN_NONE;
}

static PyObject *fit(PyObject *Py_UNUSED(module), PyObject *args)
{
    POOL(lent);
    Py_ssize_t limit;
    unsigned long long now;
    unsigned level;
    if (!PyArg_ParseTuple(args, "O&nKI", to_pool, &lent, &limit, &now, &level) ||
        !require(level <= FC_COARSEST, "no such level"))
        return NULL;
    return PyBool_FromLong(fc_pool_fit(&lent.pool, (size_t)limit, now, level));
}

static PyObject *fold(PyObject *Py_UNUSED(module), PyObject *args)
{
    POOL(lent);
    struct fc_shape shape, *old = &lent.pool.shape;
    if (!PyArg_ParseTuple(args, "O&O&", to_pool, &lent, to_shape, &shape) ||
        !require(shape.k <= old->k && shape.bucket_bits <= old->bucket_bits,
                 "a sketch cannot grow"))
        return NULL;
    fc_pool_fold(&lent.pool, shape);
    Py_RETURN_NONE;
}

static PyObject *window(PyObject *Py_UNUSED(module), PyObject *args)
{
    POOL(lent);
    BORROWED(cells);
    unsigned short steps;
    if (!PyArg_ParseTuple(args, "O&Hw*", to_pool, &lent, &steps, &cells) ||
        !require_items(&cells, fc_cells(lent.pool.shape), sizeof(u32)))
        return NULL;
    return PyLong_FromUnsignedLong(fc_pool_window(&lent.pool, steps, cells.buf));
}

static PyObject *is_sorted(PyObject *Py_UNUSED(module), PyObject *tuple)
{
    POOL(lent);
    return to_pool(tuple, &lent) ? PyBool_FromLong(fc_pool_is_sorted(&lent.pool)) : NULL;
}

PyMethodDef pool_functions[] = {
    {"pool_advance", advance, METH_VARARGS, NULL}, {"pool_fit", fit, METH_VARARGS, NULL},
    {"pool_fold", fold, METH_VARARGS, NULL},       {"pool_window", window, METH_VARARGS, NULL},
    {"pool_is_sorted", is_sorted, METH_O, NULL},   {0},
};
