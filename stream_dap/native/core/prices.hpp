// The duals as a caller sees them: weights, by position, that certify the answer.
#pragma once

#include <optional>

#include "answer.hpp"
#include "pair_source.hpp"
#include "view.hpp"

namespace dap {

// They are for weights to which the priorities have been added.
template <class Number>
using Prices = std::array<std::vector<Number>, 2>;
using AnyPrices = std::variant<Prices<double>, Prices<__int128>>;

// The answer before the last. Its pairs had the incumbent bonus when the duals were found.
class PreviousAnswer {
public:
    PreviousAnswer(const State& state, const std::vector<Move>& unsettled_moves) : state_(state) {
        for (const Move& move : unsettled_moves) {
            const int present = state.side[ROW].answer[move.row];
            if (move.from == present) continue;
            for (const int col : {move.from, present}) {
                if (col != NONE) moved_.emplace_back(move.row, col);
            }
        }
        std::sort(moved_.begin(), moved_.end());
    }

    bool has(int side, int line, int other) const {
        const bool is_answered = (state_.marks(side, line, other) & ANSWERED) != 0;
        return is_answered != std::binary_search(moved_.begin(), moved_.end(), row_and_col(side, line, other));
    }

    double bonus(int side, int line, int other) const {
        return state_.penalty > 0 && has(side, line, other) ? state_.penalty : 0;
    }

private:
    const State& state_;
    std::vector<std::pair<int, int>> moved_;  // These came or went with the last answer, and are ascending.
};

// `reward` is the finite worth of one more pair. `dual_of` gives nothing for a line that has no say in the proof.
// Such a row is priced at its first pin, or else as one whose pairs are all forbidden.
template <class Number, class DualOf>
Prices<Number> list_prices(const State& state, const Storage& storage, Number reward, DualOf dual_of) {
    const Number base = Number(state.base_priority[ROW]) + Number(state.base_priority[COL]);
    const auto price_of = [&](int side, int line) -> Number {
        if (const std::optional<Number> dual = dual_of(side, line)) return side == ROW ? *dual - base : *dual;
        if (side == COL) return 0;
        const std::vector<int> pins = state.pins(ROW, line);
        if (!pins.empty()) return Number(storage.get(line, pins.front()));
        return state.has_threshold ? Number(state.threshold) : reward - base;
    };
    Prices<Number> prices;
    state.each_line<&Side::alive>([&](int side, int line) {
        const Number cost = price_of(side, line);
        prices[side].push_back((state.maximize ? -cost : cost) + 0);
    });
    return prices;
}

}  // namespace dap
