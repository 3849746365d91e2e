// NumPy arrays, read where they lie.
#pragma once

#include <nanobind/nanobind.h>

#include <cstring>
#include <optional>
#include <utility>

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

// It uses the buffer protocol, which is quicker than the DLPack that nanobind's arrays ask for.
class NdArray {
public:
    NdArray(NdArray&& other) noexcept : code(other.code), view_(std::exchange(other.view_, {})) {}
    ~NdArray() { PyBuffer_Release(&view_); }

    // It is empty unless the object is NumPy's own array, of this many dimensions and of a type that Strided has.
    // A subclass may have a mask, which a buffer would ignore.
    static std::optional<NdArray> of(PyObject* object, int dimensions) {
        if (!is_ndarray(object)) return {};
        NdArray array;
        if (PyObject_GetBuffer(object, &array.view_, PyBUF_RECORDS_RO) != 0) {
            PyErr_Clear();  // Some types, such as dates, have no buffer.
            return {};
        }
        const char* const format = array.view_.format;
        array.code = format[0] == 'q' ? 'l' : format[0];
        if (array.view_.ndim != dimensions || !format[0] || format[1] || !std::strchr("ilfd", array.code)) return {};
        return array;
    }

    Py_ssize_t length(size_t axis = 0) const { return view_.shape[axis]; }
    Py_ssize_t stride(size_t axis) const { return view_.strides[axis]; }
    Strided values() const { return {static_cast<const char*>(view_.buf), stride(0), code}; }
    Strided row(Py_ssize_t i) const { return {values().from(i).data, stride(1), code}; }

    char code = 0;

private:
    NdArray() = default;

    // The type is found by its name, so that NumPy is never imported for a program that has no array.
    static bool is_ndarray(PyObject* object) {
        static PyTypeObject* ndarray = nullptr;
        if (!ndarray && PyObject_CheckBuffer(object) && !PyBytes_Check(object)) {
            const nb::handle type = nb::handle(object).type();
            if (type.attr("__name__").equal(nb::str("ndarray")) && type.attr("__module__").equal(nb::str("numpy")))
                ndarray = Py_TYPE(object);
        }
        return Py_TYPE(object) == ndarray;
    }

    Py_buffer view_{};
};

}  // namespace dap
