// The pairs that have a given cost, or that are declined with a forbidden one. No other rule applies to them.
#pragma once

#include <optional>

#include "core/adjacency.hpp"

namespace dap {

class Overrides : Adjacency {
public:
    using Adjacency::degree;
    using Adjacency::line;
    using Adjacency::renumber;
    using Adjacency::resize;

    std::optional<double> find(int side, int own, int other) const {
        const double stored = line(side, own).cost(other);
        return stored == forbidden<double> ? std::nullopt : std::optional(cost_of(stored));
    }

    PairList of(int side, int own) const {
        PairList pairs;
        each_pair(side, own, [&](int other, double stored) { pairs.add(other, cost_of(stored)); });
        return pairs;
    }

    void put(int side, int own, int other, std::optional<double> cost) {
        const auto [row, col] = row_and_col(side, own, other);
        set(row, col, cost == forbidden<double> ? declined : cost.value_or(forbidden<double>));
    }

private:
    // A decline is stored as this, since in the lists a forbidden cost stands for no entry.
    static constexpr double declined = -forbidden<double>;

    static double cost_of(double stored) { return stored == declined ? forbidden<double> : stored; }
};

}  // namespace dap
