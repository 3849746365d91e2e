#include "stamps.hpp"

#include <nanobind/nanobind.h>
#include <nanobind/stl/vector.h>

#include "by_line.hpp"

namespace nb = nanobind;

namespace dap {
namespace {

constexpr size_t first_field = 3;

// The stored form is `upserted`, `opened` and `removed`, and then the fields up to the last that has a stamp.
std::vector<int64_t> dump(const Stamps& stamps) {
    std::vector<int64_t> stored{stamps.upserted, stamps.opened, stamps.removed};
    for (const int64_t stamp : stamps.fields) {
        stored.push_back(stamp);
    }
    while (stored.size() > first_field && stored.back() == Stamps::none) {
        stored.pop_back();
    }
    return stored;
}

Stamps load(const std::vector<int64_t>& stored) {
    const auto is_time = [](int64_t stamp) { return Stamps::none <= stamp && stamp < INT64_MAX / 2; };
    const bool fits = first_field <= stored.size() && stored.size() <= first_field + Stamps::most_fields;
    if (!fits || !std::all_of(stored.begin(), stored.end(), is_time)) throw nb::value_error("a line has bad stamps");
    Stamps stamps{stored[0], stored[1], stored[2]};
    std::copy(stored.begin() + first_field, stored.end(), stamps.fields.begin());
    return stamps;
}

}  // namespace

void define_stamps(nb::module_& module) {
    nb::class_<Stamps>(module, "Stamps")
        .def(nb::init<>())
        .def_static("load", load)
        .def("dump", dump)
        .def("copy", [](const Stamps& stamps) { return stamps; })
        .def_ro("upserted", &Stamps::upserted)
        .def_ro("opened", &Stamps::opened)
        .def_ro("removed", &Stamps::removed)
        .def("is_open", &Stamps::is_open)
        .def("note_upsert", &Stamps::note_upsert)
        .def("note_removal", &Stamps::note_removal)
        .def("reopen", &Stamps::reopen)
        .def("claim", &Stamps::claim);
    ByLine<Stamps>::define(module, "StampsByLine");
    ByLine<int64_t>::define(module, "TimesByLine");
    module.def("stamp_of", stamp_of);
}

}  // namespace dap
