// Solution, and the functions that give its lines their ids. `rows` and `cols` are lists of ids by slot.
#include "solution.hpp"

#include <algorithm>

namespace dap {
namespace {

nb::object id_of(const nb::list& ids, int slot) {
    if (size_t(slot) >= ids.size()) throw nb::index_error("too few ids");
    return nb::borrow(PyList_GetItem(ids.ptr(), slot));
}

// The first `most` pairs, with their weights.
nb::list assignment(const Solution& solution, const nb::list& rows, const nb::list& cols, size_t most) {
    nb::list triples;
    for (const Pair& pair : solution.answer->table().pairs()) {
        if (triples.size() >= most) break;
        const nb::object weight = weight_object(pair.weight, solution.answer->floats);
        triples.append(nb::make_tuple(id_of(rows, pair.row), id_of(cols, pair.col), weight));
    }
    return triples;
}

// The ids of the live lines of both sides, or of the unassigned ones: the first `most` of each.
nb::tuple lines(const Solution& solution, const nb::list& rows, const nb::list& cols, bool unassigned, size_t most) {
    Table table = solution.answer->table();
    for (const Pair& pair : unassigned ? table.pairs() : std::vector<Pair>()) {
        table.live[ROW][pair.row] = false;
        table.live[COL][pair.col] = false;
    }
    nb::list found[2];
    for (int s : {ROW, COL}) {
        for (int i = 0; i < table.slots(s) && found[s].size() < most; ++i) {
            if (table.live[s][i]) found[s].append(id_of(s == ROW ? rows : cols, i));
        }
    }
    return nb::make_tuple(found[ROW], found[COL]);
}

// The pairs added and removed.
nb::tuple changes(const Solution& before, const Solution& after, const nb::list& rows, const nb::list& cols) {
    nb::list added;
    nb::list removed;
    for (const Move& move : after.answer->moves_since(*before.answer)) {
        if (move.to != NONE) added.append(nb::make_tuple(id_of(rows, move.row), id_of(cols, move.to)));
        if (move.from != NONE) removed.append(nb::make_tuple(id_of(rows, move.row), id_of(cols, move.from)));
    }
    return nb::make_tuple(added, removed);
}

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

    module.def("assignment", assignment);
    module.def("lines", lines);
    module.def("changes", changes);
    module.def("loads", loads);
    module.def("some_pairs", some_pairs);
    module.def("answer_work", [] { return Answer::work.load(); });
    module.def("slots", [](const Solution& solution) {
        return nb::make_tuple(solution.answer->slots[ROW], solution.answer->slots[COL]);
    });
}

}  // namespace dap
