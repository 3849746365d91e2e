// How a flow's answer is changed and listed. Each move adds one pair or drops one.
#include <map>
#include <set>

#include "flow.hpp"

namespace dap {

void Flow::play(const std::vector<Move>& moves, int32_t Move::* old, int32_t Move::* fresh) {
    for (const Move& move : moves) {
        state_.mark(ROW, move.row, REVIEW);
        if (move.*fresh != NONE) {
            add_marks(move.row, move.*fresh, ANSWERED | REPRICED);
        } else if (move.*old != NONE) {
            remove_marks(ROW, move.row, state_.side[ROW].marked[move.row].find(move.*old), ANSWERED | REPRICED);
        }
    }
}

std::vector<Move> Flow::overrule(const std::vector<Move>& own, const std::vector<Move>& wanted) {
    std::set<std::pair<int, int>> flipped;
    const auto flip = [&](int row, int col) {
        if (!flipped.emplace(row, col).second) flipped.erase({row, col});
    };
    for (const Move& move : own) {
        const int from = state_.if_alive(COL, move.from);
        if (from != move.to && state_.side[ROW].alive(move.row)) flip(move.row, move.to == NONE ? from : move.to);
    }
    for (const Move& move : wanted) {
        require_recorded(move.to != NONE, "a line that does not exist");
        flip(move.row, move.to);
    }
    std::vector<Move> moves;
    std::map<std::pair<int, int>, int> gains;
    for (const auto& [row, col] : flipped) {
        const MarkedPair pair = state_.side[ROW].marked[row].find(col);
        require_recorded((pair.marks & PINNED) == 0, "lost a pinned pair");
        require_recorded(storage_.get(row, col) != forbidden<double>, "a forbidden pair");
        moves.push_back({row, pair.is_answered() ? col : NONE, pair.is_answered() ? NONE : col, 0});
        gains[{ROW, row}] += pair.is_answered() ? -1 : 1;
        gains[{COL, col}] += pair.is_answered() ? -1 : 1;
    }
    for (const auto& [line, gain] : gains) {
        const auto [side, slot] = line;
        const bool has_room = state_.side[side].active(slot) && gain <= state_.spare_room(side, slot);
        require_recorded(has_room, "a line with more pairs than its capacity");
    }
    for (const Move& move : moves) {
        state_.mark(ROW, move.row, STALE);  // Its incumbent bonuses move against the flow.
    }
    return moves;
}

Table Flow::answered_pairs() const {
    Table table;
    table.capacitated = true;
    for (int row = 0; row < storage_.slots(ROW); ++row) {
        for (const MarkedPair& pair : state_.side[ROW].marked[row]) {
            if (pair.is_answered()) table.listed.push_back({row, pair.other, state_.weight(pair.cost)});
        }
    }
    return table;
}

}  // namespace dap
