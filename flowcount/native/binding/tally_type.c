#include "binding.h"

#include "../files/link_types.h"
#include "../sketch/batch.h"

static void tally_dealloc(Tally *self)
{
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        PyBuffer_Release(&self->sketches[key]);
    free_instance((PyObject *)self);
}

static PyObject *tally_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *sketches;
    struct fc_tally tally = {0};
    int decapsulate;
    if (!PyArg_ParseTuple(args, "O!O&Ip", &PyTuple_Type, &sketches, to_shape, &tally.shape,
                          &tally.seed, &decapsulate) ||
        !require(PyTuple_Size(sketches) == FC_KEYS, "a sketch or None for each key"))
        return NULL;
    Tally *self = (Tally *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    tally.decapsulate = decapsulate;
    for (enum fc_key key = 0; key < FC_KEYS; key++) {
        Py_buffer *cells = &self->sketches[key];
        PyObject *lent = PyTuple_GetItem(sketches, key);
        if (lent != Py_None && (PyObject_GetBuffer(lent, cells, PyBUF_WRITABLE) < 0 ||
                                !require_items(cells, fc_cells(tally.shape), sizeof(u32)))) {
            Py_DECREF(self);
            return NULL;
        }
        tally.cells[key] = cells->buf;
    }
    self->tally = tally;
    return (PyObject *)self;
}

static PyObject *add_packet(Tally *self, PyObject *args)
{
    BORROWED(packet);
    struct fc_link link = {0};
    if (!PyArg_ParseTuple(args, "y*I", &packet, &link.type))
        return NULL;
    struct fc_batch batch = {.tally = &self->tally};
    struct fc_cursor cursor = {packet.buf, (u32)packet.len, 0};
    u32 layer = fc_enter_link(&cursor, link);
    fc_batch_add(&batch, cursor, layer);
    fc_batch_flush(&batch);
    Py_RETURN_NONE;
}

static PyObject *add_logged(Tally *self, PyObject *args)
{
    BORROWED(entries);
    if (!PyArg_ParseTuple(args, "y*", &entries))
        return NULL;
    size_t count = (size_t)entries.len / sizeof(u64);
    if (!require_items(&entries, count, sizeof(u64)))
        return NULL;
    fc_timeline_replay(&self->tally, entries.buf, count);
    Py_RETURN_NONE;
}

static PyObject *take_packets(Tally *self, PyObject *Py_UNUSED(args))
{
    u64 *n = self->tally.packets;
    PyObject *taken = Py_BuildValue("[KKKKKK]", n[0], n[1], n[2], n[3], n[4], n[5]);
    memset(n, 0, sizeof self->tally.packets);
    return taken;
}

static PyMethodDef methods[] = {
    {"add_packet", (PyCFunction)add_packet, METH_VARARGS, NULL},
    {"add_logged", (PyCFunction)add_logged, METH_VARARGS, NULL},
    {"take_packets", (PyCFunction)take_packets, METH_NOARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, tally_new},
    {Py_tp_dealloc, tally_dealloc},
    {Py_tp_methods, methods},
    {0},
};

PyType_Spec tally_spec = {"flowcount.native._core.Tally", sizeof(Tally), 0, 0, slots};
