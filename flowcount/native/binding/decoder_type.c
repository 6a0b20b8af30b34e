#include "binding.h"

#include <errno.h>

#define OWNER_OF(type, field, pointer) ((type *)(void *)((char *)(pointer)-offsetof(type, field)))

static void release(struct fc_tally *tally)
{
    if (tally)
        Py_DECREF(OWNER_OF(Tally, tally, tally));
}

static void decoder_dealloc(Decoder *self)
{
    for (u32 i = 0; i < self->decoder.exporter_count; i++)
        for (u32 outlet = 0; outlet < self->decoder.exporters[i]->outlet_count; outlet++)
            release(self->decoder.exporters[i]->outlets[outlet].tally);
    fc_decoder_free(&self->decoder);
    free(self->captured);
    PyBuffer_Release(&self->allowed);
    Py_XDECREF(self->open);
    free_instance((PyObject *)self);
}

/* Called without the GIL. */
static bool open_outlet(struct fc_decoder *decoder, struct fc_host exporter,
                        struct fc_outlet *outlet)
{
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *opened =
        PyObject_CallFunction(OWNER_OF(Decoder, decoder, decoder)->open, "y#Ii", exporter.bytes,
                              (Py_ssize_t)sizeof exporter, outlet->index, outlet->side);
    bool answered = opened;
    if (opened && PyObject_TypeCheck(opened, tally_type))
        outlet->tally = &((Tally *)opened)->tally;
    else
        Py_XDECREF(opened);
    PyErr_Clear();
    PyGILState_Release(state);
    return answered;
}

static PyObject *decoder_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Decoder *self = (Decoder *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    struct fc_decoder *decoder = &self->decoder;
    BORROWED(tunnelling);
    PyObject *open;
    int by_interface;
    if (!PyArg_ParseTuple(args, "OIy*y*p", &open, &decoder->max_exporters, &tunnelling,
                          &self->allowed, &by_interface) ||
        !require(tunnelling.len == sizeof decoder->tunnelling, "not a struct fc_tunnelling")) {
        Py_DECREF(self);
        return NULL;
    }
    memcpy(&decoder->tunnelling, tunnelling.buf, sizeof decoder->tunnelling);
    decoder->by_interface = by_interface;
    decoder->allowed = self->allowed.buf;
    decoder->allowed_count = (size_t)self->allowed.len / sizeof *decoder->allowed;
    decoder->open = open_outlet;
    self->open = Py_NewRef(open);
    self->turns = (struct fc_turns){PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
    return (PyObject *)self;
}

/* The pump may need the GIL to end its turn. */
static void take_turn(Decoder *self)
{
    Py_BEGIN_ALLOW_THREADS
    fc_take_turn(&self->turns);
    Py_END_ALLOW_THREADS
}

static int to_host(PyObject *bytes, void *host)
{
    if (!require(PyBytes_Check(bytes) && PyBytes_Size(bytes) == sizeof(struct fc_host),
                 "a host is 16 bytes"))
        return 0;
    memcpy(host, PyBytes_AsString(bytes), sizeof(struct fc_host));
    return 1;
}

static PyObject *decode(Decoder *self, PyObject *args)
{
    BORROWED(bytes);
    struct fc_datagram datagram;
    if (!PyArg_ParseTuple(args, "O&Hy*", to_host, &datagram.sender, &datagram.port, &bytes))
        return NULL;
    datagram.bytes = (struct fc_wire){bytes.buf, datagram.size = (size_t)bytes.len, false};
    struct fc_batch batch = {0};
    take_turn(self);
    fc_decode(&self->decoder, &batch, &datagram);
    fc_batch_flush(&batch);
    fc_end_turn(&self->turns);
    Py_RETURN_NONE;
}

static PyObject *pump(Decoder *self, PyObject *args)
{
    struct fc_receiver receiver = {.decoder = &self->decoder, .turns = &self->turns};
    BORROWED(sockets);
    int stop, error;
    if (!PyArg_ParseTuple(args, "y*iI", &sockets, &stop, &receiver.nap_microseconds) ||
        !require((size_t)sockets.len <= sizeof receiver.sockets, "too many sockets"))
        return NULL;
    memcpy(receiver.sockets, sockets.buf, (size_t)sockets.len);
    receiver.socket_count = (size_t)sockets.len / sizeof *receiver.sockets;
    Py_BEGIN_ALLOW_THREADS
    error = fc_receiver_pump(&receiver, stop);
    Py_END_ALLOW_THREADS
    if (!error)
        Py_RETURN_NONE;
    errno = error;
    return PyErr_SetFromErrno(PyExc_OSError);
}

static PyObject *replace_tally(Decoder *self, PyObject *args)
{
    Tally *old, *fresh;
    struct fc_host host;
    if (!PyArg_ParseTuple(args, "O&O!O!", to_host, &host, tally_type, &old, tally_type, &fresh))
        return NULL;
    take_turn(self);
    struct fc_exporter *exporter = fc_exporter_at(&self->decoder, host, false);
    for (u32 i = 0; exporter && i < exporter->outlet_count; i++) {
        if (exporter->outlets[i].tally == &old->tally) {
            exporter->outlets[i].tally = &((Tally *)Py_NewRef((PyObject *)fresh))->tally;
            Py_DECREF(old);
        }
    }
    fc_end_turn(&self->turns);
    Py_RETURN_NONE;
}

/* It takes `item`'s reference, and on failure clears the list. */
static void append(PyObject **list, PyObject *item)
{
    if (*list && (!item || PyList_Append(*list, item) < 0))
        Py_CLEAR(*list);
    Py_XDECREF(item);
}

static PyObject *taken_heard(const struct fc_host *host, struct fc_heard *heard)
{
    PyObject *pair =
        Py_BuildValue("y#y#", host ? (const void *)host : "", (Py_ssize_t)(host ? sizeof *host : 0),
                      heard, (Py_ssize_t)sizeof *heard);
    *heard = (struct fc_heard){0};
    return pair;
}

static PyObject *take_heard(Decoder *self, PyObject *Py_UNUSED(args))
{
    struct fc_decoder *decoder = &self->decoder;
    PyObject *list = PyList_New(0);
    take_turn(self);
    if (self->captured)
        fc_captured_end(decoder, self->captured);
    append(&list, taken_heard(NULL, &decoder->strays));
    for (u32 i = 0; list && i < decoder->exporter_count; i++)
        append(&list, taken_heard(&decoder->exporters[i]->host, &decoder->exporters[i]->heard));
    fc_end_turn(&self->turns);
    return list;
}

static PyObject *templates(Decoder *self, PyObject *args)
{
    struct fc_host host;
    if (!PyArg_ParseTuple(args, "O&", to_host, &host))
        return NULL;
    PyObject *list = PyList_New(0);
    take_turn(self);
    const struct fc_exporter *exporter = fc_exporter_at(&self->decoder, host, false);
    for (u32 i = 0; list && exporter && i < exporter->templates.count; i++) {
        const struct fc_template *each = exporter->templates.held[i];
        if (fc_template_is_stale(each))
            continue;
        append(&list,
               Py_BuildValue("K(HIHNy#)", each->defined, each->scope.version, each->scope.domain,
                             each->scope.port, PyBool_FromLong(each->options), each->definition,
                             (Py_ssize_t)each->size));
    }
    fc_end_turn(&self->turns);
    return list;
}

static PyObject *last_stray(Decoder *self, PyObject *Py_UNUSED(args))
{
    take_turn(self);
    struct fc_host host = self->decoder.last_stray;
    fc_end_turn(&self->turns);
    return PyBytes_FromStringAndSize((const char *)host.bytes, sizeof host);
}

static PyObject *admit(Decoder *self, PyObject *args)
{
    struct fc_host host;
    if (!PyArg_ParseTuple(args, "O&", to_host, &host))
        return NULL;
    take_turn(self);
    bool admitted = fc_exporter_at(&self->decoder, host, true);
    fc_end_turn(&self->turns);
    return PyBool_FromLong(admitted);
}

static PyObject *define(Decoder *self, PyObject *args)
{
    struct fc_host host;
    struct fc_scope scope;
    int options;
    BORROWED(definition);
    if (!PyArg_ParseTuple(args, "O&HIHpy*", to_host, &host, &scope.version, &scope.domain,
                          &scope.port, &options, &definition))
        return NULL;
    take_turn(self);
    struct fc_exporter *exporter = fc_exporter_at(&self->decoder, host, false);
    if (exporter)
        fc_templates_define(&exporter->templates, scope, NULL, options,
                            &(struct fc_wire){definition.buf, (size_t)definition.len, false});
    fc_end_turn(&self->turns);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"decode", (PyCFunction)decode, METH_VARARGS, NULL},
    {"pump", (PyCFunction)pump, METH_VARARGS, NULL},
    {"replace_tally", (PyCFunction)replace_tally, METH_VARARGS, NULL},
    {"take_heard", (PyCFunction)take_heard, METH_NOARGS, NULL},
    {"templates", (PyCFunction)templates, METH_VARARGS, NULL},
    {"last_stray", (PyCFunction)last_stray, METH_NOARGS, NULL},
    {"admit", (PyCFunction)admit, METH_VARARGS, NULL},
    {"define", (PyCFunction)define, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, decoder_new},
    {Py_tp_dealloc, decoder_dealloc},
    {Py_tp_methods, methods},
    {0},
};

PyType_Spec decoder_spec = {"flowcount.native._core.Decoder", sizeof(Decoder), 0, 0, slots};
