/* The extension module: argument checks and lifetimes only. _core.pyi documents what it offers.
 *
 * Python owns every sketch, as an array of cells; C borrows them through the buffer protocol.
 */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "../files/filter.h"
#include "../sketch/tally.h"

#include <stdlib.h>
#include <string.h>

/* Released when it goes out of scope. */
#define BORROWED(name) Py_buffer name __attribute__((cleanup(PyBuffer_Release))) = {0}

typedef struct {
    PyObject_HEAD
    struct fc_tally tally;
    Py_buffer sketches[FC_KEYS];
} Tally;

extern PyTypeObject *tally_type;
extern PyType_Spec tally_spec, reader_spec, ring_spec;
extern PyMethodDef sketch_functions[], history_functions[];

/* "O&" converters: (k, m) to a struct fc_shape; None or (address, bytes) to a struct fc_filter. */
int to_shape(PyObject *pair, void *shape);
int to_filter(PyObject *pair, void *filter);

/* Each raises ValueError and returns false if the test fails. */
bool require(bool condition, const char *complaint);
bool require_items(const Py_buffer *buffer, size_t count, size_t item_size);

void free_instance(PyObject *self);
