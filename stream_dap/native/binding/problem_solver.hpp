// The one interface between an engine's problem and its solver. It names lines by slot, and checks every argument.
//
// This class serves problems whose weights are given. A subclass may derive them instead, as metric_solver.cpp does
// from positions. Its cost model keeps its savepoints and slots in step with the kernel's.
#pragma once

#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "costs/given_costs.hpp"
#include "holder.hpp"

namespace dap {

// A row or column costs about as much memory as this many pairs of a sparse problem.
constexpr int line_charge = 16;

// These are a metric's name, its radius, and the number of coordinates, which is 0 before the first position.
// The name "uniform" stands for a default weight.
using Geometry = std::tuple<std::string, double, int>;
using OptionalCapacity = std::optional<std::tuple<int32_t, int32_t>>;  // The second number is the minimum.

class ProblemSolver : public Holder {
public:
    explicit ProblemSolver(std::unique_ptr<Kernel> kernel) : Holder(std::move(kernel), true) {
        model_ = alone([](Kernel& own) { return std::make_unique<GivenCosts>(own); });
    }

    CostModel& model() { return *model_; }
    GivenCosts* given_costs() { return has_metric() ? nullptr : static_cast<GivenCosts*>(model_.get()); }

    // A later change is refused if it adds pairs and ends with more pairs, or a higher charge, than this.
    void set_room(int64_t most_pairs, int64_t most_charge) { model_->set_room({most_pairs, most_charge, line_charge}); }
    int64_t charge() const { return model_->charge(line_charge); }

    void write_cell(Kernel& /*kernel*/, int row, int col, double cost, bool is_float) override {
        model_->set_cell(row, col, cost, is_float);
    }
    void write_line(Kernel& /*kernel*/, int side, int line, const Costs& costs) override {
        given_costs()->set_line(side, line, costs);
    }
    void remove_line(int side, nb::handle line) override {
        use([&](Kernel&) { model_->remove_line(side, slot(side, line)); });
    }
    void each_partner(const Kernel& /*kernel*/, int side, int line, size_t most_forbidden,
                      const PartnerVisitor& visit) const override {
        model_->each_partner(side, line, most_forbidden, visit);
    }

    virtual std::vector<double> coordinates_of(const std::optional<Place>& /*place*/) const { return {}; }
    virtual void prefetch(int /*side*/, int /*line*/) const {}  // The line is about to be edited.
    virtual void read_place(const std::vector<double>& /*at*/, Edit& /*edit*/) const {
        throw Refusal("bad_field", "needs a metric");
    }
    std::vector<std::pair<int, int>> pins();
    virtual std::vector<int> described(int side);
    void add_vertex() override;
    virtual void set_default_weight(nb::handle /*weight*/) {
        throw nb::value_error("the problem has no default weight");
    }
    std::string placings();
    void set_objective(nb::handle threshold, nb::handle penalty, bool floats);
    virtual void set_radius(double /*radius*/) { throw nb::value_error("a radius needs a metric"); }

    // Call this once all is loaded. It refuses duals that do not hold for the pairs that a subclass derives.
    virtual void audit() {}
    // It gives the slots and costs of a row's allowed pairs.
    virtual PairList read_row(int row) { return model_->given(ROW, row); }

    void begin(bool trial);
    void commit();
    void rollback();

    // Where weights are given, no line has any of these. _native.pyi says what each holds.
    virtual bool has_metric() const { return false; }
    virtual bool takes_degrees() const { return false; }
    virtual int dimensions() { return 0; }
    virtual nb::tuple points(int /*side*/) { return nb::make_tuple(nb::bytes(""), nb::bytes("")); }
    virtual std::vector<double> point(int /*side*/, int /*line*/) { return {}; }
    virtual std::vector<int> outdated(int /*side*/) { return {}; }
    virtual void set_outdated(int /*side*/, const nb::list& /*lines*/) {}
    virtual nb::tuple geometry_work() { return nb::make_tuple(0, 0); }

protected:
    std::unique_ptr<CostModel> model_;
};

std::unique_ptr<ProblemSolver> make_metric_solver(std::unique_ptr<Kernel> kernel, const Geometry& geometry,
                                                  bool is_loading);

void define_problem_solver(nb::module_& module);
Tags read_tags(const nb::list& given);
void define_tags(nb::class_<ProblemSolver, Holder>& solver);
void define_pins(nb::class_<ProblemSolver, Holder>& solver);
void define_time_cost(nb::class_<ProblemSolver, Holder>& solver);

}  // namespace dap
