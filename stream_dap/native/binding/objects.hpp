// Bytes, JSON and Kafka's records on their way to and from Python.
#pragma once

#include <nanobind/nanobind.h>

#include <vector>

#include "json_objects.hpp"
#include "wire/record_scan.hpp"

namespace dap {

namespace nb = nanobind;

inline std::string_view view_of(const nb::bytes& bytes) { return {bytes.c_str(), bytes.size()}; }

inline nb::object as_object(const Bytes& bytes) {
    return bytes ? nb::object(nb::bytes(bytes->data(), bytes->size())) : nb::none();
}

inline nb::object as_object(const json::Value& value) {
    PyObject* const made = new_object(value);
    if (!made) throw nb::python_error();
    return nb::steal(made);
}

// Returns None if the reader gives up.
inline nb::object read_json(std::string_view text) {
    json::Document document;
    const json::Value* const value = document.read(text);
    return value ? as_object(*value) : nb::none();
}

// The records stay where they lie. Python gets a tuple only for one that it asks for.
struct Records {
    std::vector<RawRecord> records;
    nb::object source;  // It owns their memory, and is either bytes or a tuple of records.
};

}  // namespace dap
