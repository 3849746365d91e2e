// What a cost in time adds to a Space: the lines' timings, the rows' starts, the clock, and the trees' terms.
#include "space.hpp"

namespace dap {

void Space::set_time(const TimeCost& time) {
    const bool has_same_costs = time_ && time_->has_settings_of(time);
    if (!time_) outdated_at_ = time.now;
    const bool has_less_drift = time_ && time.route_drift < time_->route_drift;
    time_ = time;
    if (!has_same_costs) outdate_rows();
    for (const int side : {ROW, COL}) {
        for (int line = 0; has_less_drift && line < slots(side); ++line) {
            if (end_drifted_routes(side, line)) set_outdated(side, line, true);
        }
    }
}

void Space::outdate_by_time() {
    if (!time_ || time_->now == outdated_at_) return;
    const int64_t earlier = std::min(std::exchange(outdated_at_, time_->now), time_->now);
    for (const int side : {ROW, COL}) {
        for (int line = 0; line < slots(side); ++line) {
            if (lines_[side][line].timing().from > earlier) set_outdated(side, line, true);
        }
    }
}

void Space::set_place(int side, Line& line, const Place& place) const {
    if (line.timing().trips > 0) {
        line.change_timing().reported = place;
        return;
    }
    line.place = place;
    if (const std::optional<Place>& end = line.timing().to; side == COL && end) {
        const double distance = metric_.distance(place, *end);
        line.change_timing().trip_distance = distance;
    }
}

void Space::set_timing(int side, int line, const Timing& timing, int dimensions) {
    Line fresh = lines_[side][line];
    const Timing& old = fresh.timing();
    const bool is_same = old.from == timing.from && old.done_at == timing.done_at && old.to == timing.to;
    if (is_same && old.speed == timing.speed) return;
    if (timing.to) counts_.dimensions = dimensions;
    fresh.change_timing() = timing;
    if (side == COL && fresh.place) set_place(side, fresh, Place(*fresh.place));
    replace_line(side, line, std::move(fresh));
    for (const int row : side == COL ? pinned_to(side, line) : std::vector<int>()) {
        after_pin_change(row);
    }
}

void Space::after_pin_change(int row) {
    if (!time_ || is_loading_) return;
    Capacity own = capacity(ROW, row);
    renew_start(row);
    own.most = with_trips(own.most, lines_[ROW][row].timing().trips);
    kernel_.set_capacity(ROW, row, own);
    set_outdated(ROW, row, true);  // An offer and a pin of one pair are weighed from different places.
}

// Of trips that end at the same moment, the newest column's counts.
void Space::renew_start(int row) {
    int trips = 0;
    const Timing* last = nullptr;
    for (const int col : pinned_to(ROW, row)) {
        const Timing& timing = lines_[COL][col].timing();
        if (!timing.is_trip()) continue;
        ++trips;
        if (last == nullptr || timing.done_at >= last->done_at) last = &timing;
    }
    const Line& old = lines_[ROW][row];
    if (trips == 0 && old.timing().trips == 0) return;
    Line fresh = old;
    Timing& timing = fresh.change_timing();
    timing.trips = trips;
    timing.own_capacity = capacity(ROW, row).most;
    timing.reported = last != nullptr ? old.reported_place() : std::nullopt;
    timing.from = last != nullptr ? last->done_at : 0;
    fresh.place = last != nullptr ? last->to : old.reported_place();
    replace_line(ROW, row, std::move(fresh));
}

void Space::finish_loading(const std::vector<std::pair<int, int32_t>>& own_capacities) {
    is_loading_ = false;
    for (const auto& [row, own] : own_capacities) {
        renew_start(row);
        const int trips = lines_[ROW][row].timing().trips;
        const bool fits = trips > 0 && own >= 0 && with_trips(own, trips) == kernel_.state().capacity(ROW, row).most;
        require_stored(fits, "a busy row that does not fit its pins");
        lines_[ROW][row].change_timing().own_capacity = own;
    }
}

Capacity Space::capacity(int side, int line) const {
    Capacity own = CostModel::capacity(side, line);
    if (const Timing& timing = lines_[side][line].timing(); timing.trips > 0) own.most = timing.own_capacity;
    return own;
}

Journey Space::journey(int row, int col) const {
    const Line& own = lines_[ROW][row];
    const bool is_pinned = kernel_.is_pinned(row, col) && !is_offered(ROW, row, col);
    return journey(row, col, is_pinned ? own.reported_place() : own.place, is_pinned);
}

Journey Space::journey(int row, int col, const std::optional<Place>& start, bool is_free) const {
    const Line& end = lines_[COL][col];
    const double distance = start && end.place ? metric_.distance(*start, *end.place) : 0;
    Journey found = present(time_).journey(lines_[ROW][row].timing(), end.timing(), distance);
    if (is_free) found.wait = 0;
    // A busy row's routes start where its trips end, and so not where its pins are weighed from.
    if (!is_free || lines_[ROW][row].timing().trips == 0) found.ride = routes_.ride(row, col).value_or(found.ride);
    return found;
}

double Space::pinned_cost(int row, int col) const {
    const std::optional<Place>& start = lines_[ROW][row].reported_place();
    return start && lines_[COL][col].place ? present(time_).weight(journey(row, col, start, true)) : forbidden<double>;
}

int64_t Space::leave(int row, int col) const {
    return present(time_).leave(lines_[ROW][row].timing(), lines_[COL][col].timing(), journey(row, col).ride);
}

bool Space::has_indexed_terms() const {
    const bool is_current =
        indexed_time_ && indexed_time_->has_settings_of(present(time_)) && indexed_time_->now == present(time_).now;
    return is_current && !needs_new_shape();
}

// A tree is shaped by how much its lines' factors matter beside their places. That depends on the other side's factors.
std::array<Searchers, 2> Space::index_terms() {
    const bool keeps_shape = indexed_time_ && indexed_time_->has_settings_of(present(time_)) && !needs_new_shape();
    indexed_time_ = time_;
    std::array<double, 2> means{};
    std::array<double, 2> deviations{};
    for (const int side : {ROW, COL}) {
        double squares = 0;
        for (int line = 0; line < slots(side); ++line) {
            if (!lines_[side][line].place) continue;
            const Terms terms = present(time_).terms(side, lines_[side][line].timing());
            trees_[side].put_terms(line, terms);
            means[side] += terms.factor / counts_.placed[side];
            squares += terms.factor * terms.factor / counts_.placed[side];
        }
        deviations[side] = std::sqrt(std::max(squares - means[side] * means[side], 0.0));
    }
    if (!keeps_shape) factor_changes_ = 0;
    const double spans_a_second =
        means[ROW] > 0 ? metric_.span_per_unit() / (means[ROW] * (1 + present(time_).pickup_weight)) : 0;
    std::array<Searchers, 2> searchers;
    for (const int side : {ROW, COL}) {
        searchers[side] = {means[opposite(side)], 4 * deviations[opposite(side)] * spans_a_second};
        if (!keeps_shape) trees_[side].expect(searchers[side]);
    }
    return searchers;
}

}  // namespace dap
