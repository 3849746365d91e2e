// The road times that are known, each with where and when it was found.
#pragma once

#include <map>
#include <set>

#include "metric.hpp"
#include "pair_table.hpp"

namespace dap {

struct Route {
    double seconds;  // It is forbidden if there is no route, and the estimate stays.
    int64_t stamp;
    std::array<Place, 2> ends;
};

class Routes {
public:
    using Key = std::pair<int, int>;
    static constexpr int charge = 12;  // A route takes about the memory of so many pairs.

    explicit Routes(UndoLog& undo) : undo_(undo), seconds_(undo) {}

    const PairTable& seconds() const { return seconds_; }
    const std::map<Key, Route>& all() const { return routes_; }
    const std::set<std::pair<int64_t, Key>>& by_age() const { return by_age_; }

    std::optional<double> ride(int row, int col) const {
        const std::optional<double> found = seconds_.find(COL, col, row);
        return found == forbidden<double> ? std::nullopt : found;
    }

    void put(Key key, const std::optional<Route>& route) {
        const auto old = routes_.find(key);
        undo_.record([this, key, before = old == routes_.end() ? std::nullopt : std::optional(old->second)] {
            write(key, before);
        });
        write(key, route);
        seconds_.put(ROW, key.first, key.second, route ? std::optional(route->seconds) : std::nullopt);
    }

    void renumber(const SlotMaps& fresh, const int (&counts)[2]) {
        seconds_.renumber(fresh, counts);
        by_age_.clear();
        for (const auto& [key, route] : std::exchange(routes_, {})) {
            write({fresh[ROW][key.first], fresh[COL][key.second]}, route);
        }
    }

private:
    void write(Key key, const std::optional<Route>& route) {
        if (const auto old = routes_.extract(key)) by_age_.erase({old.mapped().stamp, key});
        if (!route) return;
        routes_.emplace(key, *route);
        by_age_.emplace(route->stamp, key);
    }

    UndoLog& undo_;
    PairTable seconds_;
    std::map<Key, Route> routes_;
    std::set<std::pair<int64_t, Key>> by_age_;
};

}  // namespace dap
