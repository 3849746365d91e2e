// The best answer, as that from which others differ by flipped pairs.
#pragma once

#include "why.hpp"

namespace dap {

class Baseline {
public:
    Baseline(const Kernel& kernel, PairSource* source, int64_t most_steps)
        : kernel(kernel),
          state(kernel.state()),
          previous(state, kernel.unsettled_moves()),
          source(source),
          steps_left_(most_steps) {}

    Margin margin_of(const std::vector<Flip>& flips) const;

    void spend(int64_t steps) {
        steps_left_ -= steps;
        if (steps_left_ < 0) throw Refusal("too_costly", "it takes too many steps");
    }

    const Kernel& kernel;
    const State& state;
    const PreviousAnswer previous;
    PairSource* const source;  // It is null if the kernel holds every allowed pair.

private:
    int64_t steps_left_;
};

}  // namespace dap
