// The best answer, as that from which others differ by flipped pairs.
#pragma once

#include "why.hpp"

namespace dap {

class Baseline {
public:
    Baseline(const Kernel& kernel, PairSource* source, Steps& steps)
        : kernel(kernel),
          state(kernel.state()),
          previous(state, kernel.unsettled_moves()),
          source(source),
          steps_(steps) {
        spend(state.lines());  // Every search makes room for a label for each line.
    }

    Margin margin_of(const std::vector<Flip>& flips) const;

    void spend(int64_t steps) { steps_.spend(steps); }
    int64_t steps_left() const { return steps_.left; }

    const Kernel& kernel;
    const State& state;
    const PreviousAnswer previous;
    PairSource* const source;  // It is null if the kernel holds every allowed pair.

private:
    Steps& steps_;
};

}  // namespace dap
