// The solver of a problem whose weights are distances. Given weights override those, pair by pair.
// The engine words the refusals, so the checks here only keep memory safe.
#include "geometry/space.hpp"
#include "problem_solver.hpp"

namespace dap {
namespace {

// With this many lines to write, other threads gain more from the GIL than getting it back costs.
constexpr int many_lines = 256;

double checked_radius(double radius) {
    if (!(radius >= 0)) throw nb::value_error("a radius cannot be negative");
    return radius;
}

Metric metric_of(const Geometry& geometry) {
    const auto& name = std::get<std::string>(geometry);
    const double radius = checked_radius(std::get<double>(geometry));
    if (name == "haversine") return {Metric::HAVERSINE, radius};
    if (name == "euclidean") return {Metric::EUCLIDEAN, radius};
    if (name == "manhattan") return {Metric::MANHATTAN, radius};
    throw nb::value_error("there is no such metric");
}

class MetricSolver : public ProblemSolver {
public:
    MetricSolver(std::unique_ptr<Kernel> kernel, const Geometry& geometry)
        : ProblemSolver(std::move(kernel)),
          space_(*use([](Kernel& own) { return &own; }), metric_of(geometry), std::get<int>(geometry)) {}

    void set_room(int64_t most_pairs, int64_t most_charge) override { room_ = {most_pairs, most_charge, line_charge}; }
    int64_t charge() override { return space_.charge(line_charge); }

    void set_cell(nb::handle row, nb::handle col, nb::handle weight) override {
        const SlottedWeights one{{{slot(COL, col), nb::borrow(weight)}}};
        apply(ROW, row, {}, &one);
    }

    void set_line(int side, nb::handle line, nb::handle weights) override {
        if (!nb::isinstance<SlottedWeights>(weights)) throw nb::value_error("overrides must go by id");
        Edit edit;
        edit.replace_overrides = true;
        apply(side, line, edit, nb::cast<const SlottedWeights*>(weights));
    }

    void update_line(int side, nb::handle line, nb::handle weights, nb::handle at, const OptionalTags& tags,
                     std::optional<Capacity> capacity) override {
        Edit edit;
        edit.capacity = capacity;
        if (!at.is_none()) read_place(nb::cast<nb::list>(at), edit);
        if (tags) {
            const std::set<std::string> distinct(tags->begin(), tags->end());
            edit.tags.emplace(distinct.begin(), distinct.end());
        }
        apply(side, line, std::move(edit), nb::cast<const SlottedWeights*>(weights));
    }

    void add_vertex() override { throw nb::value_error("a problem with a metric has no add_vertex"); }

    void remove_line(int side, nb::handle line) override {
        use([&](Kernel&) { space_.remove_line(side, slot(side, line)); });
    }

    void pin_pair(nb::handle row, nb::handle col, bool force) override {
        use([&](Kernel&) { space_.pin(slot(ROW, row), slot(COL, col), force); });
    }

    void set_radius(double radius) override {
        use([&](Kernel&) { space_.set_radius(checked_radius(radius), room_); });
    }

    void write_costs() override {
        use([&](Kernel&) {
            std::optional<nb::gil_scoped_release> unlocked;
            if (space_.outdated(ROW).size() + space_.outdated(COL).size() >= many_lines) unlocked.emplace();
            space_.flush();
        });
    }

    PairList read_row(nb::handle row) override {
        return use([&](Kernel&) { return space_.read(ROW, slot(ROW, row)); });
    }

    bool lacks_position(int side, int line) const override { return !space_.line(side, line).place; }

    void each_partner(const Kernel& /*kernel*/, int side, int line, size_t /*most_forbidden*/,
                      const PartnerVisitor& visit) const override {
        space_.each_partner(side, line, visit);
    }

    void audit() override {
        use([&](Kernel&) { space_.audit(); });
    }

    void begin(bool trial) override {
        ProblemSolver::begin(trial);
        space_.begin();
    }

    void commit() override {
        ProblemSolver::commit();
        space_.commit();
    }

    void rollback() override {
        ProblemSolver::rollback();
        space_.rollback();
    }

    void renumber(const SlotMaps& fresh) override { space_.compact(fresh); }
    bool takes_degrees() const override { return space_.metric().kind() == Metric::HAVERSINE; }
    int dimensions() override { return space_.dimensions(); }
    nb::tuple geometry_work() override { return nb::make_tuple(space_.visits(), space_.writes()); }

    nb::tuple points(int side) override {
        std::vector<int32_t> slots;
        std::vector<double> coordinates;
        each_line(side, [&](int i, const Space::Line& line) {
            if (!line.place) return;
            slots.push_back(i);
            append_coordinates(*line.place, coordinates);
        });
        return nb::make_tuple(as_bytes(slots), as_bytes(coordinates));
    }

    std::vector<double> point(int side, int line) override {
        std::vector<double> coordinates;
        if (const std::optional<Place>& place = space_.line(side, line).place) append_coordinates(*place, coordinates);
        return coordinates;
    }

    Tags tags(int side, int line) override {
        const auto& tags = space_.line(side, line).tags;
        return tags ? *tags : Tags();
    }

    PairList given_costs(Kernel& /*kernel*/, int side, int line) override { return space_.overrides(side, line); }

    std::vector<int> outdated(int side) override {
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
    void release_pin(Kernel& /*kernel*/, int row, int col) override { space_.unpin(row, col); }

    void apply(int side, nb::handle line, Edit edit, const SlottedWeights* overrides) {
        const auto write = [&](Kernel&) {
            const int i = line.is_none() ? NONE : slot(side, line);
            if (overrides) edit.overrides = read_amendment(side, *overrides);
            space_.edit(side, i, edit, room_);
        };
        use(write, opposite(side));
    }

    template <class F>
    void each_line(int side, F visit) {
        use([&](Kernel&) {
            for (int i = 0; i < space_.slots(side); ++i) {
                visit(i, space_.line(side, i));
            }
        });
    }

    void read_place(const nb::list& at, Edit& edit) const {
        const bool sphere = takes_degrees();
        const int count = int(std::min<size_t>(at.size(), Metric::max_dimensions + 1));
        const int wanted = sphere ? 2 : space_.dimensions();
        const bool fits = count > 0 && count <= Metric::max_dimensions && (wanted == 0 || count == wanted);
        if (!fits) throw nb::value_error("a position has the wrong length");
        Buffer<double> buffer;
        double* const coordinates = buffer.reserve(count);
        for (int k = 0; k < count; ++k) {
            coordinates[k] = nb::cast<double>(at[k]);
            const double most_degrees = k == 0 ? 90 : 180;
            const bool in_range = std::abs(coordinates[k]) <= (sphere ? most_degrees : Metric::max_coordinate);
            if (!in_range) throw nb::value_error("a coordinate is out of range");
        }
        edit.place = space_.metric().place(coordinates, count);
        edit.dimensions = count;
    }

    void append_coordinates(const Place& place, std::vector<double>& out) const {
        if (takes_degrees()) {
            out.insert(out.end(), {place.lat, place.lon});
            return;
        }
        out.insert(out.end(), place.point.begin(), place.point.begin() + std::min(space_.dimensions(), 3));
        if (place.rest) out.insert(out.end(), place.rest->begin(), place.rest->end());
    }

    Space space_;
    Room room_;
};

}  // namespace

std::unique_ptr<ProblemSolver> make_metric_solver(std::unique_ptr<Kernel> kernel, const Geometry& geometry) {
    return std::make_unique<MetricSolver>(std::move(kernel), geometry);
}

}  // namespace dap
