#include "binding.h"

#include "../sketch/history.h"

/* A history and the buffers that it borrows. */
struct pool {
    struct fc_history history;
    Py_buffer values, ages, counts;
};

static void release_pool(struct pool *pool)
{
    PyBuffer_Release(&pool->values);
    PyBuffer_Release(&pool->ages);
    PyBuffer_Release(&pool->counts);
    PyMem_Free(pool->history.scratch);
}

#define POOL(name) struct pool name __attribute__((cleanup(release_pool))) = {0}

/* An "O&" converter for (values, ages, counts, shape). */
static int to_pool(PyObject *tuple, void *address)
{
    struct pool *pool = address;
    struct fc_history *history = &pool->history;
    if (!require(PyTuple_Check(tuple), "a pool is a tuple") ||
        !PyArg_ParseTuple(tuple, "w*w*w*O&", &pool->values, &pool->ages, &pool->counts, to_shape,
                          &history->shape))
        return 0;
    history->values = pool->values.buf;
    history->ages = pool->ages.buf;
    history->counts = pool->counts.buf;
    history->capacity = (size_t)pool->values.len / sizeof(u32);
    if (!(history->scratch = PyMem_Calloc(history->shape.k, sizeof(u16))))
        return PyErr_NoMemory() != NULL;
    return require_items(&pool->values, history->capacity, sizeof(u32)) &&
           require_items(&pool->ages, history->capacity, sizeof(u16)) &&
           require_items(&pool->counts, fc_buckets(history->shape), sizeof(u32)) &&
           require(fc_history_size(history) <= history->capacity, "more entries than room");
}

static PyObject *advance(PyObject *Py_UNUSED(module), PyObject *args)
{
    POOL(pool);
    BORROWED(step);
    struct fc_history *history = &pool.history;
    unsigned short elapsed, horizon;
    if (!PyArg_ParseTuple(args, "O&z*HH", to_pool, &pool, &step, &elapsed, &horizon))
        return NULL;
    size_t cells = fc_cells(history->shape);
    if (step.buf && !(require_items(&step, cells, sizeof(u32)) &&
                      require(fc_history_size(history) + cells <= history->capacity, "no room")))
        return NULL;
    fc_history_advance(history, step.buf, elapsed, horizon);
    Py_RETURN_NONE;
}

static PyObject *fit(PyObject *Py_UNUSED(module), PyObject *args)
{
    POOL(pool);
    Py_ssize_t limit;
    unsigned long long now;
    if (!PyArg_ParseTuple(args, "O&nK", to_pool, &pool, &limit, &now))
        return NULL;
    return PyBool_FromLong(fc_history_fit(&pool.history, (size_t)limit, now));
}

static PyObject *fold(PyObject *Py_UNUSED(module), PyObject *args)
{
    POOL(pool);
    struct fc_shape shape, *old = &pool.history.shape;
    if (!PyArg_ParseTuple(args, "O&O&", to_pool, &pool, to_shape, &shape) ||
        !require(shape.k <= old->k && shape.bucket_bits <= old->bucket_bits,
                 "a sketch cannot grow"))
        return NULL;
    fc_history_fold(&pool.history, shape);
    Py_RETURN_NONE;
}

static PyObject *window(PyObject *Py_UNUSED(module), PyObject *args)
{
    POOL(pool);
    BORROWED(cells);
    unsigned short steps;
    if (!PyArg_ParseTuple(args, "O&Hw*", to_pool, &pool, &steps, &cells) ||
        !require_items(&cells, fc_cells(pool.history.shape), sizeof(u32)))
        return NULL;
    return PyLong_FromUnsignedLong(fc_history_window(&pool.history, steps, cells.buf));
}

static PyObject *is_sorted(PyObject *Py_UNUSED(module), PyObject *tuple)
{
    POOL(pool);
    return to_pool(tuple, &pool) ? PyBool_FromLong(fc_history_is_sorted(&pool.history)) : NULL;
}

PyMethodDef history_functions[] = {
    {"history_advance", advance, METH_VARARGS, NULL},
    {"history_fit", fit, METH_VARARGS, NULL},
    {"history_fold", fold, METH_VARARGS, NULL},
    {"history_window", window, METH_VARARGS, NULL},
    {"history_is_sorted", is_sorted, METH_O, NULL},
    {0},
};
