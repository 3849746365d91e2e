// Checks every rule of state.hpp against every pair, so that wrong duals can never pass for a proof.
#pragma once

#include "core/view.hpp"

namespace dap {

// These must pass before anything follows a slot that a line names.
inline void audit_lines(const State& state, int s) {
    const Side& side = state.side[s];
    const Side& others = state.side[opposite(s)];
    for (int i = 0; i < side.slots(); ++i) {
        const uint8_t flags = side.flags[i] & ~(REVIEW | WAITING);
        const bool reviewed = side.flags[i] & REVIEW;
        require_stored(side.alive(i) ? flags < REVIEW && !(reviewed && s == COL) : !flags, "bad flags");
        require_stored(!side.waiting(i) || flags & FIXED, "a waiting line that is searched");
        for (auto matching : {&Side::mate, &Side::answer}) {
            const int j = (side.*matching)[i];
            const bool mutual = 0 <= j && j < others.slots() && (others.*matching)[j] == i;
            require_stored(j == NONE || mutual, "a one-sided pair");
        }
        const int mate = side.mate[i];
        require_stored(mate == NONE || (side.alive(i) && !(flags & PENDING)), "a free line with a mate");
        if (flags & FIXED) {
            const bool has_cause = mate == NONE ? side.waiting(i) : others.flags[mate] & FIXED;
            require_stored(flags == (LIVE | FIXED) && has_cause, "a one-sided pin");
        }
    }
}

template <class Lanes>
void audit_duals(const View<Lanes>& view, int s) {
    const State& state = view.state;
    const Side& side = state.side[s];
    const bool unfinished = side.stale.size() || side.pending.size() || side.review.size();
    require_stored(!state.answered || !unfinished, "an unfinished solve");
    for (int i = 0; i < side.slots(); ++i) {
        const auto& dual = view.dual[s][i];
        require_stored(fits(view.lanes, dual), "a dual out of range");
        if constexpr (std::is_same_v<Lanes, DoubleLanes>) {
            require_stored(view.lanes.of(dual) == dual, "a dual off its grid");
        }
        if (!side.priced(i)) continue;
        require_stored(!state.cold && fits(view.lanes, view.penalty), "duals without a solve");
        require_stored(view.priority_fits(s, i), "a priority beyond its lanes");
        require_stored(!state.has_threshold || side.covered(i) == (s == ROW), "a bad cover");
        require_stored(!state.capped(s, i) || dual <= view.cap(s, i), "a dual above its cap");
        require_stored(side.mate[i] != NONE || side.flags[i] & PENDING || view.at_cap(s, i), "a forgotten line");
    }
}

// The costs must be known to be in range, or the lanes cannot take them.
template <class Lanes>
void audit_row(const View<Lanes>& view, int i) {
    const typename Lanes::T zero{};
    const Side& rows = view.state.side[ROW];
    const Side& cols = view.state.side[COL];
    const int mate = rows.mate[i];
    const int answer = rows.answer[i];
    const auto allowed = [&](int j) { return view.storage.get(i, j) != forbidden<double>; };
    require_stored(rows.active(i) || mate == NONE || allowed(mate), "a forbidden pin");
    if (!(rows.flags[i] & REVIEW)) {
        require_stored(answer == NONE || allowed(answer), "a forbidden answer");
        require_stored(answer == mate || view.state.floats, "an answer that is not its matching");
    }
    view.storage.each_pair(ROW, i, [&](int j, double cost) {
        require_stored(rows.alive(i) && cols.alive(j), "a weight on a line that has left");
        if (!rows.priced(i) || !cols.priced(j)) return;
        const bool feasible = view.one_end_covered(ROW, i, j) ? zero <= view.slack(ROW, i, j, cost) : rows.covered(i);
        require_stored(feasible, "infeasible duals");
    });
    if (rows.priced(i) && mate != NONE && cols.priced(mate)) require_stored(view.tight(ROW, i, mate), "a slack pair");
}

inline void audit(State& state, const Storage& storage) {
    audit_lines(state, ROW);
    audit_lines(state, COL);
    const auto left_out = [](const std::vector<int32_t>& cols) { return std::count(cols.begin(), cols.end(), NONE); };
    const bool as_many = left_out(state.side[ROW].answer) == left_out(state.side[ROW].mate);
    require_stored(as_many || !state.answered || state.has_threshold, "an answer with too few pairs");
    with_view(state, storage, [&](const auto& view) {
        audit_duals(view, ROW);
        audit_duals(view, COL);
        for (int i = 0; i < state.side[ROW].slots(); ++i) {
            audit_row(view, i);
        }
    });
}

}  // namespace dap
