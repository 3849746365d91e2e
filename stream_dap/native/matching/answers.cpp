// How a matching's answer is made, changed and listed. Each move takes a row from one column to another.
#include <map>
#include <set>

#include "keeper.hpp"
#include "matching.hpp"

namespace dap {
namespace {

// A perfect matching can be covered from either side. Covered rows make later searches read
// rows, which in dense storage is several times faster than reading columns.
template <class Lanes>
void prefer_covered_rows(const View<Lanes>& view) {
    using T = typename Lanes::T;
    State& state = view.state;
    const Side& rows = state.side[ROW];
    if (rows.size() != state.side[COL].size()) return;
    for (int i = 0; i < rows.slots(); ++i) {
        if (rows.covered(i) || (rows.alive(i) && rows.mate[i] == NONE)) return;
    }
    T top = -view.lanes.limit - view.lanes.limit;
    state.each_line<&Side::priced>([&](int s, int i) {
        if (s == COL) top = std::max<T>(top, view.dual[COL][i] - view.cap(COL, i));
    });
    const auto shifted = [&](int s, int i) { return view.dual[s][i] + (s == ROW ? top : -top); };
    bool room = true;
    state.each_line<&Side::priced>([&](int s, int i) { room &= fits(view.lanes, shifted(s, i)); });
    if (!room) return;
    state.each_line<&Side::priced>([&](int s, int i) {
        view.set_dual(s, i, shifted(s, i));
        state.set_standing(s, i, standing(s == ROW));
    });
}

}  // namespace

std::vector<Move> Matching::answer(const Effort& effort) {
    std::vector<Move> moves;
    moves.reserve(state_.side[ROW].review.size());
    with_view(state_, storage_, [&](const auto& view) {
        if (storage_.layout().dense && effort.scans > 0) prefer_covered_rows(view);
        AnswerKeeper(view, moves).run();
    });
    return moves;
}

void Matching::play(const std::vector<Move>& moves, int32_t Move::* old, int32_t Move::* fresh) {
    for (const Move& move : moves) {
        review_mate_of(move.*old);
        if (move.*old != NONE) state_.link(&Side::answer, COL, move.*old, NONE);
    }
    for (const Move& move : moves) {
        state_.link(&Side::answer, ROW, move.row, move.*fresh);
        if (move.*fresh != NONE) state_.link(&Side::answer, COL, move.*fresh, move.row);
        state_.mark(ROW, move.row, REVIEW);
    }
}

std::vector<Move> Matching::overrule(const std::vector<Move>& own, const std::vector<Move>& wanted) {
    const Side& rows = state_.side[ROW];
    const Side& cols = state_.side[COL];
    std::map<int, int> col_of;
    for (const Move& move : own) {
        if (rows.alive(move.row)) col_of[move.row] = state_.if_alive(COL, move.from);
    }
    for (const Move& move : wanted) {
        col_of[move.row] = move.to;
    }
    std::vector<Move> moves;
    std::set<int> taken;
    for (const auto [row, col] : col_of) {
        require_recorded(rows.active(row) || rows.mate[row] == col, "lost a pinned pair");
        if (col != NONE) {
            const bool is_vacant = cols.answer[col] == NONE || col_of.count(cols.answer[col]) > 0;
            require_recorded(taken.insert(col).second && is_vacant, "a column twice");
            require_recorded(storage_.get(row, col) != forbidden<double>, "a forbidden pair");
            require_recorded(cols.active(col) || cols.mate[col] == row, "a column that is pinned or waits");
        }
        if (rows.answer[row] != col) moves.push_back({row, rows.answer[row], col, 0});
    }
    return moves;
}

// The new pair is now cheaper by the penalty, and the old one dearer, which the row's dual does not know.
void Matching::after_bonus_change(const Move& move) {
    const bool is_in_a_pair = move.to != NONE || state_.side[ROW].mate[move.row] != NONE;
    if (state_.side[ROW].active(move.row) && is_in_a_pair) state_.mark(ROW, move.row, STALE);
}

Table Matching::answered_pairs() const {
    Table table;
    table.col = state_.side[ROW].answer;
    table.weight.resize(table.col.size());
    for (int row = 0; row < storage_.slots(ROW); ++row) {
        table.weight[row] = state_.weight(storage_.get_or_forbidden(row, table.col[row]));
    }
    return table;
}

}  // namespace dap
