// What the pairs of one line cost, whether or not they are allowed.
#pragma once

#include "core/state.hpp"
#include "traits.hpp"

namespace dap {

class PairCosts {
public:
    PairCosts(const LineTraits& own, const std::vector<LineTraits>& others, const Metric& metric,
              const Objective& objective)
        : own_(own), others_(others), metric_(metric), objective_(objective) {}

    // It is infinite unless both lines have a place.
    double distance(int other) const {
        const std::optional<Place>& place = others_[other].place;
        return own_.place && place ? metric_.distance(*own_.place, *place) : forbidden<double>;
    }

    double cost_at(double distance) const {
        return objective_.maximize && distance != forbidden<double> ? objective_.weight(distance) : distance;
    }

    double cost(int other) const { return cost_at(distance(other)); }

private:
    const LineTraits& own_;
    const std::vector<LineTraits>& others_;
    const Metric& metric_;
    const Objective& objective_;
};

}  // namespace dap
