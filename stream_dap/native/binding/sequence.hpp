// Reads a list or a tuple through Python's stable ABI, which hides how each keeps its items.
#pragma once

#include <Python.h>

namespace dap {

class Sequence {
public:
    explicit Sequence(PyObject* list_or_tuple)
        : object_(list_or_tuple), item_(PyList_Check(list_or_tuple) ? PyList_GetItem : PyTuple_GetItem) {}

    Py_ssize_t size() const { return Py_SIZE(object_); }

    // Returns a borrowed reference. The place must be below the size.
    PyObject* operator[](Py_ssize_t at) const { return item_(object_, at); }

private:
    PyObject* object_;
    PyObject* (*item_)(PyObject*, Py_ssize_t);
};

}  // namespace dap
