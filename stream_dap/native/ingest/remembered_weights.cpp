// RememberedWeights as Python sees it. _native.pyi says what each member does.
#include "model/remembered_weights.hpp"

#include <nanobind/stl/string_view.h>

#include "binding/objects.hpp"
#include "binding/problem_solver.hpp"

namespace dap {
namespace {

using Weights = RememberedWeights;

constexpr int64_t steps_a_weight = 8;

// docs/storage.md has the form of a row.
struct __attribute__((packed)) StoredWeight {
    int32_t col;
    double value;
    uint8_t is_float;
};

nb::dict get_weights(const Weights& table, int side, std::string_view id) {
    nb::dict found;
    for (const auto& [other, weight] : table.get(side_of(side), id)) {
        found[nb::cast(other)] = std::isinf(weight.value) ? nb::none() : weight_object(weight.value, weight.is_float);
    }
    return found;
}

// Only a problem of floats takes an integer past the limit, and it stays one.
Weights::Change put_weights(Weights& table, int side, std::string_view id, const nb::dict& weights) {
    Weights::Named named;
    for (const auto [other, given] : weights) {
        const double value = given.is_none() ? forbidden<double> : nb::cast<double>(given);
        if (std::isnan(value)) throw nb::value_error("a remembered weight is not a number");
        const bool is_float = !given.is_none() && (PyFloat_Check(given.ptr()) || std::abs(value) > max_integer);
        named.emplace_back(nb::cast<std::string_view>(other), Weights::Weight{value, is_float});
    }
    return table.put(side_of(side), id, named);
}

std::optional<Weights::Change> put_given(Weights& table, int given_side, std::string_view id, ProblemSolver& solver,
                                         nb::handle line, const Ids& others) {
    const int side = side_of(given_side);
    return solver.use([&](Kernel& kernel) -> std::optional<Weights::Change> {
        const PairList pairs = solver.model().given(side, solver.slot(side, line));
        if (pairs.others.empty()) return {};
        const LongPass pass(steps_a_weight * static_cast<int64_t>(pairs.others.size()));
        Weights::Named named(pairs.others.size());
        for (size_t k = 0; k < named.size(); ++k) {
            const bool is_allowed = pairs.costs[k] != forbidden<double>;
            const double value = is_allowed ? kernel.state().weight(pairs.costs[k]) : forbidden<double>;
            named[k] = {others.text(pairs.others[k]), {value, is_allowed && kernel.state().floats}};
        }
        return table.put(side, id, named);
    });
}

Weights::Change drop_weights(Weights& table, int side, std::string_view id,
                             const std::optional<std::vector<std::string>>& others) {
    const LongPass pass(others ? 0 : steps_a_weight * table.degree(side_of(side), id));
    if (!others) return table.drop(side_of(side), id);
    Weights::Named none;
    for (const std::string& other : *others) {
        none.emplace_back(other, Weights::Weight{});
    }
    return table.put(side_of(side), id, none);
}

nb::bytes dump_row(const Weights& table, std::string_view id, const Ids& cols) {
    std::vector<StoredWeight> row;
    {
        const LongPass pass(steps_a_weight * table.degree(ROW, id));
        for (const auto& [col, weight] : table.get(ROW, id)) {
            row.push_back({cols.find(col), weight.value, static_cast<uint8_t>(weight.is_float)});
        }
        std::sort(row.begin(), row.end(), [](const StoredWeight& a, const StoredWeight& b) { return a.col < b.col; });
    }
    return as_bytes(row);
}

void load_row(Weights& table, std::string_view id, const Ids& cols, const nb::bytes& stored) {
    require_stored(stored.size() % sizeof(StoredWeight) == 0 && cols.live() == cols.slots(), "a bad remembered row");
    Weights::Named named;
    int last = NONE;
    for (size_t at = 0; at < stored.size(); at += sizeof(StoredWeight)) {
        StoredWeight one{};
        std::memcpy(&one, stored.c_str() + at, sizeof one);
        const double value = one.value;
        const bool is_weight = one.is_float != 0 ? std::abs(value) <= max_float
                                                 : std::abs(value) <= max_integer && value == std::floor(value);
        require_stored(last < one.col && one.col < cols.slots() && (is_weight || value == forbidden<double>),
                       "a bad remembered weight");
        last = one.col;
        named.emplace_back(cols.text(last), Weights::Weight{value, one.is_float != 0});
    }
    table.put(ROW, id, named);
}

}  // namespace

void define_remembered_weights(nb::module_& module) {
    const auto tidy = [](Weights& table) {
        if (!table.is_wasteful()) return;
        const LongPass pass(steps_a_weight * table.cells());
        table.tidy();
    };
    const auto sorted_ids = [](const Weights& table, int side) {
        const LongPass pass(steps_a_weight * table.cells());
        return table.sorted_ids(side_of(side));
    };
    const nb::arg given;
    nb::class_<Weights::Change>(module, "WeightsChange");  // NOLINT(bugprone-unused-raii)
    nb::class_<Weights>(module, "RememberedWeights")
        .def(nb::init<>())
        .def("__len__", &Weights::size)
        .def("degree",
             [](const Weights& table, int side, std::string_view id) { return table.degree(side_of(side), id); })
        .def("has", [](Weights& table, int side, std::string_view id,
                       std::string_view other) { return table.has(side_of(side), id, other); })
        .def("get", get_weights)
        .def("put", put_weights)
        .def("put_given", put_given)
        .def("drop", drop_weights, given, given, nb::arg().none())
        .def("undo", &Weights::undo)
        .def("tidy", tidy)
        .def("sorted_ids", sorted_ids)
        .def("dump_row", dump_row)
        .def("load_row", load_row);
}

}  // namespace dap
