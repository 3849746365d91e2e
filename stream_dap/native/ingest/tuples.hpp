// Checked looks into tuples, which cost less than nanobind's accessors.
#pragma once

#include <nanobind/nanobind.h>

#include <string_view>

namespace dap {

namespace nb = nanobind;

inline nb::handle field(nb::handle tuple, Py_ssize_t at) {
    PyObject* const item = PyTuple_GetItem(tuple.ptr(), at);
    if (!item) throw nb::python_error();
    return item;
}

inline std::string_view bytes_in(nb::handle tuple, Py_ssize_t at) {
    PyObject* const bytes = field(tuple, at).ptr();
    if (!PyBytes_Check(bytes)) throw nb::type_error("expected bytes");
    return {PyBytes_AsString(bytes), size_t(Py_SIZE(bytes))};
}

}  // namespace dap
