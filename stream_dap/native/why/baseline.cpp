#include "baseline.hpp"

#include <map>

namespace dap {

// It adds up the costs themselves, so nothing of the grid shows in a margin.
Margin Baseline::margin_of(const std::vector<Flip>& flips) const {
    Margin margin;
    ExactSum sum;
    __int128 whole = 0;
    std::map<std::pair<int, int>, int> gains;
    for (const Flip& flip : flips) {
        const int sign = flip.is_added ? 1 : -1;
        const double rebate = previous.bonus(ROW, flip.row, flip.col);
        for (const double term : {flip.cost, -state.threshold, -rebate, -state.side[ROW].priority(flip.row),
                                  -state.side[COL].priority(flip.col)}) {
            sum.add(sign * term);
            if (kernel.whole_prices()) whole += sign * static_cast<__int128>(term);
        }
        margin.pairs_lost -= sign * state.pair_level(ROW);
        if (!state.capacitated()) continue;
        gains[{ROW, flip.row}] += sign;
        gains[{COL, flip.col}] += sign;
    }
    for (const auto& [line, gain] : gains) {
        const Occupancy& own = state.side[line.first].occupancy[line.second];
        margin.minimums_lost += std::min(own.load, own.need()) - std::min(own.load + gain, own.need());
        const double penalty = state.load_penalty[line.first];
        const int64_t times = int64_t{gain} * (2 * (own.pins + own.load) + gain - 1) / 2;
        sum.add(penalty * static_cast<double>(times));
        if (kernel.whole_prices()) whole += static_cast<__int128>(penalty) * times;
    }
    // An answer of floats may be a little worse than another that its grid took for a tie.
    const bool loses_nothing = margin.minimums_lost == 0 && margin.pairs_lost == 0;
    margin.value = loses_nothing ? std::max(0.0, sum.value()) : sum.value() + 0.0;
    if (kernel.whole_prices()) margin.whole = whole;
    return margin;
}

}  // namespace dap
