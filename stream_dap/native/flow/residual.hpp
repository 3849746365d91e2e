// A problem with capacities is a flow of least cost, and this is its residual graph.
//
// Each pair of a line earns it a reward: its cap, as in state.hpp, and a level that outranks every cost. A row's pair
// earns one level unless there is a threshold, and a pair that fills a line's minimum earns two more. One path can gain
// or lose only one pair, so the minimums come first, then the number of pairs, and then the costs. A load penalty
// lowers the reward for each further pair. So no reward is higher than the one before, and the flow stays convex.
//
// These rules hold for lines that are live, not fixed and not stale. Pinned pairs are no part of the graph.
//
//  1. A pair that is not chosen has dual[row] + dual[col] <= cost.
//  2. A chosen pair has dual[row] + dual[col] >= cost.
//  3. A line with room has a dual of at least the reward for its next pair, or else it is short.
//  4. A line has a dual of at most the reward for its last pair, and no more pairs than room, or else it is overfull.
//
// A line that is short or overfull is pending. A pair of the last answer is cheaper by a rebate. When a new answer
// moves the rebates, chosen pairs only get cheaper and others dearer, so the rules still hold.
#pragma once

#include "core/view.hpp"

namespace dap {

template <class T>
struct Tiered {
    int level = 0;
    T value{};

    friend Tiered operator+(const Tiered& a, const Tiered& b) { return {a.level + b.level, a.value + b.value}; }
    friend Tiered operator-(const Tiered& a, const Tiered& b) { return {a.level - b.level, a.value - b.value}; }
    friend bool operator==(const Tiered& a, const Tiered& b) { return a.level == b.level && a.value == b.value; }
    friend bool operator<(const Tiered& a, const Tiered& b) {
        return a.level != b.level ? a.level < b.level : a.value < b.value;
    }
};

// On a grid, a true tie can look like a loss of three steps for each pair that it keeps, and of one more for each load
// penalty. A flow's rebate makes up for that.
template <class Lanes>
typename Lanes::T rebate_of(const State& state, const Lanes& lanes, const typename Lanes::T& penalty) {
    const bool may_hide_ties = state.capacitated() && state.floats && state.exponent != finest_exponent;
    const int steps = state.has_load_penalty() ? 5 : 3;
    return may_hide_ties ? penalty + lanes.of(steps * power_of_two(state.exponent)) : penalty;
}

template <class Lanes>
class Residual {
public:
    using T = typename Lanes::T;
    using Price = Tiered<T>;

    static constexpr int unreachable = 100;  // No path has so many levels.

    explicit Residual(const View<Lanes>& view)
        : view(view), state(view.state), rebate_(rebate_of(state, view.lanes, view.penalty)) {}

    const Occupancy& occupancy(int side, int line) const { return state.side[side].occupancy[line]; }
    Price dual(int side, int line) const { return {occupancy(side, line).level, view.dual[side][line]}; }

    void set_dual(int side, int line, const Price& dual) const {
        state.touch(side, line);
        state.side[side].occupancy[line].level = dual.level;
        view.dual[side][line] = dual.value;
    }

    // This is what the line earns for its pair of this number, from 1.
    Price reward(int side, int line, int pair) const {
        const T value = view.cap(side, line) - state.load_cost(view.lanes, side, line, pair);
        return {state.reward_level(side, line, pair), value};
    }

    // Wide lanes clamp what is far past their limit. The difference of two such values would pass for one that fits.
    bool rewards_are_sound() const {
        const double most_load_cost = state.load_penalty[ROW] * state.side[COL].slots();
        return fits(view.lanes, view.plain_cap[ROW]) || fits(view.lanes, view.lanes.of(most_load_cost));
    }

    // Returns how far the line's dual must rise before it wants no more than this load.
    Price rise_to_keep(int side, int line, int load) const {
        const Occupancy& own = occupancy(side, line);
        if (load >= own.room()) return {};
        return std::max(reward(side, line, load + 1) - dual(side, line), Price{});
    }

    // Returns how far the line's dual must fall before it takes this load.
    Price fall_to_take(int side, int line, int load) const {
        const Occupancy& own = occupancy(side, line);
        if (load > own.room()) return {unreachable};
        if (load == 0) return {};
        return std::max(dual(side, line) - reward(side, line, load), Price{});
    }

    bool is_short(int side, int line) const { return Price{} < rise_to_keep(side, line, occupancy(side, line).load); }
    bool is_overfull(int side, int line) const {
        return Price{} < fall_to_take(side, line, occupancy(side, line).load);
    }

    Price cost(const MarkedPair& pair) const {
        const T plain = view.lanes.of(pair.cost);
        return {0, pair.is_answered() ? plain - rebate_ : plain};
    }

    Price slack(int side, int line, const MarkedPair& pair) const {
        return cost(pair) - dual(side, line) - dual(opposite(side), pair.other);
    }

    bool keeps_rules(int side, int line, const MarkedPair& pair) const {
        if ((pair.marks & PINNED) != 0 || pair.cost == forbidden<double>) return true;
        const Price gap = slack(side, line, pair);
        return (pair.marks & CHOSEN) != 0 ? !(Price{} < gap) : !(gap < Price{});
    }

    const View<Lanes>& view;
    State& state;

private:
    T rebate_;
};

// Calls f on each pair that the storage holds of a line, with its marks.
template <class F>
void each_held_pair(const State& state, const Storage& storage, int side, int line, F f) {
    const MarkedPairs& marked = state.side[side].marked[line];
    const MarkedPair* next = marked.begin();
    const MarkedPair* const end = marked.end();
    storage.each_pair(side, line, [&](int other, double cost) {
        while (next != end && next->other < other) {
            ++next;
        }
        f(MarkedPair{other, next != end && next->other == other ? next->marks : uint8_t{0}, cost});
    });
}

// A problem with capacities never has the narrowest lanes, which spares compiling all this for them.
template <class Result, class F>
Result with_residual(State& state, const Storage& storage, F f) {
    return with_view(state, storage, [&](const auto& view) -> Result {
        if constexpr (std::is_same_v<decltype(view.penalty), int32_t>) {
            throw std::logic_error("a problem with capacities has narrow lanes");
        } else {
            return f(Residual(view));
        }
    });
}

}  // namespace dap
