// The best answer, as that from which others differ by flipped pairs.
#pragma once

#include "why.hpp"

namespace dap {

class Baseline {
public:
    Baseline(const Kernel& kernel, PairSource* source, int64_t most_steps);

    // Returns whether the pair was in the answer before the best one, and so had a rebate.
    bool was_answered(int row, int col) const {
        const bool is_answered = (state.marks(ROW, row, col) & ANSWERED) != 0;
        return is_answered !=
               (!moved_.empty() && std::binary_search(moved_.begin(), moved_.end(), std::pair(row, col)));
    }

    Margin margin_of(const std::vector<Flip>& flips) const;

    void spend(int64_t steps) {
        steps_left_ -= steps;
        if (steps_left_ < 0) throw Refusal("too_costly", "it takes too many steps");
    }

    const Kernel& kernel;
    const State& state;
    PairSource* const source;  // It is null if the kernel holds every allowed pair.

private:
    std::vector<std::pair<int, int>> moved_;  // These came or went with the best answer, and are ascending.
    int64_t steps_left_;
};

}  // namespace dap
