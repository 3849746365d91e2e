// From the optimal matching to a stable answer.
//
// The last answer and the matching differ by disjoint paths and cycles. The answer keeps each
// one that is as good as its replacement, and adopts the others. Each has a row under review.
#pragma once

#include "core/answer.hpp"
#include "core/view.hpp"

namespace dap {

template <class Lanes>
class AnswerKeeper {
    using T = typename Lanes::T;

public:
    // It adds a move for each row that it looks at, and leaves their weights to the caller.
    AnswerKeeper(const View<Lanes>& view, std::vector<Move>& moves)
        : view_(view), state_(view.state), rows_(state_.side[ROW]), cols_(state_.side[COL]), moves_(moves) {}

    void run() {
        const bool any_departed = rows_.size() < rows_.slots();
        for (int i = rows_.review.first(); any_departed && i != NONE; i = rows_.review.after(i)) {
            if (!rows_.alive(i)) include(i);
        }
        for (int i = rows_.review.first(); i != NONE; i = rows_.review.after(i)) {
            part_ = moves_.size();
            if (rows_.mate[i] == rows_.answer[i]) {
                include(i);
                continue;
            }
            collect_part(i);
            const T allowance = rounding_allowance();
            const T loss = loss_if_kept(allowance);
            if (allowance < loss) {
                adopt_matching();
            } else if (loss == T{}) {
                copy(&Side::answer, &Side::mate);
            }
        }
    }

private:
    // A pair whose row or column has left is no part of the answer that might be kept.
    void include(int row) {
        const int col = rows_.answer[row];
        if (col != NONE && !(rows_.alive(row) && cols_.alive(col))) {
            state_.link(&Side::answer, ROW, row, NONE);
            state_.link(&Side::answer, COL, col, NONE);
        }
        Move& move = moves_.emplace_back();
        move.row = row;
        move.from = col;
        move.to = rows_.answer[row];
        state_.unmark(ROW, row, REVIEW);
    }

    static int step(int col, const std::vector<int32_t>& row_of) { return col == NONE ? NONE : row_of[col]; }

    void collect_part(int start) {
        int row = start;
        do {
            include(row);
            row = step(rows_.mate[row], cols_.answer);
        } while (row != NONE && row != start);
        if (row == start) return;
        // A path, so it goes on the other way too.
        for (row = step(rows_.answer[start], cols_.mate); row != NONE; row = step(rows_.answer[row], cols_.mate)) {
            include(row);
        }
    }

    // On a grid, a true tie can look like a loss of two steps a pair, and one for the priorities at a path's ends.
    T rounding_allowance() const {
        if (!state_.floats || state_.exponent == finest_exponent) return T{};
        const double steps = 2.0 * (moves_.size() - part_) + (state_.priority_size > 0);
        return view_.lanes.of(steps * power_of_two(state_.exponent));
    }

    T loss_if_left_out(int s, int i) const {
        return state_.capped(s, i) ? view_.cap(s, i) - view_.dual[s][i] : view_.lanes.far;
    }

    // By complementary slackness: the slack of the old pairs, and of the lines they leave out.
    T loss_if_kept(const T& allowance) const {
        const T never = view_.lanes.far;
        T loss{};
        for (size_t k = part_; k < moves_.size() && loss <= allowance; ++k) {
            const int i = moves_[k].row;
            const int old = rows_.answer[i];
            const int fresh = rows_.mate[i];
            if (!rows_.active(i)) return never;
            if (old != NONE && !(cols_.active(old) && view_.one_end_covered(ROW, i, old))) return never;
            loss = loss + (old == NONE ? loss_if_left_out(ROW, i) : view_.slack(ROW, i, old));
            if (fresh != NONE && cols_.answer[fresh] == NONE) loss = loss + loss_if_left_out(COL, fresh);
        }
        return loss;
    }

    void adopt_matching() {
        copy(&Side::mate, &Side::answer);
        for (size_t k = part_; k < moves_.size(); ++k) {
            moves_[k].to = rows_.answer[moves_[k].row];
        }
    }

    void copy(std::vector<int32_t> Side::*from, std::vector<int32_t> Side::*to) {
        for (size_t k = part_; k < moves_.size(); ++k) {
            const int old = (rows_.*to)[moves_[k].row];
            if (old != NONE) state_.link(to, COL, old, NONE);
        }
        for (size_t k = part_; k < moves_.size(); ++k) {
            const int i = moves_[k].row;
            const int fresh = (rows_.*from)[i];
            state_.link(to, ROW, i, fresh);
            if (fresh != NONE) state_.link(to, COL, fresh, i);
        }
    }

    const View<Lanes>& view_;
    State& state_;
    const Side& rows_;
    const Side& cols_;
    std::vector<Move>& moves_;
    size_t part_ = 0;  // the moves from here on are those of the path or cycle in hand
};

}  // namespace dap
