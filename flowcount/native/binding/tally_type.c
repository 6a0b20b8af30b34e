#include "binding.h"

#include "../files/frames.h"

static void tally_dealloc(Tally *self)
{
    for (enum fc_key key = 0; key < FC_KEYS; key++) {
        PyBuffer_Release(&self->sketches[key]);
        PyBuffer_Release(&self->answers[key]);
    }
    PyBuffer_Release(&self->where);
    Py_XDECREF(self->step);
    fc_tally_free(&self->tally);
    free_instance((PyObject *)self);
}

/* `lent` has a sketch of that shape, or None, for each key. */
static bool borrow(PyObject *lent, struct fc_shape shape, Py_buffer *buffers, u32 **cells)
{
    if (!require(PyTuple_Size(lent) == FC_KEYS, "a sketch or None for each key"))
        return false;
    for (enum fc_key key = 0; key < FC_KEYS; key++) {
        PyObject *sketch = PyTuple_GetItem(lent, key);
        if (sketch != Py_None && (PyObject_GetBuffer(sketch, &buffers[key], PyBUF_WRITABLE) < 0 ||
                                  !require_items(&buffers[key], fc_cells(shape), sizeof(u32))))
            return false;
        cells[key] = buffers[key].buf;
    }
    return true;
}

static PyObject *tally_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *sketches;
    struct fc_tally tally = {0};
    BORROWED(tunnelling);
    if (!PyArg_ParseTuple(args, "O!O&I|y*", &PyTuple_Type, &sketches, to_shape, &tally.shape,
                          &tally.seed, &tunnelling) ||
        !require(!tunnelling.buf || tunnelling.len == sizeof tally.tunnelling,
                 "not a struct fc_tunnelling"))
        return NULL;
    Tally *self = (Tally *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    if (tunnelling.buf)
        memcpy(&tally.tunnelling, tunnelling.buf, sizeof tally.tunnelling);
    if (!borrow(sketches, tally.shape, self->sketches, tally.cells)) {
        Py_DECREF(self);
        return NULL;
    }
    self->tally = tally;
    if (fc_tally_init(&self->tally))
        return (PyObject *)self;
    Py_DECREF(self);
    return PyErr_NoMemory();
}

static PyObject *sample(Tally *self, PyObject *args)
{
    struct fc_sampling *sampling = &self->tally.sampling;
    PyObject *kinds, *answers;
    if (!require(!self->where.obj, "it samples already") ||
        !PyArg_ParseTuple(args, "O!y*O!O&", &PyTuple_Type, &kinds, &self->where, &PyTuple_Type,
                          &answers, to_shape, &sampling->answer_shape) ||
        !require_where(&self->where, &sampling->where) ||
        !borrow(answers, sampling->answer_shape, self->answers, sampling->answers))
        return NULL;
    for (Py_ssize_t i = 0; i < PyTuple_Size(kinds); i++) {
        struct fc_sample_kind kind;
        if (!to_sample_kind(PyTuple_GetItem(kinds, i), &kind) ||
            !require(!sampling->collectors[kind.key].limits, "a key is sampled twice"))
            return NULL;
        if (!fc_tally_sample(&self->tally, kind))
            return PyErr_NoMemory();
    }
    Py_RETURN_NONE;
}

static PyObject *also_sample_into(Tally *self, PyObject *args)
{
    Tally *step;
    if (!PyArg_ParseTuple(args, "O!", tally_type, &step) ||
        !require(!self->step && !step->step && step != self, "it has a step already") ||
        !require(step->tally.seed == self->tally.seed, "another seed"))
        return NULL;
    self->step = Py_NewRef((PyObject *)step);
    self->tally.step = &step->tally;
    self->tally.flags_mask |= step->tally.flags_mask;
    Py_RETURN_NONE;
}

static PyObject *take_sample(Tally *self, PyObject *args)
{
    unsigned key;
    struct fc_collector *collectors = self->tally.sampling.collectors;
    if (!PyArg_ParseTuple(args, "I", &key) ||
        !require(key < FC_KEYS && collectors[key].buckets, "that key is not sampled"))
        return NULL;
    PyObject *entries =
        PyBytes_FromStringAndSize(NULL, (Py_ssize_t)fc_collector_take(&collectors[key], NULL));
    if (entries)
        fc_collector_take(&collectors[key], (u8 *)PyBytes_AsString(entries));
    return entries;
}

static PyObject *add_packet(Tally *self, PyObject *args)
{
    BORROWED(packet);
    struct fc_link link = {0};
    if (!PyArg_ParseTuple(args, "y*I", &packet, &link.type))
        return NULL;
    struct fc_batch batch = {.tally = &self->tally};
    fc_count_frame(&batch, (struct fc_cursor){packet.buf, (u32)packet.len, 0}, link);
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

static PyObject *packets(Tally *self, PyObject *Py_UNUSED(args))
{
    u64 *n = self->tally.packets;
    return Py_BuildValue("[KKKKKK]", n[0], n[1], n[2], n[3], n[4], n[5]);
}

static PyObject *take_packets(Tally *self, PyObject *Py_UNUSED(args))
{
    PyObject *taken = packets(self, NULL);
    memset(self->tally.packets, 0, sizeof self->tally.packets);
    fc_tally_renew(&self->tally);
    return taken;
}

static PyObject *take_clues(Tally *self, PyObject *Py_UNUSED(args))
{
    u64 *clues = self->tally.clues;
    PyObject *taken = PyList_New(0);
    for (u32 clue = 0; taken && clues && clue < FC_CLUES; clue++) {
        if (!clues[clue])
            continue;
        PyObject *pair = Py_BuildValue("IK", clue, clues[clue]);
        if (!pair || PyList_Append(taken, pair) < 0)
            Py_CLEAR(taken);
        Py_XDECREF(pair);
    }
    free(clues);
    self->tally.clues = NULL;
    return taken;
}

static PyObject *drain_logged(Tally *self, PyObject *Py_UNUSED(args))
{
    struct fc_summary summaries[FC_KEYS];
    fc_tally_drain(&self->tally, summaries);
    return PyBytes_FromStringAndSize((const char *)summaries, sizeof summaries);
}

static PyMethodDef methods[] = {
    {"sample", (PyCFunction)sample, METH_VARARGS, NULL},
    {"also_sample_into", (PyCFunction)also_sample_into, METH_VARARGS, NULL},
    {"take_sample", (PyCFunction)take_sample, METH_VARARGS, NULL},
    {"add_packet", (PyCFunction)add_packet, METH_VARARGS, NULL},
    {"add_logged", (PyCFunction)add_logged, METH_VARARGS, NULL},
    {"drain_logged", (PyCFunction)drain_logged, METH_NOARGS, NULL},
    {"take_clues", (PyCFunction)take_clues, METH_NOARGS, NULL},
    {"packets", (PyCFunction)packets, METH_NOARGS, NULL},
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
