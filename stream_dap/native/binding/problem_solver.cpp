#include "problem_solver.hpp"

#include <nanobind/stl/pair.h>
#include <nanobind/stl/unique_ptr.h>

#include "objects.hpp"
#include "stored.hpp"

namespace dap {

void ProblemSolver::begin(bool trial) {
    alone([&](Kernel& kernel) { kernel.begin(trial); });
    model_->begin();
}

void ProblemSolver::commit() {
    alone([](Kernel& kernel) { kernel.commit(); });
    model_->commit();
}

void ProblemSolver::rollback() {
    alone([](Kernel& kernel) { kernel.rollback(); });
    model_->rollback();
}

void ProblemSolver::add_vertex() {
    Holder::add_vertex();
    use([&](Kernel& kernel) { given_costs()->retag(ROW, kernel.storage().slots(ROW) - 1, nullptr); });
}

std::string ProblemSolver::placings() {
    const std::vector<Placing> found = alone([](Kernel& kernel) { return kernel.placings(); });
    return {reinterpret_cast<const char*>(found.data()), reinterpret_cast<const char*>(found.data() + found.size())};
}

void ProblemSolver::set_objective(nb::handle threshold, nb::handle penalty, bool floats) {
    use([&](Kernel& kernel) {
        WeightReader reader({kernel.state().maximize, floats, false});
        const Objective objective = read_objective(reader, kernel.state().maximize, threshold, penalty);
        kernel.set_objective(objective, floats || reader.floats());
    });
}

namespace {

using Self = ProblemSolver;

std::unique_ptr<Self> with_geometry(std::unique_ptr<Kernel> kernel, const std::optional<Geometry>& geometry,
                                    bool is_loading) {
    if (!geometry) return std::make_unique<Self>(std::move(kernel));
    return make_metric_solver(std::move(kernel), *geometry, is_loading);
}

std::unique_ptr<Self> create(int64_t rows, int64_t cols, bool maximize, nb::handle threshold, nb::handle penalty,
                             bool floats, const std::optional<Geometry>& geometry) {
    return with_geometry(Holder::create(rows, cols, maximize, threshold, penalty, floats), geometry, false);
}

std::unique_ptr<Self> load(const nb::callable& read, const std::optional<Geometry>& geometry, bool is_earlier) {
    return with_geometry(reading(read, is_earlier ? Codec::load_earlier : Codec::load), geometry, true);
}

// A `line` of None adds one.
void update_line(Self& self, int given_side, nb::handle line, nb::handle weights,
                 const std::optional<std::vector<double>>& at, const std::optional<nb::list>& tags,
                 const OptionalCapacity& bounds) {
    const int side = side_of(given_side);
    Edit edit;
    if (bounds) edit.capacity = std::apply(Holder::checked_capacity, *bounds);
    if (at) self.read_place(*at, edit);
    if (tags) edit.tags = read_tags(*tags);
    const bool is_added_first = line.is_none() && !self.has_metric();  // Its weights may then be a list.
    const int slot = is_added_first ? self.add_line(side, weights) : line.is_none() ? NONE : self.slot(side, line);
    const auto write = [&](Kernel&) {
        if (is_added_first) self.given_costs()->retag(side, slot, shared(edit.tags.value_or(Tags())));
        if (!is_added_first && !weights.is_none())
            edit.overrides = self.read_amendment(side, nb::cast<const SlottedWeights&>(weights).items);
        self.model().edit(side, slot, edit);
    };
    self.use(write, opposite(side));
}

void set_line(Self& self, int given_side, nb::handle line, nb::handle weights) {
    const int side = side_of(given_side);
    if (!self.has_metric()) return self.set_line(side, line, weights);
    Edit edit;
    edit.replace_overrides = true;
    const auto write = [&](Kernel&) {
        edit.overrides = self.read_amendment(side, nb::cast<const SlottedWeights&>(weights).items);
        self.model().edit(side, self.slot(side, line), edit);
    };
    self.use(write, opposite(side));
}

size_t backlog(Self& self) {
    size_t lines = 0;
    for (const int side : {ROW, COL}) {
        const Side& own = self.numbering(side).side;
        lines += own.stale.size() + own.pending.size() + self.outdated(side).size();
    }
    return lines;
}

nb::tuple alive(Self& self) {
    const auto of_side = [&](int side) { return as_bytes(self.numbering(side).side.liveness()); };
    return self.use([&](Kernel&) { return nb::make_tuple(of_side(ROW), of_side(COL)); });
}

nb::object compact(Self& self) {
    if (!self.use([](Kernel& kernel) { return kernel.wasteful(); })) return nb::none();
    nb::object were_alive = alive(self);
    self.use([&](Kernel& kernel) {
        const LongPass pass(kernel.steps_for_all());
        SlotMaps fresh;
        for (const int side : {ROW, COL}) {
            int count = 0;
            for (const uint8_t is_live : kernel.state().side[side].liveness()) {
                fresh[side].push_back(is_live ? count++ : NONE);
            }
        }
        kernel.compact();
        self.model().compact(fresh);
    });
    return were_alive;
}

nb::tuple as_tuple(const Capacity& capacity) { return nb::make_tuple(capacity.most, capacity.least); }

nb::list shortfalls(Self& self, int given_side) {
    const int side = side_of(given_side);
    return self.use([&](Kernel& kernel) {
        nb::list found;
        for (int line = 0; line < kernel.state().side[side].slots(); ++line) {
            const int minimum = kernel.state().capacity(side, line).least;
            const int missing = minimum == 0 ? 0 : minimum - kernel.answered_pairs(side, line);
            if (missing > 0) found.append(nb::make_tuple(line, missing));
        }
        return found;
    });
}

nb::tuple read_row(Self& self, nb::handle row) {
    PairList pairs = self.use([&](Kernel&) { return self.read_row(self.slot(ROW, row)); });
    self.use([&](Kernel& kernel) {
        for (size_t k = 0; k < pairs.others.size(); ++k) {
            pairs.others[k] = kernel.state().side[COL].position(pairs.others[k]);
            pairs.costs[k] = kernel.state().weight(pairs.costs[k]);
        }
    });
    return nb::make_tuple(as_bytes(pairs.others), as_bytes(pairs.costs));
}

nb::dict by_slot(const PairList& pairs, const Kernel& kernel, bool floats) {
    nb::dict weights;
    for (size_t k = 0; k < pairs.others.size(); ++k) {
        const bool is_allowed = pairs.costs[k] != forbidden<double>;
        const double weight = kernel.state().weight(pairs.costs[k]);
        weights[nb::int_(pairs.others[k])] = is_allowed ? weight_object(weight, floats) : nb::none();
    }
    return weights;
}

nb::dict given_weights(Self& self, int side, nb::handle line) {
    return self.use([&](Kernel& kernel) {
        const PairList pairs = self.model().given(side_of(side), self.slot(side_of(side), line));
        return by_slot(pairs, kernel, kernel.state().floats);
    });
}

// One float makes floats of all, so that whichever of them are written later are still within their limit.
nb::dict check_weights(Self& self, int side, const SlottedWeights& weights) {
    const auto read = [&](Kernel& kernel) {
        const Amendment amendment = self.read_amendment(side_of(side), weights.items);
        return by_slot(amendment.pairs, kernel, amendment.floats || kernel.state().floats);
    };
    return self.use(read, opposite(side_of(side)));
}

void check_weight(Self& self, nb::handle weight) {
    self.use([&](Kernel&) { WeightReader(self.dialect()).one(weight); });
}

void set_waiting(Self& self, int side, nb::handle line, bool waits) {
    self.use([&](Kernel& kernel) { kernel.set_waiting(side_of(side), self.slot(side_of(side), line), waits); });
}

// It makes a method that takes a side and a slot, from a function of the kernel and those two once they are checked.
template <class F>
auto of_line(F read) {
    return [read](Self& self, int side, nb::handle line) {
        return self.use([&](Kernel& kernel) { return read(kernel, side_of(side), self.slot(side_of(side), line)); });
    };
}

void define_changes(nb::class_<Self, Holder>& solver) {
    const auto given = nb::arg();
    const auto optional = nb::arg().none();
    solver.def("set_room", &Self::set_room)
        .def("fill", [](Self& self, nb::handle matrix) { self.set_all(matrix, true); })
        .def("set_cell", &Self::set_cell, given, given, optional)
        .def("set_line", set_line)
        .def("update_line", update_line, given, optional, optional, optional, optional, nb::arg().none() = nb::none())
        .def("add_vertex", &Self::add_vertex)
        .def("remove_line", [](Self& self, int side, nb::handle line) { self.remove_line(side_of(side), line); })
        .def("set_priority", [](Self& self, int side, nb::handle line,
                                double priority) { self.set_priority(side_of(side), line, priority); })
        .def("set_waiting", set_waiting)
        .def("set_objective", &Self::set_objective, optional, optional, given)
        .def("set_default_weight", &Self::set_default_weight)
        .def("set_radius", &Self::set_radius)
        .def("check_weight", check_weight, optional)
        .def("check_weights", check_weights)
        .def("set_outdated",
             [](Self& self, int side, const nb::list& lines) { self.set_outdated(side_of(side), lines); })
        .def("audit", &Self::audit)
        .def("begin", &Self::begin)
        .def("commit", &Self::commit)
        .def("rollback", &Self::rollback)
        .def("compact", compact);
}

void define_answers(nb::class_<Self, Holder>& solver) {
    const auto placings = [](Self& self) { return as_object(self.placings()); };
    const auto overrule = [](Self& self, const nb::bytes& recorded) {
        return self.use([&](Kernel& kernel) { return self.wrap(kernel.overrule(as_placings(recorded))); });
    };
    const auto remember = [](Self& self, const nb::bytes& recorded) {
        self.use([&](Kernel& kernel) { kernel.remember(as_placings(recorded)); });
    };
    solver.def("solve", &Self::solution)
        .def("repair", &Self::repair)
        .def("backlog", backlog)
        .def("placings", placings)
        .def("overrule", overrule)
        .def("remember", remember);
}

void define_readers(nb::class_<Self, Holder>& solver) {
    const auto priority = [](Kernel& kernel, int side, int slot) { return kernel.state().side[side].priority(slot); };
    const auto position = [](Kernel& kernel, int side, int slot) { return kernel.state().side[side].position(slot); };
    const auto usual_capacity = [](Self& self, int side) {
        return self.use([&](Kernel& kernel) { return as_tuple(kernel.state().usual_capacity[side_of(side)]); });
    };
    const auto capacity = [](Self& self, int side, nb::handle line) {
        return self.use(
            [&](Kernel&) { return as_tuple(self.model().capacity(side_of(side), self.slot(side_of(side), line))); });
    };
    const auto slot = [](Self& self, int side, nb::handle at) {
        Numbering by_position = self.numbering(side_of(side));
        by_position.by_slot = false;
        return self.use([&](Kernel&) { return by_position.slot(at); });
    };
    const auto point = [](Self& self, int side, nb::handle line) {
        return self.use([&](Kernel&) { return self.point(side_of(side), self.slot(side_of(side), line)); });
    };
    solver.def_prop_ro("shape", &Self::shape)
        .def_prop_ro("charge", &Self::charge)
        .def_prop_ro("dimensions", &Self::dimensions)
        .def_prop_ro("has_floats", [](Self& self) { return self.dialect().floats; })
        .def_prop_ro("has_capacities", [](Self& self) { return self.numbering(ROW).side.capacitated; })
        .def("capacity", capacity)
        .def("usual_capacity", usual_capacity)
        .def("shortfalls", shortfalls)
        .def("alive", alive)
        .def("priority", of_line(priority))
        .def("position", of_line(position))
        .def("slot", slot)
        .def("read_row", read_row)
        .def("points", [](Self& self, int side) { return self.points(side_of(side)); })
        .def("point", point)
        .def("described", [](Self& self, int side) { return self.described(side_of(side)); })
        .def("outdated", [](Self& self, int side) { return self.outdated(side_of(side)); })
        .def("given_weights", given_weights)
        .def("geometry_work", &Self::geometry_work);
}

}  // namespace

void define_problem_solver(nb::module_& module) {
    const auto given = nb::arg();
    const auto optional = nb::arg().none();
    const auto from_slots = [](SlottedWeights* unmade, const nb::dict& by_slot) {
        SlottedWeights weights;
        for (const auto [slot, weight] : by_slot) {
            weights.items.push_back({static_cast<int>(nb::cast<uint32_t>(slot) & INT32_MAX), nb::borrow(weight)});
        }
        new (unmade) SlottedWeights(std::move(weights));
    };
    const auto values = [](const SlottedWeights& weights) {
        nb::list found;
        for (const auto& item : weights.items) {
            found.append(item.weight);
        }
        return found;
    };
    nb::class_<SlottedWeights>(module, "SlottedWeights")
        .def("__init__", from_slots)
        .def_ro("unknown", &SlottedWeights::unknown)
        .def("values", values);
    nb::class_<Self, Holder> solver(module, "ProblemSolver");
    solver.def_static("create", create, given, given, given, optional, optional, given, optional);
    solver.def_static("load", load, given, optional, given);
    define_changes(solver);
    define_tags(solver);
    define_pins(solver);
    define_time_cost(solver);
    define_answers(solver);
    define_readers(solver);
    module.attr("LINE_CHARGE") = line_charge;
}

}  // namespace dap
