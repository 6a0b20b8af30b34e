#include "binding.h"

#include "../files/reader.h"
#include "../sketch/pool.h"
#include "../sketch/vectors.h"

PyTypeObject *tally_type, *decoder_type;

bool require(bool condition, const char *complaint)
{
    if (!condition)
        PyErr_SetString(PyExc_ValueError, complaint);
    return condition;
}

bool require_items(const Py_buffer *buffer, size_t count, size_t item_size)
{
    return require((size_t)buffer->len == count * item_size, "a buffer of the wrong size") &&
           require(!count || (uintptr_t)buffer->buf % item_size == 0, "a misaligned buffer");
}

int to_shape(PyObject *pair, void *shape)
{
    int k, m;
    if (!require(PyTuple_Check(pair), "a shape is (k, m)") ||
        !PyArg_ParseTuple(pair, "ii", &k, &m) ||
        !require(k > 0 && m > 0 && !(m & (m - 1)) && m <= 1 << FC_MAX_BUCKET_BITS &&
                     (u64)k * (u64)m <= 1u << 28,
                 "an impossible shape"))
        return 0;
    *(struct fc_shape *)shape = (struct fc_shape){(u32)k, (u32)__builtin_ctz((u32)m)};
    return 1;
}

int to_filter(PyObject *pair, void *filter)
{
    unsigned long interpreter = 0;
    PyObject *program = NULL;
    if (pair != Py_None && !(require(PyTuple_Check(pair), "a filter is (address, bytes)") &&
                             PyArg_ParseTuple(pair, "kS", &interpreter, &program)))
        return 0;
    *(struct fc_filter *)filter =
        (struct fc_filter){(fc_interpreter)interpreter, program ? PyBytes_AsString(program) : NULL};
    return 1;
}

void free_instance(PyObject *self)
{
    PyTypeObject *type = Py_TYPE(self);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *choose_vectors(PyObject *Py_UNUSED(module), PyObject *args)
{
    unsigned widest;
    return PyArg_ParseTuple(args, "I", &widest) ? PyLong_FromLong(fc_choose_vectors(widest)) : NULL;
}

static PyTypeObject *add_type(PyObject *module, PyType_Spec *spec)
{
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(spec);
    return type && PyModule_AddType(module, type) == 0 ? type : NULL;
}

static bool add_table(PyObject *module, const char *name, PyObject *rows)
{
    bool added = !PyModule_AddObjectRef(module, name, rows);
    Py_XDECREF(rows);
    return added;
}

static bool add_tables(PyObject *module)
{
#define ADD(name, TABLE, ROW) add_table(module, name, Py_BuildValue(TABLE(ROW##_FORMAT) TABLE(ROW)))
#define KEY_FORMAT(...) "(sii)"
#define KEY(name, need, fields) , #name, need, fields
#define LINK_FORMAT(...) "(si)"
#define LINK(name, number) , #name, number
#define TUNNEL_FORMAT(...) "(ss)"
#define TUNNEL(name, title, either_end) , #name, title
#define PORT_FORMAT(...) "(is)"
#define PORT(number, name) , number, #name
    return ADD("KEYS", FC_KEY_TABLE, KEY) && ADD("LINK_TYPES", FC_LINK_TABLE, LINK) &&
           ADD("TUNNELS", FC_TUNNEL_TABLE, TUNNEL) && ADD("TUNNEL_PORTS", FC_PORT_TABLE, PORT);
}

static bool add_constants(PyObject *module)
{
#define CONSTANT(name) !PyModule_AddIntConstant(module, #name, FC_##name)
    return CONSTANT(NEED_BYTES) && CONSTANT(NEED_ROUTE) && CONSTANT(PAUSED) && CONSTANT(DAMAGED) &&
           CONSTANT(KERNEL_MAX_K) && CONSTANT(MAX_BUCKET_BITS) && CONSTANT(MAX_HORIZON) &&
           CONSTANT(MAX_INTERFACES) && CONSTANT(MAX_SAMPLE_K) && CONSTANT(IPV6_CELLS) &&
           CONSTANT(COARSEST) && CONSTANT(MAX_TUNNEL_PORTS) && CONSTANT(CLUE_HIDDEN_BY) &&
           CONSTANT(CLUE_TUNNEL) && CONSTANT(CLUE_LIKENESS) && CONSTANT(LAYER_LLC) &&
           CONSTANT(LAYER_WIFI) && CONSTANT(MAX_SOCKETS);
}

static PyMethodDef functions[] = {{"choose_vectors", choose_vectors, METH_VARARGS, NULL}, {0}};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "flowcount.native._core",
    .m_size = -1,
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__core(void)
{
    fc_choose_vectors(UINT32_MAX);
    fc_mark_tunnel_ports();
    PyObject *module = PyModule_Create(&definition);
    if (module && (tally_type = add_type(module, &tally_spec)) && add_type(module, &reader_spec) &&
        add_type(module, &ring_spec) && (decoder_type = add_type(module, &decoder_spec)) &&
        !PyModule_AddFunctions(module, sketch_functions) &&
        !PyModule_AddFunctions(module, pool_functions) &&
        !PyModule_AddFunctions(module, sample_functions) &&
        !PyModule_AddFunctions(module, item_functions) && add_constants(module) &&
        add_tables(module))
        return module;
    Py_XDECREF(module);
    return NULL;
}
