// A cost in time as Python sees it. The engine words the refusals, so the checks here only keep the numbers finite.
#include <nanobind/stl/pair.h>

#include "costs/space.hpp"
#include "problem_solver.hpp"

namespace dap {
namespace {

constexpr double least_rate = 1e-12;
constexpr double most_rate = 1e12;
constexpr int64_t latest_moment = int64_t{1} << 60;

void require_range(bool is_in_range) {
    if (!is_in_range) throw nb::value_error("a speed, a weight or a moment is out of range");
}

bool is_rate(double value) { return least_rate <= value && value <= most_rate; }
bool is_moment(int64_t value) { return 0 <= value && value <= latest_moment; }

Space& space_of(ProblemSolver& self) {
    if (!self.has_metric()) throw nb::value_error("a cost in time needs a metric");
    return static_cast<Space&>(self.model());
}

template <class F>
auto with_time(ProblemSolver& self, F call) {
    return self.use([&](Kernel&) {
        Space& space = space_of(self);
        if (!space.time()) throw nb::value_error("the problem's cost is not time");
        return call(space);
    });
}

void set_time_cost(ProblemSolver& self, double speed, double detour, double pickup_weight, double trip_weight,
                   double route_drift, int64_t now) {
    const auto is_weight = [](double value) { return 0 <= value && value <= most_rate; };
    require_range(is_rate(speed) && is_rate(detour) && is_weight(pickup_weight) && is_weight(trip_weight) &&
                  route_drift >= 0 && is_moment(now));
    self.use([&](Kernel& kernel) {
        require_range(!kernel.state().maximize);
        space_of(self).set_time({speed, detour, pickup_weight, trip_weight, route_drift, now});
    });
}

void set_speed(ProblemSolver& self, nb::handle row, double speed) {
    require_range(is_rate(speed));
    with_time(self, [&](Space& space) {
        const int slot = self.slot(ROW, row);
        Timing timing = space.line(ROW, slot).timing();
        timing.speed = speed;
        space.set_timing(ROW, slot, timing, 0);
    });
}

// What is None stays.
void set_trip(ProblemSolver& self, nb::handle col, std::optional<int64_t> ready_at,
              const std::optional<std::vector<double>>& end, std::optional<int64_t> done_at) {
    require_range(is_moment(ready_at.value_or(0)) && is_moment(done_at.value_or(0)));
    Edit edit;
    if (end) self.read_place(*end, edit);
    with_time(self, [&](Space& space) {
        const int slot = self.slot(COL, col);
        Timing timing = space.line(COL, slot).timing();
        timing.from = ready_at.value_or(timing.from);
        timing.done_at = done_at.value_or(timing.done_at);
        if (end) timing.to = edit.place;
        space.set_timing(COL, slot, timing, end ? edit.dimensions : space.dimensions());
    });
}

nb::tuple timing_of(ProblemSolver& self, int side, nb::handle line) {
    return with_time(self, [&](Space& space) {
        const Timing& own = space.line(side_of(side), self.slot(side_of(side), line)).timing();
        return nb::make_tuple(own.speed, own.from, self.coordinates_of(own.to), own.done_at);
    });
}

nb::tuple journey_of(ProblemSolver& self, nb::handle row, nb::handle col) {
    return with_time(self, [&](Space& space) {
        const int row_slot = self.slot(ROW, row);
        const int col_slot = self.slot(COL, col);
        const Journey found = space.journey(row_slot, col_slot);
        return nb::make_tuple(found.wait, found.ride, found.ready_in, found.trip, space.leave(row_slot, col_slot));
    });
}

std::pair<std::vector<std::pair<int, int>>, std::optional<int64_t>> plans_leaving_by(ProblemSolver& self,
                                                                                     int64_t moment) {
    return with_time(self, [&](Space& space) {
        std::vector<std::pair<int, int>> due;
        std::optional<int64_t> next;
        for (const auto& [row, col] : space.plans()) {
            const int64_t leave = space.leave(row, col);
            if (leave <= moment) due.emplace_back(row, col);
            if (leave > moment) next = std::min(leave, next.value_or(leave));
        }
        return std::pair(due, next);
    });
}

void finish_loading(ProblemSolver& self, const std::vector<std::pair<nb::handle, int32_t>>& busy_rows) {
    with_time(self, [&](Space& space) {
        std::vector<std::pair<int, int32_t>> own_capacities;
        own_capacities.reserve(busy_rows.size());
        for (const auto& [row, capacity] : busy_rows) {
            own_capacities.emplace_back(self.slot(ROW, row), capacity);
        }
        space.finish_loading(own_capacities);
    });
}

// They are a row, a column, the seconds or None, the stamp, and the coordinates of both ends.
using GivenRoute =
    std::tuple<nb::handle, nb::handle, std::optional<double>, int64_t, std::vector<double>, std::vector<double>>;

int set_routes(ProblemSolver& self, const std::vector<GivenRoute>& given, bool is_stamped) {
    return with_time(self, [&](Space& space) {
        std::vector<std::pair<Routes::Key, Route>> routes;
        routes.reserve(given.size());
        for (const auto& [row, col, seconds, stamp, start, end] : given) {
            require_range(seconds.value_or(0) >= 0 && is_moment(stamp));
            const auto place = [&](const std::vector<double>& at) {
                Edit edit;
                self.read_place(at, edit);
                return edit.place.value_or(Place{});
            };
            const Route route{
                seconds ? TimeCost::rounded(*seconds) : forbidden<double>, stamp, {place(start), place(end)}};
            routes.emplace_back(Routes::Key(self.slot(ROW, row), self.slot(COL, col)), route);
        }
        return space.set_routes(routes, is_stamped);
    });
}

nb::list routes_of(ProblemSolver& self, nb::handle row) {
    return with_time(self, [&](Space& space) {
        const int slot = self.slot(ROW, row);
        nb::list found;
        for (const int col : space.routes().seconds().of(ROW, slot).others) {
            const Route& route = space.routes().all().at({slot, col});
            found.append(nb::make_tuple(slot, col, space.routes().ride(slot, col), route.stamp,
                                        self.coordinates_of(route.ends[ROW]), self.coordinates_of(route.ends[COL])));
        }
        return found;
    });
}

std::optional<int64_t> oldest_route(ProblemSolver& self) {
    return with_time(self, [](Space& space) {
        const auto& by_age = space.routes().by_age();
        return by_age.empty() ? std::nullopt : std::optional(by_age.begin()->first);
    });
}

void end_routes_until(ProblemSolver& self, int64_t stamp) {
    with_time(self, [&](Space& space) { space.end_routes_until(stamp); });
}

bool lacks_route(ProblemSolver& self, nb::handle row, nb::handle col) {
    return with_time(self, [&](Space& space) { return space.lacks_route(self.slot(ROW, row), self.slot(COL, col)); });
}

int count_routed(ProblemSolver& self) {
    return with_time(self, [](Space& space) { return space.count_routed(); });
}

std::vector<Routes::Key> wanted_routes(ProblemSolver& self, int count) {
    require_range(count >= 0);
    return with_time(self, [&](Space& space) {
        const LongPass pass(int64_t{count} * (space.slots(ROW) + space.slots(COL)));
        return space.wanted_routes(count);
    });
}

std::vector<double> start_of(ProblemSolver& self, nb::handle row) {
    return with_time(self,
                     [&](Space& space) { return self.coordinates_of(space.line(ROW, self.slot(ROW, row)).place); });
}

}  // namespace

void define_time_cost(nb::class_<ProblemSolver, Holder>& solver) {
    const auto optional = nb::arg().none();
    solver.def("set_time_cost", set_time_cost)
        .def("set_speed", set_speed)
        .def("set_trip", set_trip, nb::arg(), optional, optional, optional)
        .def("timing", timing_of)
        .def("journey", journey_of)
        .def("plans_leaving_by", plans_leaving_by)
        .def("set_routes", set_routes)
        .def("routes", routes_of)
        .def("oldest_route", oldest_route)
        .def("end_routes_until", end_routes_until)
        .def("lacks_route", lacks_route)
        .def("count_routed", count_routed)
        .def("wanted_routes", wanted_routes)
        .def("start", start_of)
        .def("finish_loading", finish_loading);
}

}  // namespace dap
