#include "binding.h"

#include "../sketch/networks.h"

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
    struct fc_entry_reader reader;
    struct fc_cell_writer writer = fc_cell_writer(into.buf, kind.shape);
    fc_read_entries(&reader, entries_in(&entries), &kind, FC_ANY_AGE);
    FC_FOR_EACH_ENTRY(entry, &reader)
        fc_write_cells(&writer, entry);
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

static PyObject *table_of(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(entries);
    BORROWED(first);
    BORROWED(second);
    struct fc_sample_kind kind;
    struct fc_other others[FC_MAX_OTHERS] = {0};
    if (!PyArg_ParseTuple(args, "y*O&|y*O&y*O&", &entries, to_sample_kind, &kind, &first, to_shape,
                          &others[0].shape, &second, to_shape, &others[1].shape) ||
        !require(PyTuple_Size(args) % 2 == 0, "a sketch with no shape") ||
        (first.buf && !require_items(&first, fc_cells(others[0].shape), sizeof(u32))) ||
        (second.buf && !require_items(&second, fc_cells(others[1].shape), sizeof(u32))))
        return NULL;
    others[0].cells = first.buf;
    others[1].cells = second.buf;
    size_t count, other_count = (size_t)PyTuple_Size(args) / 2 - 1;
    struct fc_reach reach;
    struct fc_row *rows;
    Py_BEGIN_ALLOW_THREADS
    rows = fc_table_of(entries_in(&entries), &kind, others, other_count, &reach, &count);
    Py_END_ALLOW_THREADS
    if (!rows)
        return PyErr_NoMemory();
    return Py_BuildValue("NnndN", bytes_from(rows, count * sizeof *rows), (Py_ssize_t)reach.stored,
                         (Py_ssize_t)reach.full_buckets, reach.share, PyBool_FromLong(reach.exact));
}

static bool require_table(const Py_buffer *rows, struct fc_table *table)
{
    table->rows = rows->buf;
    table->count = (size_t)rows->len / sizeof *table->rows;
    return require(rows->len % (Py_ssize_t)sizeof *table->rows == 0 && table->count < UINT32_MAX,
                   "not a table");
}

static PyObject *table_select(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(rows);
    BORROWED(conditions);
    struct fc_table table;
    struct fc_where where;
    int wanted, only_left;
    if (!PyArg_ParseTuple(args, "y*y*pp", &rows, &conditions, &wanted, &only_left) ||
        !require_table(&rows, &table) || !require_where(&conditions, &where))
        return NULL;
    struct fc_row *out = malloc((size_t)rows.len + 1);
    if (!out)
        return PyErr_NoMemory();
    return bytes_from(out, fc_table_select(table, where, wanted, only_left, out) * sizeof *out);
}

static PyObject *table_groups(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(rows);
    BORROWED(masks);
    struct fc_table table;
    int by_left;
    unsigned least;
    Py_ssize_t top;
    if (!PyArg_ParseTuple(args, "y*Iy*pIn", &rows, &table.seed, &masks, &by_left, &least, &top) ||
        !require_table(&rows, &table) ||
        !require(least > 0 && top >= 0, "an impossible question") ||
        !require_items(&masks, 2 * sizeof(struct fc_row), 1))
        return NULL;
    struct fc_groups groups;
    if (!fc_table_groups(table, masks.buf, by_left, least, (size_t)top, &groups))
        return PyErr_NoMemory();
    return Py_BuildValue("nN", (Py_ssize_t)groups.count,
                         bytes_from(groups.listed, groups.listed_count * sizeof *groups.listed));
}

static PyObject *table_networks(PyObject *Py_UNUSED(module), PyObject *args)
{
    BORROWED(rows);
    BORROWED(ipv4);
    BORROWED(ipv6);
    struct fc_table table;
    int either_way;
    if (!PyArg_ParseTuple(args, "y*y*y*p", &rows, &ipv4, &ipv6, &either_way) ||
        !require_table(&rows, &table))
        return NULL;
    struct fc_stretches stretches[2] = {
        {ipv4.buf, (size_t)ipv4.len / sizeof(struct fc_stretch)},
        {ipv6.buf, (size_t)ipv6.len / sizeof(struct fc_stretch)},
    };
    if (!require(stretches[0].count && stretches[1].count, "no addresses") ||
        !require_items(&ipv4, stretches[0].count * 3, sizeof(u64)) ||
        !require_items(&ipv6, stretches[1].count * 3, sizeof(u64)))
        return NULL;
    u32 counts[2][FC_MAX_NETWORKS];
    if (!fc_table_networks(table, stretches, either_way, counts))
        return PyErr_NoMemory();
    return PyBytes_FromStringAndSize((const char *)counts, sizeof counts);
}

PyMethodDef sample_functions[] = {
    {"sample_combine", combine, METH_VARARGS, NULL},
    {"sample_is_sorted", is_sorted, METH_VARARGS, NULL},
    {"sample_cells", cells, METH_VARARGS, NULL},
    {"sample_from_claims", from_claims, METH_VARARGS, NULL},
    {"table_of", table_of, METH_VARARGS, NULL},
    {"table_select", table_select, METH_VARARGS, NULL},
    {"table_groups", table_groups, METH_VARARGS, NULL},
    {"table_networks", table_networks, METH_VARARGS, NULL},
    {0},
};
