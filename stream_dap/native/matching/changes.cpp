// How a change marks the lines of a matching.
#include "matching.hpp"

namespace dap {
namespace {

template <class Lanes>
bool keeps_rules(const View<Lanes>& view, int row, int col, double cost) {
    const typename Lanes::T zero{};
    const Side& rows = view.state.side[ROW];
    if (rows.mate[row] == col) return view.slack(ROW, row, col, cost) == zero;
    if (cost == forbidden<double>) return true;
    if (!view.one_end_covered(ROW, row, col)) return rows.covered(row);
    return zero <= view.slack(ROW, row, col, cost);
}

}  // namespace

int Matching::pinned_to(int side, int line) const {
    return state_.side[side].active(line) ? NONE : state_.side[side].mate[line];
}

void Matching::after_cell_change(int row, int col, double old, double cost) {
    if (pinned_to(ROW, row) == col) totals_.replace_pinned(old, cost);
    if (state_.side[ROW].answer[row] == col) {
        totals_.replace(old, cost);
        state_.mark(ROW, row, REVIEW);
        state_.answered = false;
    }
    check_pair(row, col, cost, [&] {
        return with_view(state_, storage_, [&](const auto& view) { return keeps_rules(view, row, col, cost); });
    });
}

void Matching::before_line_change(int side, int line, const Costs& costs) {
    if (const int chosen = state_.side[side].answer[line]; chosen != NONE) {
        totals_.replace(storage_.get(side, line, chosen), costs.with(chosen));
        state_.mark(ROW, side == ROW ? line : chosen, REVIEW);
    }
    if (const int partner = pinned_to(side, line); partner != NONE) {
        totals_.replace_pinned(storage_.get(side, line, partner), costs.with(partner));
    }
}

void Matching::after_matrix_change() {
    for (int row = 0; row < storage_.slots(ROW); ++row) {
        if (state_.side[ROW].answer[row] != NONE) state_.mark(ROW, row, REVIEW);
    }
}

void Matching::close_line(int side, int line) {
    state_.unmatch(side, line);
    if (side == ROW) review_mate_of(state_.side[ROW].answer[line]);
}

// Call it before a column loses its pair in the answer. After a near tie, its mate may be a row that the answer leaves
// out, and that nothing else would lead the next review to.
void Matching::review_mate_of(int col) {
    if (col != NONE && state_.side[COL].mate[col] != NONE) state_.mark(ROW, state_.side[COL].mate[col], REVIEW);
}

void Matching::pin(int row, int col) {
    state_.unmatch(ROW, row);
    state_.unmatch(COL, col);
    state_.match(ROW, row, col);
    fix_or_free(ROW, row, true, state_.side[ROW].waiting(row));
    fix_or_free(COL, col, true, state_.side[COL].waiting(col));
}

void Matching::unpin(int row, int col) {
    const bool row_waits = state_.side[ROW].waiting(row);
    const bool col_waits = state_.side[COL].waiting(col);
    if (row_waits || col_waits) state_.unmatch(ROW, row);
    fix_or_free(ROW, row, false, row_waits);
    fix_or_free(COL, col, false, col_waits);
}

void Matching::set_waiting(int side, int line, bool waits) {
    const bool is_pinned = pinned_to(side, line) != NONE;
    if (!is_pinned) state_.unmatch(side, line);
    // After a near tie, the line's pair in the answer is not its pair in the matching.
    const int answered_row = side == ROW ? line : state_.side[COL].answer[line];
    if (answered_row != NONE) state_.mark(ROW, answered_row, REVIEW);
    fix_or_free(side, line, is_pinned, waits);
}

void Matching::fix_or_free(int side, int line, bool is_pinned, bool waits) {
    state_.set_standing(side, line, LIVE | (is_pinned || waits ? FIXED : STALE) | (waits ? WAITING : 0));
    state_.answered = false;
}

}  // namespace dap
