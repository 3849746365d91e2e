// A problem's pins, offers and cooldowns as Python sees them.
#include <nanobind/stl/pair.h>

#include "objects.hpp"
#include "problem_solver.hpp"

namespace dap {

std::vector<std::pair<int, int>> ProblemSolver::pins() {
    return alone([&](Kernel& kernel) {
        std::vector<std::pair<int, int>> found;
        for (int row = 0; row < kernel.state().side[ROW].slots(); ++row) {
            kernel.state().each_marked(ROW, row, PINNED, [&](int col) {
                if (!model_->is_offered(ROW, row, col)) found.emplace_back(row, col);
            });
        }
        return found;
    });
}

namespace {

// It makes a method that takes a row's slot and a column's, from a function of the cost model and those two.
template <class... More, class F>
auto of_pair(F call) {
    return [call](ProblemSolver& self, nb::handle row, nb::handle col, More... more) {
        return self.use([&](Kernel&) {
            const int row_slot = self.slot(ROW, row);
            return std::invoke(call, self.model(), row_slot, self.slot(COL, col), more...);
        });
    };
}

template <class F>
auto partners(F list) {
    return [list](ProblemSolver& self, int side, nb::handle line) {
        const auto read = [&](Kernel&) {
            return std::invoke(list, self.model(), side_of(side), self.slot(side_of(side), line));
        };
        return self.use(read);
    };
}

nb::bytes costs_aside(ProblemSolver& self) {
    const auto read = [&](Kernel&) {
        return self.has_metric() ? std::vector<Pair>() : self.given_costs()->costs_aside();
    };
    return as_bytes(self.use(read));
}

void restore_costs_aside(ProblemSolver& self, const nb::bytes& stored) {
    std::vector<Pair> pairs(stored.size() / sizeof(Pair));
    const bool is_whole = pairs.size() * sizeof(Pair) == stored.size();
    require_stored(is_whole && (pairs.empty() || !self.has_metric()), "weights that do not fit");
    std::copy_n(stored.c_str(), stored.size(), reinterpret_cast<char*>(pairs.data()));
    if (!pairs.empty()) self.alone([&](Kernel&) { self.given_costs()->restore_costs_aside(pairs); });
}

}  // namespace

void define_pins(nb::class_<ProblemSolver, Holder>& solver) {
    const auto pin = [](CostModel& model, int row, int col, bool force) {
        model.pin(row, col, force ? Ignoring::TAGS : Ignoring::NOTHING);
    };
    const auto pin_regardless = [](CostModel& model, int row, int col) { model.pin(row, col, Ignoring::EVERYTHING); };
    const auto plans = [](ProblemSolver& self) { return self.use([&](Kernel&) { return self.model().plans(); }); };
    const auto count_held = [](ProblemSolver& self, int side, nb::handle line) {
        return self.use(
            [&](Kernel&) { return self.model().count_held(side_of(side), self.slot(side_of(side), line)); });
    };
    const auto takes_row_capacity = [](ProblemSolver& self, nb::handle col) {
        return self.use([&](Kernel&) { return self.model().takes_row_capacity(self.slot(COL, col)); });
    };
    const auto is_held = [](ProblemSolver& self, nb::handle row, nb::handle col) {
        return self.use([&](Kernel& kernel) { return kernel.is_pinned(self.slot(ROW, row), self.slot(COL, col)); });
    };
    solver.def("pin", of_pair<bool>(pin))
        .def("pin_regardless", of_pair(pin_regardless))
        .def("offer", of_pair(&CostModel::offer))
        .def("release", of_pair(&CostModel::release))
        .def("set_cooling", of_pair<bool>(&CostModel::set_cooling))
        .def("is_held", is_held)
        .def("count_held", count_held)
        .def("takes_row_capacity", takes_row_capacity)
        .def("pins", &ProblemSolver::pins)
        .def("plans", plans)
        .def("pinned_to", partners(&CostModel::pinned_to))
        .def("offered_to", partners(&CostModel::offered_to))
        .def("costs_aside", costs_aside)
        .def("restore_costs_aside", restore_costs_aside);
}

}  // namespace dap
