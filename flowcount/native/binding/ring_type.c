#include "binding.h"

#include "../live/ring.h"

#include <errno.h>

typedef struct {
    PyObject_HEAD
    struct fc_ring ring;
    Py_buffer blocks;
    PyObject *arguments; /* keeps the tallies alive */
} Ring;

static void ring_dealloc(Ring *self)
{
    PyBuffer_Release(&self->blocks);
    Py_XDECREF(self->arguments);
    free_instance((PyObject *)self);
}

static PyObject *ring_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Ring *self = (Ring *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    struct fc_ring *ring = &self->ring;
    Tally *in, *out;
    int ethernet, ignore_outgoing;
    if (!PyArg_ParseTuple(args, "iw*IO!O!pp", &ring->socket, &self->blocks, &ring->block_size,
                          tally_type, &in, tally_type, &out, &ethernet, &ignore_outgoing) ||
        !require(ring->block_size >= 4096, "a block is at least a page")) {
        Py_DECREF(self);
        return NULL;
    }
    ring->blocks = self->blocks.buf;
    ring->block_count = (u32)((size_t)self->blocks.len / ring->block_size);
    ring->ethernet = ethernet;
    ring->ignore_outgoing = ignore_outgoing;
    ring->in.tally = &in->tally;
    ring->out.tally = &out->tally;
    self->arguments = Py_NewRef(args);
    return (PyObject *)self;
}

static PyObject *pump(Ring *self, PyObject *args)
{
    int stop, error;
    if (!PyArg_ParseTuple(args, "i", &stop))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    error = fc_ring_pump(&self->ring, stop);
    Py_END_ALLOW_THREADS
    if (!error)
        Py_RETURN_NONE;
    errno = error;
    return PyErr_SetFromErrno(PyExc_OSError);
}

static PyMethodDef methods[] = {{"pump", (PyCFunction)pump, METH_VARARGS, NULL}, {0}};

static PyType_Slot slots[] = {
    {Py_tp_new, ring_new},
    {Py_tp_dealloc, ring_dealloc},
    {Py_tp_methods, methods},
    {0},
};

PyType_Spec ring_spec = {"flowcount.native._core.Ring", sizeof(Ring), 0, 0, slots};
