// Turns JSON into Python's objects. It needs only Python.h, so that the fuzzer can hold it against Python's parser.
#pragma once

#include <Python.h>

#include <memory>

#include "json/document.hpp"

namespace dap {

// Returns a new reference, or null with Python's error set.
inline PyObject* new_object(const json::Value& value) {
    using json::Kind;
    using Owned = std::unique_ptr<PyObject, decltype(&Py_DecRef)>;
    if (value.kind == Kind::NIL) return Py_NewRef(Py_None);
    if (value.kind == Kind::BOOLEAN) return PyBool_FromLong(value.integer);
    if (value.kind == Kind::INTEGER) return PyLong_FromLongLong(value.integer);
    if (value.kind == Kind::UNSIGNED) return PyLong_FromUnsignedLongLong(value.integer);
    if (value.kind == Kind::FLOAT) return PyFloat_FromDouble(value.real);
    if (value.kind == Kind::STRING) return PyUnicode_FromStringAndSize(value.letters, value.size);
    Owned whole(value.is_list() ? PyList_New(value.size) : PyDict_New(), Py_DecRef);
    if (value.is_list()) {
        Py_ssize_t at = 0;
        value.each_item([&](const json::Value& item) {
            PyObject* const made = whole ? new_object(item) : nullptr;
            if (!made || PyList_SetItem(whole.get(), at++, made) < 0) whole.reset();
        });
        return whole.release();
    }
    value.each_member([&](std::string_view name, const json::Value& member) {
        const Owned key(
            whole ? PyUnicode_FromStringAndSize(name.data(), static_cast<Py_ssize_t>(name.size())) : nullptr,
            Py_DecRef);
        const Owned made(key ? new_object(member) : nullptr, Py_DecRef);
        if (!made || PyDict_SetItem(whole.get(), key.get(), made.get()) < 0) whole.reset();
    });
    return whole.release();
}

}  // namespace dap
