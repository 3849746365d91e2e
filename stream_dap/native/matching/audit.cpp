// Checks every rule of state.hpp against every pair, so that wrong duals can never pass for a proof.
#include "matching.hpp"

namespace dap {
namespace {

// These must pass before anything follows a slot that a line names.
void audit_lines(const State& state, int s) {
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
    require_stored(!state.answered || !side.has_marked_lines(), "an unfinished solve");
    for (int i = 0; i < side.slots(); ++i) {
        view.audit_dual(s, i);
        if (!side.priced(i)) continue;
        require_stored(!state.has_threshold || side.covered(i) == (s == ROW), "a bad cover");
        require_stored(!state.capped(s, i) || view.dual[s][i] <= view.cap(s, i), "a dual above its cap");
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

}  // namespace

void Matching::audit() {
    audit_lines(state_, ROW);
    audit_lines(state_, COL);
    const auto left_out = [](const std::vector<int32_t>& cols) { return std::count(cols.begin(), cols.end(), NONE); };
    const bool as_many = left_out(state_.side[ROW].answer) == left_out(state_.side[ROW].mate);
    require_stored(as_many || !state_.answered || state_.has_threshold, "an answer with too few pairs");
    with_view(state_, storage_, [&](const auto& view) {
        audit_duals(view, ROW);
        audit_duals(view, COL);
        for (int i = 0; i < state_.side[ROW].slots(); ++i) {
            audit_row(view, i);
        }
    });
}

}  // namespace dap
