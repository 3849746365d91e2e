// NumPy arrays, read where they lie. The buffer protocol would cost more than copying a short row.
#pragma once

#include <nanobind/nanobind.h>

#include <cstring>

namespace dap {

namespace nb = nanobind;

// Numbers of one type, a stride apart.
struct Strided {
    const char* data;
    Py_ssize_t stride;
    char code;  // NumPy's: 'i', 'l', 'f' or 'd'

    Strided from(Py_ssize_t first) const { return {data + first * stride, stride, code}; }

    template <class Value>
    Value at(Py_ssize_t k) const {
        Value value;
        std::memcpy(&value, data + k * stride, sizeof value);
        return value;
    }

    int64_t integer(Py_ssize_t k) const { return code == 'i' ? at<int>(k) : at<long>(k); }
};

// How an ndarray starts, in the ABIs of NumPy 1 and 2.
struct NdArray {
    struct Dtype {
        PyObject head;
        PyTypeObject* scalar;
        char kind;
        char code;
        char byte_order;
    };
    PyObject head;
    const char* data;
    int dimensions;
    const Py_ssize_t* shape;
    const Py_ssize_t* strides;
    PyObject* base;
    const Dtype* dtype;

    // Null unless it is a plain ndarray of this many dimensions, and of a type that Strided has.
    static const NdArray* of(PyObject* object, int dimensions) {
        static const PyTypeObject* ndarray = nullptr;  // found by name, so that NumPy need not be imported
        if (!ndarray && std::strcmp(Py_TYPE(object)->tp_name, "numpy.ndarray") == 0) ndarray = Py_TYPE(object);
        if (Py_TYPE(object) != ndarray) return nullptr;
        const auto* array = reinterpret_cast<const NdArray*>(object);
        const char code = array->dtype->code;
        const bool known = code == 'l' || code == 'd' || code == 'i' || code == 'f';
        return known && array->dimensions == dimensions && array->dtype->byte_order == '=' ? array : nullptr;
    }

    Strided values() const { return {data, strides[0], dtype->code}; }
    Strided row(Py_ssize_t i) const { return {data + i * strides[0], strides[1], dtype->code}; }
};

}  // namespace dap
