// A Space as the engine holds it, beside its `Slotted`. The engine words the refusals; the checks here only keep memory
// safe.
#include "geometry/space.hpp"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "holder.hpp"

namespace dap {
namespace {

Metric metric_of(const std::string& name, double radius) {
    if (!(radius >= 0)) throw nb::value_error("a radius cannot be negative");
    if (name == "haversine") return {Metric::HAVERSINE, radius};
    if (name == "euclidean") return {Metric::EUCLIDEAN, radius};
    if (name == "manhattan") return {Metric::MANHATTAN, radius};
    throw nb::value_error("there is no such metric");
}

class HeldSpace {
public:
    HeldSpace(Holder& holder, const std::string& metric, double radius, int dimensions)
        : holder_(holder),
          kernel_(*holder.use([](Kernel& kernel) { return &kernel; })),
          space_(kernel_, metric_of(metric, radius), dimensions) {}

    template <class F>
    auto use(F&& f, int against = COL) {
        for (int s : {ROW, COL}) {
            if (space_.slots(s) != kernel_.storage().slots(s))
                throw std::runtime_error("a space has lost its solver's lines");
        }
        return holder_.use([&](Kernel&) { return f(space_); }, against);
    }

    int dimensions() const { return space_.dimensions(); }

    void edit(int side, nb::handle line, nb::handle at, std::optional<Tags> tags, const SlottedWeights* weights,
              bool replace, nb::handle room) {
        const int s = side_of(side);
        const auto apply = [&](Space& space) {
            const int i = nb::cast<int>(line) == NONE ? NONE : holder_.slot(s, line);
            Edit edit;
            if (!at.is_none()) read_place(nb::cast<nb::list>(at), edit);
            if (tags) edit.tags = distinct(std::move(*tags));
            if (weights) edit.overrides = holder_.read_amendment(s, *weights);
            edit.replace_overrides = weights && replace;
            space.edit(s, i, edit, as_room(room));
        };
        use(apply, opposite(s));
    }

    void remove_line(int side, nb::handle line) {
        use([&](Space& space) { space.remove_line(side_of(side), holder_.slot(side_of(side), line)); });
    }

    void pin(nb::handle row, nb::handle col) {
        use([&](Space& space) { space.pin(holder_.slot(ROW, row), holder_.slot(COL, col)); });
    }

    void unpin(nb::handle row) {
        use([&](Space& space) { space.unpin(holder_.slot(ROW, row)); });
    }

    void flush() {
        use([](Space& space) {
            std::optional<nb::gil_scoped_release> unlocked;
            if (space.outdated(ROW).size() + space.outdated(COL).size() >= 256) unlocked.emplace();
            space.flush();
        });
    }

    // Straight after the kernel's own, with the slots that were alive before it.
    void compact(const nb::bytes& rows_alive, const nb::bytes& cols_alive) {
        std::vector<int32_t> fresh[2];
        for (int s : {ROW, COL}) {
            const nb::bytes& alive = s == ROW ? rows_alive : cols_alive;
            int count = 0;
            for (size_t i = 0; i < alive.size(); ++i) {
                fresh[s].push_back(alive.c_str()[i] ? count++ : NONE);
            }
            if (int(alive.size()) != space_.slots(s) || count != kernel_.size(s)) throw nb::value_error("other slots");
        }
        holder_.use([&](Kernel&) { space_.compact(fresh); });
    }

    // As the module's `read_row`.
    nb::tuple read_row(nb::handle row) {
        return use([&](Space& space) {
            PairList pairs;
            space.read(ROW, holder_.slot(ROW, row), pairs);
            for (size_t k = 0; k < pairs.others.size(); ++k) {
                pairs.others[k] = kernel_.state().side[COL].position(pairs.others[k]);
                pairs.costs[k] = kernel_.state().weight(pairs.costs[k]);
            }
            return nb::make_tuple(as_bytes(pairs.others), as_bytes(pairs.costs));
        });
    }

    // The slots (i32) of the lines that have a place, and their coordinates (f64) as they were given.
    nb::tuple points(int side) {
        std::vector<int32_t> slots;
        std::vector<double> coordinates;
        each_line(side, [&](int i, const Space::Line& line) {
            if (!line.place) return;
            slots.push_back(i);
            append_coordinates(*line.place, coordinates);
        });
        return nb::make_tuple(as_bytes(slots), as_bytes(coordinates));
    }

    nb::list tags(int side) {
        nb::list found;
        each_line(side, [&](int i, const Space::Line& line) {
            if (line.tags) found.append(nb::make_tuple(i, *line.tags));
        });
        return found;
    }

    // By row: the column and the weight of each.
    nb::list overrides() {
        const State& state = kernel_.state();
        nb::list found;
        each_line(ROW, [&](int i, const Space::Line&) {
            const PairList pairs = space_.overrides(ROW, i);
            if (pairs.others.empty()) return;
            nb::list weights;
            for (size_t k = 0; k < pairs.others.size(); ++k) {
                const bool allowed = pairs.costs[k] != forbidden<double>;
                const nb::object weight =
                    allowed ? weight_object(state.weight(pairs.costs[k]), state.floats) : nb::none();
                weights.append(nb::make_tuple(pairs.others[k], weight));
            }
            found.append(nb::make_tuple(i, weights));
        });
        return found;
    }

    std::vector<int> outdated(int side) {
        return use([&](Space& space) {
            const SlotSet& lines = space.outdated(side_of(side));
            std::vector<int> found;
            for (int i = lines.first(); i != NONE; i = lines.after(i)) {
                found.push_back(i);
            }
            return found;
        });
    }

    void set_outdated(int side, const nb::list& lines) {
        const int s = side_of(side);
        each_line(s, [&](int i, const Space::Line&) { space_.set_outdated(s, i, false); });
        use([&](Space& space) {
            for (nb::handle line : lines) {
                space.set_outdated(s, holder_.slot(s, line), true);
            }
        });
    }

private:
    template <class F>
    void each_line(int side, F&& f) {
        use([&](Space& space) {
            for (int i = 0; i < space.slots(side_of(side)); ++i) {
                f(i, space.line(side_of(side), i));
            }
        });
    }

    static Tags distinct(Tags tags) {
        std::sort(tags.begin(), tags.end());
        tags.erase(std::unique(tags.begin(), tags.end()), tags.end());
        return tags;
    }

    void read_place(const nb::list& at, Edit& edit) const {
        const bool sphere = space_.metric().kind() == Metric::HAVERSINE;
        const int count = int(std::min<size_t>(at.size(), Metric::max_dimensions + 1));
        const int wanted = sphere ? 2 : space_.dimensions();
        if (!count || count > Metric::max_dimensions || (wanted && count != wanted))
            throw nb::value_error("a bad length");
        Buffer<double> buffer;
        double* const coordinates = buffer.reserve(count);
        for (int k = 0; k < count; ++k) {
            coordinates[k] = nb::cast<double>(at[k]);
            const double most = !sphere ? Metric::max_coordinate : k == 0 ? 90 : 180;
            if (!(std::abs(coordinates[k]) <= most)) throw nb::value_error("a coordinate is out of range");
        }
        edit.place = space_.metric().place(coordinates, count);
        edit.dimensions = count;
    }

    void append_coordinates(const Place& place, std::vector<double>& out) const {
        if (space_.metric().kind() == Metric::HAVERSINE) {
            out.insert(out.end(), {place.lat, place.lon});
            return;
        }
        out.insert(out.end(), place.point.begin(), place.point.begin() + std::min(space_.dimensions(), 3));
        if (place.rest) out.insert(out.end(), place.rest->begin(), place.rest->end());
    }

    Holder& holder_;
    Kernel& kernel_;
    Space space_;
};

}  // namespace

void define_space(nb::module_& module) {
    const auto charge = [](HeldSpace& held, int per_line) {
        return held.use([&](Space& space) { return space.charge(per_line); });
    };
    const auto work = [](HeldSpace& held) {
        return held.use([](Space& space) { return nb::make_tuple(space.visits(), space.writes()); });
    };
    const auto given = nb::arg();
    const auto optional = nb::arg().none();
    nb::class_<HeldSpace>(module, "Space")
        .def(nb::init<Holder&, const std::string&, double, int>(), nb::keep_alive<1, 2>())
        .def_prop_ro("dimensions", &HeldSpace::dimensions)
        .def("edit", &HeldSpace::edit, given, given, optional, optional, optional, given, given)
        .def("remove_line", &HeldSpace::remove_line)
        .def("pin", &HeldSpace::pin)
        .def("unpin", &HeldSpace::unpin)
        .def("flush", &HeldSpace::flush)
        .def("charge", charge)
        .def("begin", [](HeldSpace& held) { held.use([](Space& space) { space.begin(); }); })
        .def("commit", [](HeldSpace& held) { held.use([](Space& space) { space.commit(); }); })
        .def("rollback", [](HeldSpace& held) { held.use([](Space& space) { space.rollback(); }); })
        .def("compact", &HeldSpace::compact)
        .def("read_row", &HeldSpace::read_row)
        .def("points", &HeldSpace::points)
        .def("tags", &HeldSpace::tags)
        .def("overrides", &HeldSpace::overrides)
        .def("outdated", &HeldSpace::outdated)
        .def("set_outdated", &HeldSpace::set_outdated)
        .def("work", work);
}

}  // namespace dap
