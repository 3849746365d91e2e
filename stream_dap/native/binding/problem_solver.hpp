// The one interface between an engine's problem and its solver. It names lines by slot, and checks every argument.
//
// This class serves problems whose weights are given. A subclass may derive them instead, as metric_solver.cpp does
// from positions. It keeps its own savepoints and slots in step with the kernel's, so Python never tells them apart.
#pragma once

#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "costs/space.hpp"
#include "holder.hpp"

namespace dap {

// A row or column costs about as much memory as this many pairs of a sparse problem.
constexpr int line_charge = 16;

// These are a metric's name, its radius, and the number of coordinates, which is 0 before the first position.
using Geometry = std::tuple<std::string, double, int>;
using OptionalTags = std::optional<std::vector<std::string>>;
using OptionalCapacity = std::optional<std::tuple<int32_t, int32_t>>;  // The second number is the minimum.
using SlotMaps = std::vector<int32_t>[2];

class ProblemSolver : public Holder {
public:
    explicit ProblemSolver(std::unique_ptr<Kernel> kernel) : Holder(std::move(kernel), true) {}

    // A later change is refused if it adds pairs and ends with more pairs, or a higher charge, than this.
    virtual void set_room(int64_t most_pairs, int64_t most_charge) {
        alone([&](Kernel& kernel) { kernel.room = {most_pairs, most_charge, line_charge}; });
    }
    virtual int64_t charge() {
        return alone(
            [](Kernel& kernel) { return kernel.storage().pairs() + int64_t{line_charge} * kernel.state().lines(); });
    }

    // Holder has the other changes. This one changes what is given and keeps the rest, all or nothing.
    virtual void edit(Kernel& kernel, int side, int line, const Edit& edit);
    virtual void prefetch(int /*side*/, int /*line*/) const {}  // The line is about to be edited.
    virtual void read_place(const std::vector<double>& /*at*/, Edit& /*edit*/) const {
        throw Refusal("bad_field", "needs a metric");
    }
    std::vector<std::pair<int, int>> pins();
    std::string placings();
    virtual void pin_pair(nb::handle row, nb::handle col, bool /*force*/) { pin(row, col); }
    void unpin_pair(nb::handle row, nb::handle col);
    void set_objective(nb::handle threshold, nb::handle penalty, bool floats);
    virtual void set_radius(double /*radius*/) { throw nb::value_error("a radius needs a metric"); }

    // Call this once all is loaded. It refuses duals that do not hold for the pairs that a subclass derives.
    virtual void audit() {}
    // It gives the slots and costs of a row's allowed pairs.
    virtual PairList read_row(nb::handle row);
    // It gives the costs that events have set for a line's pairs, and not those that were derived.
    virtual PairList given_costs(Kernel& kernel, int side, int line);

    virtual void begin(bool trial) {
        alone([&](Kernel& kernel) { kernel.begin(trial); });
    }
    virtual void commit() {
        alone([](Kernel& kernel) { kernel.commit(); });
    }
    virtual void rollback() {
        alone([](Kernel& kernel) { kernel.rollback(); });
    }
    // The kernel has just given its lines these new slots, with NONE for those that had left.
    virtual void renumber(const SlotMaps& /*fresh*/) {}

    // Where weights are given, no line has any of these. _native.pyi says what each holds.
    virtual bool has_metric() const { return false; }
    virtual bool takes_degrees() const { return false; }
    virtual int dimensions() { return 0; }
    virtual nb::tuple points(int /*side*/) { return nb::make_tuple(nb::bytes(""), nb::bytes("")); }
    virtual std::vector<double> point(int /*side*/, int /*line*/) { return {}; }
    virtual std::vector<std::string> tags(int /*side*/, int /*line*/) { return {}; }
    virtual std::vector<int> described(int /*side*/) { return {}; }
    virtual std::vector<int> outdated(int /*side*/) { return {}; }
    virtual void set_outdated(int /*side*/, const nb::list& /*lines*/) {}
    virtual nb::tuple geometry_work() { return nb::make_tuple(0, 0); }

protected:
    virtual void release_pin(Kernel& kernel, int row, int col) { kernel.unpin(row, col); }
};

std::unique_ptr<ProblemSolver> make_metric_solver(std::unique_ptr<Kernel> kernel, const Geometry& geometry);

void define_problem_solver(nb::module_& module);

}  // namespace dap
