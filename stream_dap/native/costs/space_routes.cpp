// What road times add to a Space. The kernel holds each routed pair that is allowed, so no tree need bound one.
#include "kd_bounds.hpp"
#include "space.hpp"

namespace dap {

bool Space::has_drifted(int side, int line, const Route& route) const {
    const std::optional<Place>& place = lines_[side][line].place;
    if (!place) return true;
    const double distance = metric_.distance(*place, route.ends[side]);
    return distance >= present(time_).route_drift && distance > 0;
}

int Space::set_routes(const std::vector<std::pair<Routes::Key, Route>>& given, bool is_stamped) {
    std::map<Routes::Key, const Route*> taken;
    Counts after = counts_;
    for (const auto& [key, route] : given) {
        if (has_drifted(ROW, key.first, route) || has_drifted(COL, key.second, route)) continue;
        const auto old = routes_.all().find(key);
        const bool is_new = old == routes_.all().end();
        if (!is_new && is_stamped && old->second.stamp > route.stamp) continue;
        if (taken.insert_or_assign(key, &route).second && is_new) after.extra += route_charge();
    }
    check_room(after, false);
    counts_ = after;
    for (const auto& [key, route] : taken) {
        const std::optional<double> old = routes_.ride(key.first, key.second);
        const bool is_new = !routes_.seconds().has(ROW, key.first, key.second);
        routes_.put(key, *route);
        if (is_new || old != routes_.ride(key.first, key.second)) set_outdated(COL, key.second, true);
    }
    return static_cast<int>(taken.size());
}

void Space::end_route(Routes::Key key) {
    routes_.put(key, std::nullopt);
    counts_.extra -= route_charge();
}

// Its caller marks the line, or removes it.
bool Space::end_drifted_routes(int side, int line) {
    bool has_ended = false;
    for (const int other : routes_.seconds().of(side, line).others) {
        const Routes::Key key = row_and_col(side, line, other);
        if (!has_drifted(side, line, routes_.all().at(key))) continue;
        end_route(key);
        has_ended = true;
    }
    return has_ended;
}

void Space::end_routes_until(int64_t stamp) {
    while (!routes_.by_age().empty() && routes_.by_age().begin()->first <= stamp) {
        const Routes::Key key = routes_.by_age().begin()->second;
        end_route(key);
        set_outdated(COL, key.second, true);
    }
}

double Space::with_route(int side, int line, int other, double estimate) const {
    const auto [row, col] = row_and_col(side, line, other);
    const bool is_routed = estimate != forbidden<double> && routes_.ride(row, col);
    return is_routed ? present(time_).weight(journey(row, col, lines_[ROW][row].place, false)) : estimate;
}

PairList Space::routed_pairs(int side, int line) const {
    PairList pairs = routes_.seconds().of(side, line);
    for (size_t k = 0; k < pairs.others.size(); ++k) {
        const int other = pairs.others[k];
        pairs.costs[k] = with_route(side, line, other, natural_cost(side, lines_[side][line], other));
    }
    return pairs;
}

template <class Visit>
void Space::each_unpinned_pair(Visit visit) const {
    const State& state = kernel_.state();
    for (int col = 0; col < slots(COL); ++col) {
        if (!state.side[COL].alive(col)) continue;
        state.each_marked(COL, col, ANSWERED, [&](int row) {
            if (!kernel_.is_pinned(row, col) || is_offered(ROW, row, col)) visit(row, col);
        });
    }
}

int Space::count_routed() const {
    int count = 0;
    each_unpinned_pair([&](int row, int col) { count += static_cast<int>(routes_.ride(row, col).has_value()); });
    return count;
}

bool Space::lacks_route(int row, int col) const {
    const bool has_ride = lines_[ROW][row].place && lines_[COL][col].place && !overrides_.has(ROW, row, col);
    return has_ride && !routes_.seconds().has(COL, col, row);
}

bool Space::has_room(int side, int line) const {
    return lines_[side][line].place && kernel_.has_room_for_pin(side, line) &&
           !kernel_.state().side[side].waiting(line);
}

// The solver's own tree has the rows' prices, which would mislead a search for the least weights.
std::vector<Routes::Key> Space::wanted_routes(int count) {
    std::vector<Routes::Key> wanted;
    each_unpinned_pair([&](int row, int col) {
        if (lacks_route(row, col)) wanted.emplace_back(row, col);
    });
    if (count == 0) return wanted;
    KdTree rows;
    rows.expect(index_terms()[ROW]);
    for (int row = 0; row < slots(ROW); ++row) {
        if (!has_room(ROW, row)) continue;
        const Line& own = lines_[ROW][row];
        rows.put(row, present(own.place).point, tag_bits(ROW, own));
        rows.put_terms(row, present(time_).terms(ROW, own.timing()));
        rows.set_quote(row, {FREE, 0});
    }
    const std::function<bool(const Offer&)> accepts = [](const Offer&) { return true; };
    std::vector<Offer> best;
    for (int col = 0; col < slots(COL); ++col) {
        if (!has_room(COL, col)) continue;
        best.clear();
        find_best_in(rows, {COL, col, any_status, count, no_limit, accepts}, best);
        // The search leaves out the exceptions, which take their places among the best too.
        const PairList others = with_given_pairs(COL, col, {});
        for (size_t k = 0; k < others.others.size(); ++k) {
            const Offer offer{others.others[k], others.costs[k], others.costs[k]};
            if (is_exception(COL, col, offer.other) && has_room(ROW, offer.other)) best.push_back(offer);
        }
        std::sort(best.begin(), best.end(), [&](const Offer& a, const Offer& b) { return is_better(col, a, b); });
        best.resize(std::min<size_t>(best.size(), count));
        for (const Offer& offer : best) {
            const bool is_chosen = (kernel_.state().marks(COL, col, offer.other) & ANSWERED) != 0;
            if (!is_chosen && lacks_route(offer.other, col)) wanted.emplace_back(offer.other, col);
        }
    }
    return wanted;
}

}  // namespace dap
