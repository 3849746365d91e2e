// Quick looks at a record's JSON: whether orjson can be trusted with it, and what it says if it is plain.
#include <nanobind/nanobind.h>

#include <cstdint>

#include "plain_json.hpp"

namespace dap {

namespace nb = nanobind;

namespace {

constexpr size_t long_run = 19;  // digits that may pass 64 bits

// A run that long covers one of every nineteenth byte, so the rest need no look. Digits after a point do not count.
bool has_long_integer(const char* text, size_t size) {
    for (size_t probe = long_run - 1; probe < size; probe += long_run) {
        if (!is_digit(text[probe])) continue;
        size_t first = probe;
        while (first > 0 && is_digit(text[first - 1])) {
            --first;
        }
        while (probe < size && is_digit(text[probe])) {
            ++probe;
        }
        if (probe - first >= long_run && (first == 0 || text[first - 1] != '.')) return true;
    }
    return false;
}

// The number of colons, or -1 if there may be an integer past 64 bits.
int64_t scan_json(const nb::bytes& record) {
    const char* const text = record.c_str();
    const size_t size = record.size();
    if (has_long_integer(text, size)) return -1;
    uint32_t colons = 0;  // a record has at most 2^30 bytes
    for (size_t at = 0; at < size; ++at) {
        colons += text[at] == ':';
    }
    return colons;
}

nb::object read_plain_json(const nb::bytes& record) {
    Owned event = PlainJson(record.c_str(), record.size(), false).read();
    if (PyErr_Occurred()) throw nb::python_error();
    return event ? nb::steal(event.release()) : nb::none();
}

}  // namespace

void define_json_scan(nb::module_& module) {
    module.def("scan_json", scan_json);
    module.def("read_plain_json", read_plain_json);
}

}  // namespace dap
