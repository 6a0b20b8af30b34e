/* The library's items. Whatever is not of the commonest types goes to a Python function, `other`.
 */
#include "binding.h"

#include "../sketch/columns.h"

#include <arpa/inet.h>

static bool require_numbers(PyObject *object, Py_buffer *view, struct fc_column *column)
{
    if (PyObject_GetBuffer(object, view, PyBUF_RECORDS_RO) < 0)
        return false;
    const char *format = view->format ? view->format : "B";
    char order = *format && strchr("@=<>!", *format) ? *format++ : '=';
    size_t size = (size_t)view->itemsize;
    enum fc_column_kind kind = strchr("bhilqn", *format)    ? FC_COLUMN_SIGNED
                               : strchr("BHILQN?", *format) ? FC_COLUMN_UNSIGNED
                               : strchr("fd", *format)      ? FC_COLUMN_FLOAT
                                                            : FC_COLUMN_ABSENT;
    if (!require(view->ndim == 1 && kind && *format && !format[1] && size - 1 < 8,
                 "not a row of numbers"))
        return false;
    bool big_endian = order == '>' || order == '!' || (order != '<' && fc_be(16, 1) == 1);
    *column = (struct fc_column){kind, view->buf, view->strides ? view->strides[0] : view->itemsize,
                                 size, big_endian};
    return true;
}

static PyObject *add_numbers(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(cells);
    BORROWED(view);
    struct fc_shape shape;
    struct fc_column column;
    PyObject *numbers;
    u32 seed;
    size_t counted;
    if (!PyArg_ParseTuple(args, "w*O&IO", &cells, to_shape, &shape, &seed, &numbers) ||
        !require_items(&cells, fc_cells(shape), sizeof(u32)) ||
        !require_numbers(numbers, &view, &column))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    counted = fc_add_numbers(cells.buf, shape, seed, column, (size_t)(view.len / view.itemsize));
    Py_END_ALLOW_THREADS
    return PyLong_FromSize_t(counted);
}

/* False if it takes Python to hash it. */
static bool hash_usual(PyObject *item, u32 seed, u64 *hash)
{
    Py_ssize_t size;
    char *bytes;
    if (PyUnicode_CheckExact(item)) {
        const char *text = PyUnicode_AsUTF8AndSize(item, &size);
        if (text)
            return *hash = fc_hash_bytes((const u8 *)text, (size_t)size, seed), true;
        PyErr_Clear();
    } else if (PyLong_CheckExact(item)) {
        int overflow;
        *hash = fc_hash_number((u64)PyLong_AsLongLongAndOverflow(item, &overflow), seed);
        return !overflow;
    } else if (PyBytes_CheckExact(item) && !PyBytes_AsStringAndSize(item, &bytes, &size)) {
        return *hash = fc_hash_bytes((const u8 *)bytes, (size_t)size, seed), true;
    }
    return false;
}

/* False if it has no hash, or on an error. */
static bool hash_other(PyObject *item, PyObject *other, u64 *hash)
{
    PyObject *found = PyObject_CallFunctionObjArgs(other, item, NULL);
    bool has_one = found && found != Py_None;
    *hash = has_one ? PyLong_AsUnsignedLongLong(found) : 0;
    Py_XDECREF(found);
    return has_one && !PyErr_Occurred();
}

static PyObject *add_items(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(cells);
    struct fc_shape shape;
    PyObject *items, *other;
    u32 seed;
    if (!PyArg_ParseTuple(args, "w*O&IOO", &cells, to_shape, &shape, &seed, &items, &other) ||
        !require_items(&cells, fc_cells(shape), sizeof(u32)) ||
        !require(PyIter_Check(items), "not an iterator"))
        return NULL;
    for (bool more = true; more;) {
        u64 hashes[FC_BATCH], changed[FC_BATCH];
        size_t count = 0;
        for (int taken = 0; more && taken < FC_BATCH; taken++) {
            PyObject *item = PyIter_Next(items);
            bool hashed = item && (hash_usual(item, seed, &hashes[count]) ||
                                   hash_other(item, other, &hashes[count]));
            count += hashed;
            more = hashed || (item && !PyErr_Occurred());
            Py_XDECREF(item);
        }
        fc_sketch_add(cells.buf, shape, hashes, count, changed); /* those before an error too */
        more = more && !PyErr_CheckSignals();
    }
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static bool pack_address(PyObject *item, PyObject *other, struct fc_packed_address *packed)
{
    Py_ssize_t size = 0;
    const char *text = PyUnicode_CheckExact(item) ? PyUnicode_AsUTF8AndSize(item, &size) : NULL;
    PyErr_Clear();
    *packed = (struct fc_packed_address){text && strchr(text, ':') ? 6 : 4, {0}};
    if (text && strlen(text) == (size_t)size &&
        inet_pton(packed->version == 4 ? AF_INET : AF_INET6, text, packed->bytes) == 1)
        return true;
    PyObject *found = PyObject_CallFunctionObjArgs(other, item, NULL);
    char *bytes;
    bool sound = found && !PyBytes_AsStringAndSize(found, &bytes, &size) &&
                 require(size <= 16, "not an address");
    if (sound) {
        *packed = (struct fc_packed_address){size == 16 ? 6 : size ? 4 : 0, {0}};
        memcpy(packed->bytes, bytes, (size_t)size);
    }
    Py_XDECREF(found);
    return sound;
}

static PyObject *pack_addresses(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *items, *other;
    if (!PyArg_ParseTuple(args, "O!O", &PyTuple_Type, &items, &other))
        return NULL;
    Py_ssize_t count = PyTuple_Size(items);
    PyObject *rows =
        PyBytes_FromStringAndSize(NULL, count * (Py_ssize_t)sizeof(struct fc_packed_address));
    for (Py_ssize_t i = 0; rows && i < count; i++)
        if (!pack_address(PyTuple_GetItem(items, i), other,
                          (struct fc_packed_address *)PyBytes_AsString(rows) + i))
            Py_CLEAR(rows);
    return rows;
}

static bool require_column(PyObject *given, bool of_addresses, size_t rows, Py_buffer *view,
                           struct fc_column *column)
{
    *column = (struct fc_column){0};
    if (given == Py_None)
        return true;
    if (!of_addresses || !PyBytes_CheckExact(given))
        return require_numbers(given, view, column) &&
               require((size_t)view->len == rows * column->size, "a column of the wrong length");
    *column = (struct fc_column){FC_COLUMN_ADDRESSES, .first = (const u8 *)PyBytes_AsString(given)};
    return require((size_t)PyBytes_Size(given) == rows * sizeof(struct fc_packed_address),
                   "a column of the wrong length");
}

static PyObject *add_flow_rows(PyObject *Py_UNUSED(module), PyObject *args)
{
    Tally *tally;
    PyObject *given[FC_FLOW_COLUMNS];
    Py_buffer views[FC_FLOW_COLUMNS] = {0};
    struct fc_column columns[FC_FLOW_COLUMNS];
    Py_ssize_t rows;
    size_t counted = 0;
    bool sound = PyArg_ParseTuple(args, "O!nOOOOO", tally_type, &tally, &rows, given, given + 1,
                                  given + 2, given + 3, given + 4);
    for (int i = 0; sound && i < FC_FLOW_COLUMNS; i++)
        sound = require_column(given[i], i <= FC_DST_COLUMN, (size_t)rows, &views[i], &columns[i]);
    if (sound) {
        Py_BEGIN_ALLOW_THREADS
        counted = fc_add_flow_rows(&tally->tally, columns, (size_t)rows);
        Py_END_ALLOW_THREADS
    }
    for (int i = 0; i < FC_FLOW_COLUMNS; i++)
        PyBuffer_Release(&views[i]);
    return sound ? PyLong_FromSize_t(counted) : NULL;
}

PyMethodDef item_functions[] = {
    {"add_numbers", add_numbers, METH_VARARGS, NULL},
    {"add_items", add_items, METH_VARARGS, NULL},
    {"pack_addresses", pack_addresses, METH_VARARGS, NULL},
    {"add_flow_rows", add_flow_rows, METH_VARARGS, NULL},
    {0},
};
