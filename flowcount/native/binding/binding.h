/* The extension module: argument checks and lifetimes only. _core.pyi documents what it offers.
 *
 * Python owns every sketch, as an array of cells; C borrows them through the buffer protocol.
 */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "../exports/captured.h"
#include "../files/filter.h"
#include "../live/datagrams.h"
#include "../sketch/tally.h"

#include <stdlib.h>
#include <string.h>

/* From 3.12 on these objects are immortal, and the headers return them without a reference, even
 * for the limited API of 3.11. There they are not immortal, and would be freed in the end. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#undef Py_RETURN_NOTIMPLEMENTED
#define Py_RETURN_NONE return Py_NewRef(Py_None)
#define Py_RETURN_TRUE return Py_NewRef(Py_True)
#define Py_RETURN_FALSE return Py_NewRef(Py_False)
#define Py_RETURN_NOTIMPLEMENTED return Py_NewRef(Py_NotImplemented)

/* From 3.13 on the headers ignore PY_SSIZE_T_CLEAN, and call functions that before 3.13 refuse a #
 * in a format. Their _SizeT twins are in every version's stable ABI. */
#ifndef Py_BuildValue
extern __typeof__(PyArg_Parse) _PyArg_Parse_SizeT;
extern __typeof__(PyArg_ParseTuple) _PyArg_ParseTuple_SizeT;
extern __typeof__(PyArg_ParseTupleAndKeywords) _PyArg_ParseTupleAndKeywords_SizeT;
extern __typeof__(Py_BuildValue) _Py_BuildValue_SizeT;
extern __typeof__(PyObject_CallFunction) _PyObject_CallFunction_SizeT;
extern __typeof__(PyObject_CallMethod) _PyObject_CallMethod_SizeT;
#define PyArg_Parse _PyArg_Parse_SizeT
#define PyArg_ParseTuple _PyArg_ParseTuple_SizeT
#define PyArg_ParseTupleAndKeywords _PyArg_ParseTupleAndKeywords_SizeT
#define Py_BuildValue _Py_BuildValue_SizeT
#define PyObject_CallFunction _PyObject_CallFunction_SizeT
#define PyObject_CallMethod _PyObject_CallMethod_SizeT
#endif

/* Released when it goes out of scope. */
#define BORROWED(name) Py_buffer name __attribute__((cleanup(PyBuffer_Release))) = {0}

typedef struct {
    PyObject_HEAD
    struct fc_tally tally;
    Py_buffer sketches[FC_KEYS], answers[FC_KEYS], where;
    PyObject *step; /* the Tally that tally.step lies in */
} Tally;

typedef struct {
    PyObject_HEAD
    struct fc_decoder decoder; /* owns a reference to the Tally of each outlet */
    struct fc_captured *captured;
    struct fc_turns turns;
    PyObject *open;
    Py_buffer allowed;
} Decoder;

extern PyTypeObject *tally_type, *decoder_type;
extern PyType_Spec tally_spec, reader_spec, ring_spec, decoder_spec;
extern PyMethodDef sketch_functions[], pool_functions[], sample_functions[], item_functions[];

/* "O&" converters: (k, m) to a struct fc_shape; None or (address, bytes) to a struct fc_filter. */
int to_shape(PyObject *pair, void *shape);
int to_filter(PyObject *pair, void *filter);

/* The same for (shape, seed, key) to a struct fc_sample_kind. */
int to_sample_kind(PyObject *tuple, void *kind);

/* Each raises ValueError and returns false if the test fails. */
bool require(bool condition, const char *complaint);
bool require_items(const Py_buffer *buffer, size_t count, size_t item_size);
bool require_where(const Py_buffer *conditions, struct fc_where *where);

void free_instance(PyObject *self);
