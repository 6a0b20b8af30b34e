#include "binding.h"

static bool require_sketch(const Py_buffer *cells, struct fc_shape shape)
{
    return require_items(cells, fc_cells(shape), sizeof(u32));
}

static PyObject *add_hash(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(cells);
    struct fc_shape shape;
    unsigned long long hash;
    if (!PyArg_ParseTuple(args, "w*O&K", &cells, to_shape, &shape, &hash) ||
        !require_sketch(&cells, shape))
        return NULL;
    fc_sketch_add(cells.buf, shape, &(u64){hash}, 1, &(u64){0});
    Py_RETURN_NONE;
}

static PyObject *merge(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(into);
    BORROWED(from);
    struct fc_shape shape, from_shape;
    if (!PyArg_ParseTuple(args, "w*O&y*O&", &into, to_shape, &shape, &from, to_shape,
                          &from_shape) ||
        !require_sketch(&into, shape) || !require_sketch(&from, from_shape) ||
        !require(shape.k <= from_shape.k && shape.bucket_bits <= from_shape.bucket_bits,
                 "a sketch cannot grow"))
        return NULL;
    fc_sketch_merge(into.buf, shape, from.buf, from_shape);
    Py_RETURN_NONE;
}

static PyObject *summarize(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(cells);
    struct fc_shape shape;
    if (!PyArg_ParseTuple(args, "y*O&", &cells, to_shape, &shape) || !require_sketch(&cells, shape))
        return NULL;
    struct fc_summary summary = fc_sketch_summary(cells.buf, shape);
    return Py_BuildValue("KKK", summary.stored, summary.full_buckets, summary.kth_sum);
}

static PyObject *overlap(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(a);
    BORROWED(b);
    struct fc_shape shape;
    if (!PyArg_ParseTuple(args, "y*y*O&", &a, &b, to_shape, &shape) || !require_sketch(&a, shape) ||
        !require_sketch(&b, shape))
        return NULL;
    struct fc_overlap found = fc_sketch_overlap(a.buf, b.buf, shape);
    return Py_BuildValue("KKK", found.both, found.only_a, found.only_b);
}

static PyObject *is_sorted(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(cells);
    struct fc_shape shape;
    if (!PyArg_ParseTuple(args, "y*O&", &cells, to_shape, &shape) || !require_sketch(&cells, shape))
        return NULL;
    return PyBool_FromLong(fc_sketch_is_sorted(cells.buf, shape));
}

PyMethodDef sketch_functions[] = {
    {"add_hash", add_hash, METH_VARARGS, NULL},   {"merge", merge, METH_VARARGS, NULL},
    {"summarize", summarize, METH_VARARGS, NULL}, {"overlap", overlap, METH_VARARGS, NULL},
    {"is_sorted", is_sorted, METH_VARARGS, NULL}, {0},
};
