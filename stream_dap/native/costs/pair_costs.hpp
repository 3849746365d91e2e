// What the pairs of one line cost, whether or not they are allowed.
#pragma once

#include "core/state.hpp"
#include "traits.hpp"

namespace dap {

struct PairCosts {
    const LineTraits& own;
    const std::vector<LineTraits>& others;
    const Metric& metric;
    const Objective& objective;

    // It is infinite unless both lines have a place.
    double distance(int other) const {
        const std::optional<Place>& place = others[other].place;
        return own.place && place ? metric.distance(*own.place, *place) : forbidden<double>;
    }

    double cost_at(double distance) const {
        return objective.maximize && distance != forbidden<double> ? objective.weight(distance) : distance;
    }

    double cost(int other) const { return cost_at(distance(other)); }
};

}  // namespace dap
