// The duals of a flow as a caller sees them: weights, by position, that certify the answer.
#include "flow.hpp"
#include "residual.hpp"

namespace dap {
namespace {

template <class Number, class Lanes>
class FlowPrices {
    using Price = typename Residual<Lanes>::Price;

public:
    FlowPrices(const Residual<Lanes>& graph, const PreviousAnswer& previous)
        : graph_(graph), state_(graph.state), previous_(previous) {
        for (const int side : {ROW, COL}) {
            for (int line = 0; line < state_.side[side].slots(); ++line) {
                const Price idle = graph.reward(side, line, 1);
                duals_[side].push_back(state_.side[side].active(line) ? graph.dual(side, line) : idle);
            }
        }
        state_.each_line<&Side::active>([&](int side, int line) { tighten(side, line); });
    }

    Prices<Number> read(const PairSource* source) const {
        const Number level = worth_of_a_level(source);
        const auto dual_of = [&](int side, int line) { return finite_dual(side, line, level); };
        return list_prices(state_, graph_.view.storage, level, dual_of);
    }

private:
    // The cost is as it was before the last answer moved the rebates.
    Price cost(int side, int line, const MarkedPair& pair) const {
        const Price plain{0, graph_.view.lanes.of(pair.cost)};
        return previous_.bonus(side, line, pair.other) > 0 ? plain - Price{0, graph_.view.penalty} : plain;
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

    // Returns a finite reward that keeps true every inequality that rests on levels.
    Number worth_of_a_level(const PairSource* source) const {
        Number worth = 0;
        std::array<Number, 2> highest{};
        state_.each_line<&Side::active>([&](int side, int line) {
            const Number above_cap = number(duals_[side][line].value - graph_.view.cap(side, line));
            const int pairs = state_.count_pins(side, line) + state_.load(side, line);
            worth = std::max({worth, above_cap + Number(state_.load_penalty[side]) * pairs, -above_cap});
            highest[side] = std::max(highest[side], number(duals_[side][line].value));
            if (side == ROW) worth = std::max(worth, worth_for_pairs(line));
        });
        return source != nullptr ? std::max(worth, highest[ROW] + highest[COL] - Number(source->least_cost())) : worth;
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

    // A line that waits is priced as one with no pairs. One with no room has no say in the proof.
    std::optional<Number> finite_dual(int side, int line, Number level) const {
        if (graph_.occupancy(side, line).room() == 0) return {};
        const Price& dual = duals_[side][line];
        const bool is_at_cap = dual.value == graph_.view.cap(side, line);  // The grid may round the threshold.
        const Number plain = is_at_cap ? Number(side == ROW ? state_.threshold : 0)
                                       : number(dual.value - graph_.view.lanes.of(state_.favour(side, line)));
        return plain + dual.level * level;
    }

    const Residual<Lanes>& graph_;
    const State& state_;
    const PreviousAnswer& previous_;
    std::array<std::vector<Price>, 2> duals_;
};

}  // namespace

AnyPrices Flow::prices(bool are_whole, const PreviousAnswer& previous, PairSource* source) {
    return with_residual<AnyPrices>(state_, storage_, [&](const auto& graph) -> AnyPrices {
        using Lanes = typename std::decay_t<decltype(graph.view)>::Lanes;
        if (are_whole) return FlowPrices<__int128, Lanes>(graph, previous).read(source);
        return FlowPrices<double, Lanes>(graph, previous).read(source);
    });
}

}  // namespace dap
