// How a caller names the lines of one side: Solver by position, and the engine by slot.
#pragma once

#include <nanobind/nanobind.h>

#include "core/state.hpp"

namespace dap {

namespace nb = nanobind;

struct Numbering {
    const Side& side;
    int s;
    bool by_slot;

    int slot(nb::handle number) const {
        if (PyBool_Check(number.ptr())) throw nb::type_error("a position must be an integer, not a boolean");
        const bool plain = PyLong_CheckExact(number.ptr());
        const Py_ssize_t at = plain ? PyLong_AsSsize_t(number.ptr()) : PyNumber_AsSsize_t(number.ptr(), nullptr);
        if (0 <= at && at < side.size() && !by_slot) return side.slot(int(at));
        if (0 <= at && at < side.slots() && by_slot && side.alive(int(at))) return int(at);
        if (plain) PyErr_Clear();
        if (PyErr_Occurred()) throw nb::python_error();
        const char* name = s == ROW ? "row" : "column";
        PyErr_Format(PyExc_IndexError, "%s %S is out of range: there are %d", name, number.ptr(), side.size());
        throw nb::python_error();
    }

    // The caller's number for the line in a slot.
    int in_slot(int slot) const { return by_slot ? slot : side.position(slot); }
};

}  // namespace dap
