#include "binding.h"

#include "../sketch/groups.h"

static struct fc_entries entries_in(const Py_buffer *buffer)
{
    return (struct fc_entries){buffer->buf, (const u8 *)buffer->buf + buffer->len};
}

int to_sample_kind(PyObject *tuple, void *address)
{
    struct fc_sample_kind *kind = address;
    unsigned key;
    if (!require(PyTuple_Check(tuple), "a sample's kind is a tuple") ||
        !PyArg_ParseTuple(tuple, "O&II", to_shape, &kind->shape, &kind->seed, &key))
        return 0;
    kind->key = (enum fc_key)key;
    return require(key < FC_KEYS && kind->shape.k <= FC_MAX_SAMPLE_K, "an impossible sample");
}

bool require_where(const Py_buffer *conditions, struct fc_where *where)
{
    *where =
        (struct fc_where){conditions->buf, (size_t)conditions->len / sizeof *where->conditions};
    return require(fc_where_is_sound(*where), "an impossible condition");
}

/* Frees `data`. */
static PyObject *bytes_from(void *data, size_t size)
{
    PyObject *bytes = PyBytes_FromStringAndSize(data, (Py_ssize_t)size);
    free(data);
    return bytes;
}

static PyObject *combine(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(old);
    BORROWED(fresh);
    struct fc_sample_kind kind;
    unsigned short elapsed, horizon;
    unsigned char level = 0;
    unsigned long long now = 0;
    int flatten;
    if (!PyArg_ParseTuple(args, "y*y*O&HHp|bK", &old, &fresh, to_sample_kind, &kind, &elapsed,
                          &horizon, &flatten, &level, &now) ||
        !require(level <= FC_COARSEST, "no such level"))
        return NULL;
    u8 *out = malloc((size_t)(old.len + fresh.len) + 1);
    if (!out)
        return PyErr_NoMemory();
    size_t size;
    struct fc_ageing ageing = {elapsed, horizon, flatten, level, now};
    Py_BEGIN_ALLOW_THREADS
    size = fc_sample_combine(entries_in(&old), entries_in(&fresh), &kind, ageing, out);
    Py_END_ALLOW_THREADS
    return bytes_from(out, size);
}

static PyObject *is_sorted(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(entries);
    struct fc_sample_kind kind;
    if (!PyArg_ParseTuple(args, "y*O&", &entries, to_sample_kind, &kind))
        return NULL;
    return PyBool_FromLong(fc_sample_is_sorted(entries_in(&entries), &kind));
}

static PyObject *cells(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(entries);
    BORROWED(into);
    struct fc_sample_kind kind;
    if (!PyArg_ParseTuple(args, "y*O&w*", &entries, to_sample_kind, &kind, &into) ||
        !require_items(&into, fc_cells(kind.shape), sizeof(u32)))
        return NULL;
    fc_sample_cells(entries_in(&entries), &kind, into.buf);
    Py_RETURN_NONE;
}

static PyObject *from_claims(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(buckets);
    BORROWED(slots);
    struct fc_sample_kind kind;
    if (!PyArg_ParseTuple(args, "y*y*O&", &buckets, &slots, to_sample_kind, &kind) ||
        !require(kind.shape.k <= FC_KERNEL_MAX_SAMPLE_K, "k is too large for the kernel") ||
        !require_items(&buckets, fc_buckets(kind.shape) * sizeof(struct fc_claims) / 8, 8) ||
        !require_items(&slots, fc_cells(kind.shape) * sizeof(struct fc_flow) / 8, 8))
        return NULL;
    u8 *out = malloc(fc_cells(kind.shape) * FC_MAX_ENTRY_SIZE);
    if (!out)
        return PyErr_NoMemory();
    size_t lost = 0, size = fc_sample_from_claims(buckets.buf, slots.buf, &kind, out, &lost);
    return Py_BuildValue("Nn", bytes_from(out, size), (Py_ssize_t)lost);
}

static bool add_other(struct fc_question *question, const Py_buffer *cells, struct fc_shape shape)
{
    if (!cells->buf)
        return true;
    question->others[question->other_count++] = (struct fc_other){cells->buf, shape};
    return require_items(cells, fc_cells(shape), sizeof(u32));
}

static PyObject *groups(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(entries);
    BORROWED(where);
    BORROWED(masks);
    BORROWED(first);
    BORROWED(second);
    struct fc_sample_kind kind;
    struct fc_shape shapes[FC_MAX_OTHERS] = {0};
    struct fc_question question = {0};
    unsigned char least;
    Py_ssize_t top;
    if (!PyArg_ParseTuple(args, "y*O&y*y*bn|y*O&y*O&", &entries, to_sample_kind, &kind, &where,
                          &masks, &least, &top, &first, to_shape, &shapes[0], &second, to_shape,
                          &shapes[1]) ||
        !require(PyTuple_Size(args) % 2 == 0, "a sketch with no shape") ||
        !require(least > 0 && top >= 0 && entries.len <= UINT32_MAX, "an impossible question") ||
        !require_where(&where, &question.where) ||
        !require_items(&masks, sizeof question.masks, 1) ||
        !add_other(&question, &first, shapes[0]) || !add_other(&question, &second, shapes[1]))
        return NULL;
    memcpy(question.masks, masks.buf, sizeof question.masks);
    struct fc_answer answer;
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = fc_sample_groups(entries_in(&entries), &kind, &question, least, (size_t)top, &answer);
    Py_END_ALLOW_THREADS
    if (!done)
        return PyErr_NoMemory();
    return Py_BuildValue("nndNnN", (Py_ssize_t)answer.stored, (Py_ssize_t)answer.full_buckets,
                         answer.share, PyBool_FromLong(answer.exact), (Py_ssize_t)answer.matched,
                         bytes_from(answer.groups, answer.group_count * sizeof *answer.groups));
}

PyMethodDef sample_functions[] = {
    {"sample_combine", combine, METH_VARARGS, NULL},
    {"sample_is_sorted", is_sorted, METH_VARARGS, NULL},
    {"sample_cells", cells, METH_VARARGS, NULL},
    {"sample_from_claims", from_claims, METH_VARARGS, NULL},
    {"sample_groups", groups, METH_VARARGS, NULL},
    {0},
};
