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
void Kernel::optimise(bool may_coarsen) {
    bool recentred = false, restarted = false;
    while (!with_view(state_, matrix_, [&](const auto& view) { return restore_optimum(view, counters_.work); })) {
        if (!recentred && !state_.has_threshold) {
            recentred = true;
            const auto both = [](const auto& view) { return int(recentre(view, ROW)) + int(recentre(view, COL)); };
            if (with_view(state_, matrix_, both)) continue;
        }
        // The grid may only have been too fine. A coarse solve tells, at a fraction of the cost.
        const int coarse = std::exchange(may_coarsen, false) ? coarse_exponent(state_, matrix_) : finest_exponent;
        if (coarse > state_.exponent) restart(coarse);
        else if (state_.lane() != FULL) widen(state_, matrix_);
        else if (!std::exchange(restarted, true)) restart(state_.exponent);
        else throw std::logic_error("the duals outgrew the widest lanes");
    }
}

// Checks a float answer against its grid. If that was too coarse, it restarts on a finer one.
bool Kernel::grid_suffices(const Solution& solution) {
    const int most_pairs = std::min(size(ROW), size(COL));
    // The number of pairs is always exact, but a pair near a threshold can be missed by rounding.
    if (!most_pairs || (solution.pairs.empty() && !state_.has_threshold)) return true;
    Scale scale;
    for (const auto& pair : solution.pairs) scale.add(pair.weight);
    if (solution.pairs.empty()) scale.add(state_.threshold);
    const int needed = scale.exponent(most_pairs);
    if (state_.exponent > needed) return restart(with_headroom(needed)), false;
    if (state_.lane() > DOUBLE) {
        // No use in trying fast lanes while the answer itself is beyond them.
        if (scale.largest() > std::ldexp(1.0, with_headroom(needed) + DoubleLanes::bits)) state_.age = 0;
        if (state_.lane() == FULL && needed > state_.exponent + 64) state_.age = state_.patience;
    }
    return true;
}

const std::shared_ptr<const Solution>& Kernel::solve() {
    if (solved()) return solution_;
    Side &rows = state_.side[ROW], &cols = state_.side[COL];
    const bool mostly_new =
        4 * int64_t(rows.replaced) > 3 * rows.size() || 4 * int64_t(cols.replaced) > 3 * cols.size();
    const bool retry_fast_lanes = state_.lane() > DOUBLE && state_.age >= state_.patience;
    const bool afresh = state_.cold || mostly_new || retry_fast_lanes;
    if (afresh) restart(state_.floats ? guess_exponent(state_, matrix_) : 0);
    rows.replaced = cols.replaced = 0;
    state_.age = std::min(state_.age + 1, State::most_patience + 1);

    std::vector<int32_t> before[2];
    if (state_.floats || state_.penalty > 0) before[ROW] = rows.answer, before[COL] = cols.answer;
    // An answer of zeros takes the finest grid, which says nothing about the next answer.
    const bool after_zeros = state_.exponent == finest_exponent && state_.lane() == DOUBLE;
    for (bool unproven = state_.floats && (afresh || after_zeros);; unproven = false) {
        optimise(unproven);
        Solution solution = with_view(state_, matrix_, [&](const auto& view) {
            AnswerKeeper(view).run();
            prefer_covered_rows(view);
            return read_answer(view);
        });
        if (!state_.floats || grid_suffices(solution)) {
            solution_ = std::make_shared<const Solution>(std::move(solution));
            break;
        }
        rows.answer = before[ROW], cols.answer = before[COL];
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

void Kernel::repair() {
    if (solved()) return;
    const std::vector<int32_t> answer[2] = {state_.side[ROW].answer, state_.side[COL].answer};
    solve();
    for (int s : {ROW, COL}) {
        Side& side = state_.side[s];
        side.answer = answer[s];
        for (uint8_t& flags : side.flags) flags &= ~STALE;  // they were for the new answer's rebates
    }
    solution_.reset();
}

}  // namespace dap
