// The duals of a flow as a caller sees them: weights, by position, that certify the answer.
#include <set>

#include "flow.hpp"
#include "residual.hpp"

namespace dap {
namespace {

template <class Number, class Lanes>
class FlowPrices {
    using Price = typename Residual<Lanes>::Price;

public:
    FlowPrices(const Residual<Lanes>& graph, const std::vector<Move>& changes) : graph_(graph), state_(graph.state) {
        for (const Move& move : changes) {
            changed_.emplace(move.row, move.from);
        }
        for (const int side : {ROW, COL}) {
            for (int line = 0; line < state_.side[side].slots(); ++line) {
                const Price idle = graph.reward(side, line, graph.occupancy(side, line).need() > 0);
                duals_[side].push_back(state_.side[side].active(line) ? graph.dual(side, line) : idle);
            }
        }
        for (const int side : {ROW, COL}) {
            for (int line = 0; line < state_.side[side].slots(); ++line) {
                if (state_.side[side].active(line)) tighten(side, line);
            }
        }
    }

    std::array<std::vector<Number>, 2> read(bool has_source) const {
        const Number level = worth_of_a_level(has_source);
        std::array<std::vector<Number>, 2> prices;
        for (const int side : {ROW, COL}) {
            for (int line = 0; line < state_.side[side].slots(); ++line) {
                if (!state_.side[side].alive(line)) continue;
                const Number cost = price(side, line, level);
                prices[side].push_back((state_.maximize ? -cost : cost) + 0);
            }
        }
        return prices;
    }

private:
    // The cost is as it was before the last answer moved the rebates.
    Price cost(int side, int line, const MarkedPair& pair) const {
        const auto ends = side == ROW ? std::pair(line, pair.other) : std::pair(pair.other, line);
        const bool had_rebate = pair.is_answered() != (changed_.count(ends) > 0);
        const Price plain{0, graph_.view.lanes.of(pair.cost)};
        return had_rebate ? plain - Price{0, graph_.view.penalty} : plain;
    }

    // A full line's dual may fall until one of its pairs is tight. A line of one pair then has the usual equality.
    void tighten(int side, int line) {
        const Occupancy& own = graph_.occupancy(side, line);
        if (own.load < own.room()) return;
        Price highest{-Residual<Lanes>::unreachable};
        for (const MarkedPair& pair : state_.side[side].marked[line]) {
            if ((pair.marks & CHOSEN) == 0) continue;
            highest = std::max(highest, cost(side, line, pair) - duals_[opposite(side)][pair.other]);
        }
        if (fits(graph_.view.lanes, highest.value)) duals_[side][line] = std::min(duals_[side][line], highest);
    }

    // Returns a finite reward that keeps true every inequality that rests on levels. Derived costs are not negative.
    Number worth_of_a_level(bool has_source) const {
        Number worth = 0;
        std::array<Number, 2> highest{};
        for (const int side : {ROW, COL}) {
            for (int line = 0; line < state_.side[side].slots(); ++line) {
                if (!state_.side[side].active(line)) continue;
                const Number above_cap = number(duals_[side][line].value - graph_.view.cap(side, line));
                worth = std::max({worth, above_cap, -above_cap});
                highest[side] = std::max(highest[side], number(duals_[side][line].value));
                if (side == ROW) worth = std::max(worth, worth_for_pairs(line));
            }
        }
        return has_source ? std::max(worth, highest[ROW] + highest[COL]) : worth;
    }

    Number worth_for_pairs(int row) const {
        Number worth = 0;
        each_held_pair(state_, graph_.view.storage, ROW, row, [&](const MarkedPair& pair) {
            const Price sum = duals_[ROW][row] + duals_[COL][pair.other];
            if (!state_.side[COL].active(pair.other) || (pair.marks & PINNED) != 0 || sum.level == 0) return;
            const Number slack = Number(pair.cost) - number(sum.value);  // The lanes may not hold this cost.
            worth = std::max(worth, sum.level > 0 ? slack : Number(state_.penalty) - slack);
        });
        return worth;
    }

    Number number(const typename Lanes::T& value) const { return exactly<Number>(graph_.view.lanes, value); }

    // A line that waits is priced as one with no pairs. One with no room has no say in the proof, and gets the price
    // that it would have without capacities.
    Number price(int side, int line, Number level) const {
        const Side& own = state_.side[side];
        const Number base = side == ROW ? Number(state_.base_priority[ROW]) + Number(state_.base_priority[COL]) : 0;
        if (own.occupancy[line].room() > 0) {
            const Price& dual = duals_[side][line];
            const bool is_at_cap = dual.value == graph_.view.cap(side, line);  // The grid may round the threshold.
            const Number plain = is_at_cap ? Number(side == ROW ? state_.threshold : 0)
                                           : number(dual.value - graph_.view.lanes.of(state_.favour(side, line)));
            return plain + dual.level * level - base;
        }
        if (side != ROW) return 0;
        for (const MarkedPair& pair : own.marked[line]) {
            if (pair.is_in_use()) return Number(pair.cost);
        }
        return state_.has_threshold ? Number(state_.threshold) : level - base;
    }

    const Residual<Lanes>& graph_;
    const State& state_;
    std::set<std::pair<int, int>> changed_;
    std::array<std::vector<Price>, 2> duals_;
};

template <class Number, class Lanes>
auto read_prices(const Residual<Lanes>& graph, const std::vector<Move>& changes, bool has_source) {
    return FlowPrices<Number, Lanes>(graph, changes).read(has_source);
}

}  // namespace

template <class Number>
std::array<std::vector<Number>, 2> flow_prices(State& state, const Storage& storage, const std::vector<Move>& changes,
                                               bool has_source) {
    return with_residual<std::array<std::vector<Number>, 2>>(
        state, storage, [&](const auto& graph) { return read_prices<Number>(graph, changes, has_source); });
}

template std::array<std::vector<double>, 2> flow_prices(State&, const Storage&, const std::vector<Move>&, bool);
template std::array<std::vector<__int128>, 2> flow_prices(State&, const Storage&, const std::vector<Move>&, bool);

}  // namespace dap
