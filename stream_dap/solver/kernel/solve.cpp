// One solve: make the matching optimal, settle the answer, and check it against its grid.
#include <utility>

#include "hungarian.hpp"
#include "kernel.hpp"
#include "range.hpp"

namespace dap {

// Forgets the duals and the matching, but not the answer, and goes back to fast lanes.
void Kernel::restart(int exponent) {
    ++counters_.restarts;
    state_.cold = false;
    state_.age = 0;
    state_.exponent = exponent;
    set_lanes(state_, std::min(state_.lane(), DOUBLE));
    for (Side& side : state_.side)
        for (int i : side.order)
            if (side.active(i)) side.mate[i] = NONE, side.flags[i] = LIVE | STALE;
}

// When the duals do not fit, the remedies come in order of cost. The widest lanes hold any
// solve from scratch, so this ends.
void Kernel::optimise(bool guessed) {
    bool recentred = false, restarted = false;
    while (!with_view(state_, matrix_, [&](const auto& view) { return restore_optimum(view, counters_.work); })) {
        if (!recentred && !state_.has_threshold) {
            recentred = true;
            const auto both = [](const auto& view) { return int(recentre(view, ROW)) + int(recentre(view, COL)); };
            if (with_view(state_, matrix_, both)) continue;
        }
        // A guessed grid may only have been too fine. A coarse solve tells, at a fraction of the cost.
        const int coarse = guessed ? std::ilogb(state_.magnitude + state_.penalty + std::abs(state_.threshold)) : 0;
        if (std::exchange(guessed, false) && coarse > state_.exponent + DoubleLanes::bits - 5) restart(coarse + 5 - DoubleLanes::bits);
        else if (state_.lane() != FULL) widen(state_, matrix_);
        else if (!std::exchange(restarted, true)) restart(state_.exponent);
        else throw std::logic_error("the duals outgrew the widest lanes");
    }
}

int Kernel::needed_exponent(const Solution& solution) const {
    Scale scale;
    for (const auto& pair : solution.pairs) scale.add(pair.weight);
    const int most_pairs = std::min(size(ROW), size(COL));
    if (solution.pairs.empty()) {
        // The number of pairs is always exact. A pair missed by rounding would be near the threshold.
        if (!state_.has_threshold || !most_pairs) return state_.exponent;
        scale.add(state_.threshold);
    }
    return scale.exponent(most_pairs);
}

const std::shared_ptr<const Solution>& Kernel::solve() {
    if (solved()) return solution_;
    repaired_.reset();
    Side &rows = state_.side[ROW], &cols = state_.side[COL];
    const bool mostly_new = 4 * int64_t(rows.replaced) > 3 * rows.size() || 4 * int64_t(cols.replaced) > 3 * cols.size();
    const bool retry_fast_lanes = state_.lane() > DOUBLE && state_.age >= state_.patience;
    const bool afresh = state_.cold || mostly_new || retry_fast_lanes;
    if (afresh) restart(state_.floats ? guess_exponent(state_, matrix_) : 0);
    rows.replaced = cols.replaced = 0;
    state_.age = std::min(state_.age + 1, State::most_patience + 1);

    std::vector<int32_t> before[2];
    if (state_.floats || state_.penalty > 0) before[ROW] = rows.answer, before[COL] = cols.answer;
    for (bool guessed = afresh && state_.floats && !state_.has_threshold;; guessed = false) {
        optimise(guessed);
        Solution solution = with_view(state_, matrix_, [&](const auto& view) {
            AnswerKeeper(view).run();
            prefer_covered_rows(view);
            return read_answer(view);
        });
        const int needed = state_.floats ? needed_exponent(solution) : 0;
        if (state_.exponent <= needed) {
            solution_ = std::make_shared<const Solution>(std::move(solution));
            break;
        }
        rows.answer = before[ROW], cols.answer = before[COL];
        restart(with_headroom(needed));
    }

    rebates_due_ = false;
    if (state_.penalty > 0) {
        previous_ = std::move(before[ROW]);
        for (int i : rows.order) {
            if (rows.answer[i] == previous_[i]) continue;
            rebates_due_ = true;
            if (rows.active(i) && rows.answer[i] != NONE) rows.flags[i] |= STALE;
        }
    }
    return solution_;
}

}  // namespace dap
