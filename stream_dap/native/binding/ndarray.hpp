// NumPy arrays, read where they lie.
#pragma once

#include <nanobind/ndarray.h>

#include <cstring>
#include <optional>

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

struct NdArray {
    nb::ndarray<nb::ro> array;
    char code;

    // It is empty unless the object is NumPy's own array, of this many dimensions and of a type that Strided has.
    // A subclass may have a mask, which nanobind would ignore.
    static std::optional<NdArray> of(PyObject* object, size_t dimensions) {
        nb::ndarray<nb::ro> array;
        if (std::strcmp(Py_TYPE(object)->tp_name, "numpy.ndarray") != 0) return {};
        if (!nb::try_cast(nb::handle(object), array, false) || array.ndim() != dimensions) return {};
        if (array.dtype() == nb::dtype<long>()) return NdArray{std::move(array), 'l'};
        if (array.dtype() == nb::dtype<double>()) return NdArray{std::move(array), 'd'};
        if (array.dtype() == nb::dtype<int>()) return NdArray{std::move(array), 'i'};
        if (array.dtype() == nb::dtype<float>()) return NdArray{std::move(array), 'f'};
        return {};
    }

    Py_ssize_t length(size_t axis = 0) const { return Py_ssize_t(array.shape(axis)); }
    Py_ssize_t stride(size_t axis) const { return array.stride(axis) * Py_ssize_t(array.itemsize()); }
    Strided values() const { return {static_cast<const char*>(array.data()), stride(0), code}; }
    Strided row(Py_ssize_t i) const { return {values().from(i).data, stride(1), code}; }
};

}  // namespace dap
