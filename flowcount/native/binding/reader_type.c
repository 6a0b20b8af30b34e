#include "binding.h"

#include "../files/reader.h"

typedef struct {
    PyObject_HEAD
    struct fc_reader *reader;
    struct fc_timeline timeline;
    enum fc_event event;
    PyObject *arguments, *routes, *decoder; /* keep alive what the reader points into */
} Reader;

static void reader_dealloc(Reader *self)
{
    fc_timeline_free(&self->timeline);
    free(self->reader);
    Py_XDECREF(self->arguments);
    Py_XDECREF(self->routes);
    Py_XDECREF(self->decoder);
    free_instance((PyObject *)self);
}

static PyObject *reader_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    long long since, until, interval = 0;
    Tally *run = NULL;
    if (!PyArg_ParseTuple(args, "LL|LO!", &since, &until, &interval, tally_type, &run) ||
        !require(!run || interval > 0, "an interval must be positive"))
        return NULL;
    Reader *self = (Reader *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->arguments = Py_NewRef(args);
    if (!(self->reader = calloc(1, sizeof *self->reader)) || !(self->routes = PyList_New(0)) ||
        (run && !fc_timeline_init(&self->timeline, interval, &run->tally))) {
        Py_DECREF(self);
        return PyErr_NoMemory();
    }
    fc_reader_init(self->reader);
    self->reader->since = since;
    self->reader->until = until;
    self->reader->batch.timeline = run ? &self->timeline : NULL;
    return (PyObject *)self;
}

static PyObject *feed(Reader *self, PyObject *args)
{
    BORROWED(data);
    long long pause_at = INT64_MAX, pause_before = INT64_MIN;
    if (!PyArg_ParseTuple(args, "y*|LL", &data, &pause_at, &pause_before))
        return NULL;
    size_t size = (size_t)data.len, used;
    /* Two addresses and a reverse counter are two flows, and fragments may have come earlier. */
    size_t flows = self->decoder ? (size + FC_MAX_REASSEMBLIES * FC_MAX_DATAGRAM) / 4
                                 : size / FC_MIN_RECORD_SIZE;
    if (self->timeline.length && !fc_timeline_restart(&self->timeline, flows))
        return PyErr_NoMemory();
    self->reader->pause_at = pause_at;
    self->reader->pause_before = pause_before;
    Py_BEGIN_ALLOW_THREADS
    self->event = fc_reader_feed(self->reader, data.buf, size, &used);
    Py_END_ALLOW_THREADS
    return Py_BuildValue("in", self->event, (Py_ssize_t)used);
}

static PyObject *decode_with(Reader *self, PyObject *args)
{
    Decoder *decoder;
    int ipfix_file;
    if (!PyArg_ParseTuple(args, "O!p", decoder_type, &decoder, &ipfix_file) ||
        !require(!self->decoder && !self->reader->section.headers, "it has begun already") ||
        !require(!decoder->decoder.by_interface, "a timeline has no room for both sides"))
        return NULL;
    if (!decoder->captured && !(decoder->captured = calloc(1, sizeof *decoder->captured)))
        return PyErr_NoMemory();
    self->decoder = Py_NewRef((PyObject *)decoder);
    self->reader->decoder = &decoder->decoder;
    self->reader->captured = decoder->captured;
    if (ipfix_file)
        fc_reader_expect_ipfix_file(self->reader);
    Py_RETURN_NONE;
}

static PyObject *unrouted(Reader *self, PyObject *Py_UNUSED(args))
{
    const struct fc_route *route = &self->reader->unrouted;
    const struct fc_interface *interface = &self->reader->section.interfaces[route->interface];
    return Py_BuildValue("IIy#IN", route->interface, route->index, interface->name,
                         (Py_ssize_t)interface->name_size, interface->link.type,
                         PyBool_FromLong(interface->link.big_endian));
}

static bool suits_timeline(const struct fc_tally *tally, const struct fc_timeline *timeline)
{
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        if (timeline->length && tally->cells[key] && !timeline->run->cells[key])
            return false;
    return true;
}

static PyObject *route(Reader *self, PyObject *args)
{
    Tally *tally;
    PyObject *compiled;
    struct fc_filter filter;
    u32 link_type = self->reader->section.interfaces[self->reader->unrouted.interface].link.type;
    if (!PyArg_ParseTuple(args, "O!O|I", tally_type, &tally, &compiled, &link_type) ||
        !to_filter(compiled, &filter) ||
        !require(self->event == FC_NEED_ROUTE, "no route was asked for") ||
        !require(suits_timeline(&tally->tally, &self->timeline), "a key that the timeline lacks"))
        return NULL;
    /* A new section has begun its routes afresh. */
    if (PyList_SetSlice(self->routes, self->reader->route_count, PY_SSIZE_T_MAX, NULL) < 0 ||
        PyList_Append(self->routes, args) < 0)
        return NULL;
    fc_reader_route(self->reader, &tally->tally, filter, link_type);
    self->event = FC_NEED_BYTES;
    Py_RETURN_NONE;
}

static PyObject *timeline_log(Reader *self, PyObject *Py_UNUSED(args))
{
    return PyBytes_FromStringAndSize((const char *)self->timeline.log,
                                     (Py_ssize_t)(self->timeline.size * sizeof(u64)));
}

static PyObject *end_timeline(Reader *self, PyObject *Py_UNUSED(args))
{
    if (!require(self->timeline.length, "it has no timeline"))
        return NULL;
    if (!fc_timeline_restart(&self->timeline, 0))
        return PyErr_NoMemory();
    fc_timeline_flush(&self->timeline);
    return timeline_log(self, NULL);
}

#define GETTER(field, within, format, type)                                                        \
    static PyObject *get_##field(PyObject *self, void *Py_UNUSED(extra))                           \
    {                                                                                              \
        return Py_BuildValue(format, (type)((Reader *)self)->reader->within field);                \
    }

GETTER(first_time, , "L", long long)
GETTER(last_time, , "L", long long)
GETTER(next_time, , "L", long long)
GETTER(excluded, , "L", long long)
GETTER(untimed, , "L", long long)
GETTER(examined, , "L", long long)
GETTER(exports, , "L", long long)
GETTER(headers, section., "L", long long)
GETTER(needed, section., "L", long long)
GETTER(fault, section., "z", const char *)

#define ATTRIBUTE(field)                                                                           \
    {                                                                                              \
        .name = #field, .get = get_##field                                                         \
    }

static PyGetSetDef attributes[] = {
    ATTRIBUTE(first_time),
    ATTRIBUTE(last_time),
    ATTRIBUTE(next_time),
    ATTRIBUTE(excluded),
    ATTRIBUTE(untimed),
    ATTRIBUTE(headers),
    ATTRIBUTE(needed),
    ATTRIBUTE(fault),
    ATTRIBUTE(examined),
    ATTRIBUTE(exports),
    {0},
};

static PyMethodDef methods[] = {
    {"feed", (PyCFunction)feed, METH_VARARGS, NULL},
    {"decode_with", (PyCFunction)decode_with, METH_VARARGS, NULL},
    {"unrouted", (PyCFunction)unrouted, METH_NOARGS, NULL},
    {"route", (PyCFunction)route, METH_VARARGS, NULL},
    {"timeline_log", (PyCFunction)timeline_log, METH_NOARGS, NULL},
    {"end_timeline", (PyCFunction)end_timeline, METH_NOARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, reader_new},
    {Py_tp_dealloc, reader_dealloc},
    {Py_tp_methods, methods},
    {Py_tp_getset, attributes},
    {0},
};

PyType_Spec reader_spec = {"flowcount.native._core.Reader", sizeof(Reader), 0, 0, slots};
