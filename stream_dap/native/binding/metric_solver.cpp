// The solver of a problem whose weights are distances, or one default. Given weights override those, pair by pair.
// The engine words the refusals, so the checks here only keep memory safe.
#include "costs/space.hpp"
#include "problem_solver.hpp"

namespace dap {
namespace {

double checked_radius(double radius) {
    if (!(radius >= 0)) throw nb::value_error("a radius cannot be negative");
    return radius;
}

Metric metric_of(const Geometry& geometry) {
    const auto& name = std::get<std::string>(geometry);
    const double radius = checked_radius(std::get<double>(geometry));
    if (name == "haversine") return {Metric::HAVERSINE, radius};
    if (name == "euclidean") return {Metric::EUCLIDEAN, radius};
    if (name == "manhattan" || name == "uniform") return {Metric::MANHATTAN, radius};
    throw nb::value_error("there is no such metric");
}

class MetricSolver : public ProblemSolver {
public:
    MetricSolver(std::unique_ptr<Kernel> kernel, const Geometry& geometry, bool is_loading)
        : ProblemSolver(std::move(kernel)), space_(make_space(geometry, is_loading)) {}

    void prefetch(int side, int line) const override { space_.prefetch(side, line); }

    void read_place(const std::vector<double>& at, Edit& edit) const override {
        if (space_.is_uniform()) return ProblemSolver::read_place(at, edit);
        const size_t wanted = takes_degrees() ? 2 : space_.dimensions();
        bool fits = !at.empty() && at.size() <= Metric::max_dimensions && (wanted == 0 || at.size() == wanted);
        for (size_t k = 0; k < at.size(); ++k) {
            fits &= std::abs(at[k]) <= (!takes_degrees() ? Metric::max_coordinate : k == 0 ? 90 : 180);
        }
        if (!fits) throw Refusal("bad_field", "a position has the wrong length, or is out of range");
        edit.dimensions = static_cast<int>(at.size());
        edit.place = space_.metric().place(at.data(), edit.dimensions);
    }

    void add_vertex() override { throw nb::value_error("a problem with a metric has no add_vertex"); }

    void set_radius(double radius) override {
        use([&](Kernel&) { space_.set_radius(checked_radius(radius)); });
    }

    void write_costs() override { space_.flush(); }

    PairList read_row(int row) override { return space_.read(ROW, row); }

    bool lacks_position(int side, int line) const override { return !space_.line(side, line).place; }

    void audit() override {
        use([&](Kernel&) { space_.audit(); });
    }

    bool has_metric() const override { return true; }
    bool takes_degrees() const override { return space_.metric().kind() == Metric::HAVERSINE; }
    int dimensions() override { return space_.dimensions(); }
    nb::tuple geometry_work() override { return nb::make_tuple(space_.visits(), space_.writes()); }

    nb::tuple points(int side) override {
        std::vector<int32_t> slots;
        std::vector<double> coordinates;
        each_line(side, [&](int i, const Space::Line& line) {
            const std::optional<Place>& place = line.reported_place();
            if (!place || space_.is_uniform()) return;
            slots.push_back(i);
            append_coordinates(*place, coordinates);
        });
        return nb::make_tuple(as_bytes(slots), as_bytes(coordinates));
    }

    std::vector<double> point(int side, int line) override {
        return coordinates_of(space_.line(side, line).reported_place());
    }

    std::vector<double> coordinates_of(const std::optional<Place>& place) const override {
        std::vector<double> coordinates;
        if (place) append_coordinates(*place, coordinates);
        return coordinates;
    }

    void set_default_weight(nb::handle weight) override {
        if (!space_.is_uniform()) return ProblemSolver::set_default_weight(weight);
        use([&](Kernel&) {
            WeightReader reader(dialect());
            const double cost = reader.one(weight);
            if (cost == forbidden<double>) throw Refusal("bad_field", "must be a number");
            space_.set_default_cost(cost, reader.floats());
        });
    }

    std::vector<int> described(int side) override {
        std::vector<int> found;
        each_line(side, [&](int i, const Space::Line& line) {
            if (line.tags || line.own_timing || space_.has_overrides(side, i)) found.push_back(i);
        });
        return found;
    }

    std::vector<int> outdated(int side) override {
        use([&](Kernel&) { space_.outdate_by_time(); });
        const SlotSet& lines = use([&](Kernel&) { return std::cref(space_.outdated(side)); });
        std::vector<int> found;
        for (int i = lines.first(); i != NONE; i = lines.after(i)) {
            found.push_back(i);
        }
        return found;
    }

    void set_outdated(int side, const nb::list& lines) override {
        each_line(side, [&](int i, const Space::Line&) { space_.set_outdated(side, i, false); });
        for (const nb::handle line : lines) {
            use([&](Kernel&) { space_.set_outdated(side, slot(side, line), true); });
        }
    }

private:
    Space& make_space(const Geometry& geometry, bool is_loading) {
        const Metric metric = metric_of(geometry);
        const bool is_uniform = std::get<std::string>(geometry) == "uniform";
        model_ = alone([&](Kernel& kernel) {
            return std::make_unique<Space>(kernel, metric, std::get<int>(geometry), is_loading, is_uniform);
        });
        return static_cast<Space&>(*model_);
    }

    template <class F>
    void each_line(int side, F visit) {
        use([&](Kernel&) {
            const LongPass pass(space_.slots(side));
            for (int i = 0; i < space_.slots(side); ++i) {
                visit(i, space_.line(side, i));
            }
        });
    }

    void append_coordinates(const Place& place, std::vector<double>& out) const {
        if (takes_degrees()) {
            out.insert(out.end(), {place.lat, place.lon});
            return;
        }
        out.insert(out.end(), place.point.begin(), place.point.begin() + std::min(space_.dimensions(), 3));
        if (place.rest) out.insert(out.end(), place.rest->begin(), place.rest->end());
    }

    Space& space_;
};

}  // namespace

std::unique_ptr<ProblemSolver> make_metric_solver(std::unique_ptr<Kernel> kernel, const Geometry& geometry,
                                                  bool is_loading) {
    return std::make_unique<MetricSolver>(std::move(kernel), geometry, is_loading);
}

}  // namespace dap
