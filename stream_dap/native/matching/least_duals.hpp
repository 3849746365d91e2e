// Duals keep the size of weights that once mattered. Beside a huge one, doubles cannot show the small ones exactly.
//
// So before prices are read, each uncovered line rises, and its mate falls, as far as the caps and the slacks allow.
// That is a search for shortest paths, and it leaves the duals that are nearest to the caps.
#pragma once

#include <queue>

#include "core/prices.hpp"

namespace dap {

// `duals` is a copy of the view's, by side.
template <class Lanes>
void raise_uncovered(const View<Lanes>& view, int side, std::array<std::vector<typename Lanes::T>, 2>& duals,
                     const PreviousAnswer& previous) {
    using T = typename Lanes::T;
    using Label = std::pair<T, int>;
    const int other_side = opposite(side);
    const Side& own = view.state.side[side];
    const Side& others = view.state.side[other_side];
    const auto is_later = [](const Label& a, const Label& b) { return b.first < a.first; };
    std::priority_queue<Label, std::vector<Label>, decltype(is_later)> queue(is_later);
    std::vector<T> rises(own.slots());
    const auto may_rise = [&](int line) { return own.active(line) && !own.covered(line); };
    const auto pass_on = [&](int covered, const T& fall) {
        view.storage.each_pair(other_side, covered, [&](int line, double cost) {
            if (!may_rise(line)) return;
            const T rebate = previous.bonus(side, line, covered) > 0 ? view.penalty : T{};
            const T rise = fall + view.lanes.of(cost) - rebate - duals[side][line] - duals[other_side][covered];
            if (!(rise < rises[line])) return;
            rises[line] = rise;
            queue.emplace(rise, line);
        });
    };

    for (int line = 0; line < own.slots(); ++line) {
        if (!may_rise(line)) continue;
        rises[line] = view.cap(side, line) - duals[side][line];
        queue.emplace(rises[line], line);
    }
    for (int line = 0; line < others.slots(); ++line) {
        if (others.active(line) && others.covered(line) && others.mate[line] == NONE) pass_on(line, T{});
    }
    while (!queue.empty()) {
        const Label nearest = queue.top();
        queue.pop();
        const int mate = own.mate[nearest.second];
        if (nearest.first == rises[nearest.second] && mate != NONE) pass_on(mate, nearest.first);
    }
    for (int line = 0; line < own.slots(); ++line) {
        duals[side][line] = duals[side][line] + rises[line];
        const int mate = may_rise(line) ? own.mate[line] : NONE;
        if (mate != NONE) duals[other_side][mate] = duals[other_side][mate] - rises[line];
    }
}

}  // namespace dap
