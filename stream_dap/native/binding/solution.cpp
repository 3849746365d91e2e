// Solution, and what the page reads of it.
#include "solution.hpp"

#include <algorithm>

namespace dap {
namespace {

// For each side, the pairs of each slot (i32).
nb::tuple loads(const Solution& solution) {
    const Table table = solution.answer->table();
    std::vector<int32_t> rows(table.slots(ROW));
    std::vector<int32_t> cols(table.slots(COL));
    for (const Pair& pair : table.pairs()) {
        ++rows[pair.row];
        ++cols[pair.col];
    }
    return nb::make_tuple(as_bytes(rows), as_bytes(cols));
}

// Up to `most` pairs, spread evenly, as slots; then how many rows and columns there were.
nb::tuple some_pairs(const Solution& solution, int most) {
    const Table table = solution.answer->table();
    const int every = solution.answer->pairs / std::max(most, 1) + 1;
    nb::list pairs;
    int seen = 0;
    for (const Pair& pair : table.pairs()) {
        if (seen++ % every == 0) pairs.append(nb::make_tuple(pair.row, pair.col));
    }
    const auto live = [&](int s) { return table.slots(s) - std::count(table.live[s].begin(), table.live[s].end(), 0); };
    return nb::make_tuple(pairs, live(ROW), live(COL));
}

}  // namespace

void define_solution(nb::module_& module) {
    const auto pairs = [](const Solution& solution) { return solution.answer->pairs; };
    const auto rows = [](Solution& solution) { return solution.positions(ROW); };
    const auto cols = [](Solution& solution) { return solution.positions(COL); };
    const auto repr = [](const Solution& solution) {
        return nb::str("Solution(weight={}, pairs={})").format(solution.weight(), solution.answer->pairs);
    };
    nb::class_<Solution>(module, "Solution", "An optimal assignment. It does not change when the solver does.")
        .def_prop_ro("weight", &Solution::weight, "The sum of the chosen weights.")
        .def_prop_ro("pairs", pairs, "How many pairs are chosen.")
        .def_prop_ro("rows", rows, "The row of each chosen pair, ascending.")
        .def_prop_ro("cols", cols, "The column of each chosen pair.")
        .def("__repr__", repr);

    module.def("loads", loads);
    module.def("some_pairs", some_pairs);
    module.def("answer_work", [] { return Answer::work.load(); });
    module.def("slots", [](const Solution& solution) {
        return nb::make_tuple(solution.answer->slots[ROW], solution.answer->slots[COL]);
    });
}

}  // namespace dap
