// What the pairs of one line cost, whether or not they are allowed.
#pragma once

#include "core/state.hpp"
#include "traits.hpp"

namespace dap {

struct PairCosts {
    int side;
    const LineTraits& own;
    const std::vector<LineTraits>& others;
    const Metric& metric;
    const Objective& objective;
    const std::optional<TimeCost>& time;
    const std::optional<double>& default_cost;

    // It is infinite unless both lines have a place.
    double distance(int other) const {
        const std::optional<Place>& place = others[other].place;
        return own.place && place ? metric.distance(*own.place, *place) : forbidden<double>;
    }

    Journey journey(int other, double distance) const {
        const Timing& theirs = others[other].timing();
        return side == ROW ? present(time).journey(own.timing(), theirs, distance)
                           : present(time).journey(theirs, own.timing(), distance);
    }

    double cost_at(int other, double distance) const {
        if (distance == forbidden<double>) return distance;
        if (default_cost) return *default_cost;
        if (time) return time->weight(journey(other, distance));
        return objective.maximize ? objective.weight(distance) : distance;
    }

    double cost(int other) const { return cost_at(other, distance(other)); }
};

}  // namespace dap
