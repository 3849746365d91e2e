// The kernel's changes and answers in a problem with capacities, where pairs have marks and lines have no mates.
#include <map>

#include "core/range.hpp"
#include "flow/flow.hpp"
#include "kernel.hpp"

namespace dap {
namespace {

// It is a copy, since changing a pair's marks changes the list.
std::vector<MarkedPair> marked_pairs(const State& state, int side, int line) {
    return {state.side[side].marked[line].begin(), state.side[side].marked[line].end()};
}

}  // namespace

// The duals of a matching are those of a flow, so the next solve has little to do.
void Kernel::admit_capacities() {
    if (state_.capacitated()) return;
    if (state_.lane() == INT32) widen(state_);
    state_.touch_all();
    std::array<std::vector<int32_t>, 2> mates;
    const std::vector<int32_t> answers = state_.side[ROW].answer;
    for (const int side : {ROW, COL}) {
        Side& own = state_.side[side];
        mates[side] = std::exchange(own.mate, std::vector<int32_t>(own.slots(), NONE));
        own.answer = own.mate;
        own.capacitated = true;
        own.resize(own.slots());
        for (int line = 0; line < own.slots(); ++line) {
            own.occupancy[line].level = (own.covered(line) ? 0 : 1) - side;
            state_.unmark(side, line, COVERED);
            if (own.active(line)) state_.mark(side, line, side == ROW ? STALE : PENDING);
        }
    }
    for (int row = 0; row < state_.side[ROW].slots(); ++row) {
        const bool has_pair = chosen_cost(row, mates[ROW][row]) != forbidden<double>;  // A stale row may have lost it.
        if (has_pair) add_marks(row, mates[ROW][row], state_.side[ROW].active(row) ? CHOSEN : PINNED);
        if (answers[row] != NONE) add_marks(row, answers[row], ANSWERED | REPRICED);
    }
    answer_.reset();
    state_.answered = false;
}

void Kernel::add_marks(int row, int col, uint8_t marks) {
    marks |= state_.side[ROW].marked[row].find(col).marks;
    state_.put_pair(ROW, row, {col, marks, storage_.get(row, col)});
}

void Kernel::remove_marks(int side, int line, MarkedPair pair, uint8_t marks) {
    if ((pair.marks & marks & CHOSEN) != 0) {
        if (state_.side[side].active(line)) state_.mark(side, line, PENDING);
        if (state_.side[opposite(side)].active(pair.other)) state_.mark(opposite(side), pair.other, PENDING);
    }
    pair.marks &= ~marks;
    state_.put_pair(side, line, pair);
    state_.answered = false;
}

void Kernel::set_capacity(int side, int line, Capacity capacity) {
    if (capacity == state_.capacity(side, line)) return;
    admit_capacities();
    put_capacity(side, line, capacity);
    refresh_room(side, line, state_.side[side].waiting(line));
}

void Kernel::put_capacity(int side, int line, Capacity capacity) {
    state_.touch(side, line);
    Capacity& own = state_.side[side].occupancy[line].capacity;
    state_.extra_seats[side] += capacity.extra_seats() - own.extra_seats();
    own = capacity;
}

void Kernel::set_usual_capacity(int side, Capacity capacity) {
    if (capacity == state_.usual_capacity[side]) return;
    admit_capacities();
    state_.usual_capacity[side] = capacity;
    for (int line = 0; line < state_.side[side].slots(); ++line) {
        if (state_.side[side].alive(line)) set_capacity(side, line, capacity);
    }
}

// A line with no room, or one that waits, is fixed. A line that stays open keeps its dual, so its pairs cost nothing.
void Kernel::refresh_room(int side, int line, bool waits) {
    const Side& own = state_.side[side];
    state_.answered = false;
    if (!waits && own.occupancy[line].room() > 0) {
        const bool keeps_dual = own.priced(line) && state_.spare_room(side, line) >= -1;
        return state_.set_standing(side, line, LIVE | (keeps_dual ? PENDING : STALE));
    }
    remove_all_marks(side, line, CHOSEN);
    state_.set_standing(side, line, LIVE | FIXED | (waits ? WAITING : 0));
}

// From the last, so that a long list never has to close up.
void Kernel::remove_all_marks(int side, int line, uint8_t marks) {
    const std::vector<MarkedPair> pairs = marked_pairs(state_, side, line);
    for (auto pair = pairs.rbegin(); pair != pairs.rend(); ++pair) {
        if ((pair->marks & marks) != 0) remove_marks(side, line, *pair, marks);
    }
}

bool Kernel::has_room_for_pin(int side, int line) const {
    return state_.capacitated() ? state_.side[side].occupancy[line].room() > 0 : pinned_to(side, line) == NONE;
}

void Kernel::pin_marked(int row, int col) {
    remove_marks(ROW, row, state_.side[ROW].marked[row].find(col), CHOSEN);
    add_marks(row, col, PINNED);
    refresh_room(ROW, row, state_.side[ROW].waiting(row));
    refresh_room(COL, col, state_.side[COL].waiting(col));
}

// The pair comes back into the graph, so one of its lines must be repriced.
void Kernel::unpin_marked(int row, int col) {
    remove_marks(ROW, row, state_.side[ROW].marked[row].find(col), PINNED);
    refresh_room(ROW, row, state_.side[ROW].waiting(row));
    refresh_room(COL, col, state_.side[COL].waiting(col));
    check_pair(row, col, storage_.get(row, col));
}

void Kernel::check_pair(int row, int col, double cost) {
    const Side& rows = state_.side[ROW];
    const Side& cols = state_.side[COL];
    if (!rows.active(row) || !cols.active(col)) return;
    if (rows.priced(row) && cols.priced(col)) {
        const MarkedPair pair{col, rows.marked[row].find(col).marks, cost};
        if (keeps_flow_rules(state_, storage_, row, pair) && !is_missed_gain(row, col, cost)) return;
        const bool is_row_smaller = rows.occupancy[row].room() <= cols.occupancy[col].room();
        state_.mark(is_row_smaller ? ROW : COL, is_row_smaller ? row : col, STALE);
    }
    state_.answered = false;
}

void Kernel::reprice_marked(int side, int line, MarkedPair pair, double cost) {
    if (pair.marks == 0 || pair.cost == cost) return;
    if ((pair.marks & PINNED) != 0) reprice_pin(pair.cost, cost);
    if (pair.is_answered()) {
        totals_.replace(pair.cost, cost);
        pair.marks |= REPRICED;
    }
    pair.cost = cost;
    remove_marks(side, line, pair, cost == forbidden<double> ? CHOSEN : 0);
}

void Kernel::reprice_marked(int side, int line, const std::function<double(int)>& cost_with) {
    for (const MarkedPair& pair : marked_pairs(state_, side, line)) {
        reprice_marked(side, line, pair, cost_with(pair.other));
    }
}

// Plays moves forwards or backwards. The next solve reviews their rows.
void Kernel::set_answered(const std::vector<Move>& moves, int32_t Move::* old, int32_t Move::* fresh) {
    for (const Move& move : moves) {
        state_.mark(ROW, move.row, REVIEW);
        if (move.*fresh != NONE) {
            add_marks(move.row, move.*fresh, ANSWERED | REPRICED);
        } else if (move.*old != NONE) {
            remove_marks(ROW, move.row, state_.side[ROW].marked[move.row].find(move.*old), ANSWERED | REPRICED);
        }
    }
}

// Returns the moves from the present answer to the one that these placings make of the answer before it.
std::vector<Move> Kernel::flips_for(const std::vector<Placing>& placings) const {
    std::set<std::pair<int, int>> flipped;
    for (const std::vector<Placing>& some : {this->placings(), placings}) {
        for (const Placing placing : some) {
            const Move move = move_to(placing);
            require_recorded(move.to != NONE, "a line that does not exist");
            if (!flipped.emplace(move.row, move.to).second) flipped.erase({move.row, move.to});
        }
    }
    std::vector<Move> moves;
    std::map<Line, int> gains;
    for (const auto& [row, col] : flipped) {
        const MarkedPair pair = state_.side[ROW].marked[row].find(col);
        require_recorded((pair.marks & PINNED) == 0, "lost a pinned pair");
        require_recorded(storage_.get(row, col) != forbidden<double>, "a forbidden pair");
        moves.push_back({row, pair.is_answered() ? col : NONE, pair.is_answered() ? NONE : col, 0});
        gains[{ROW, row}] += pair.is_answered() ? -1 : 1;
        gains[{COL, col}] += pair.is_answered() ? -1 : 1;
    }
    for (const auto& [line, gain] : gains) {
        const Side& own = state_.side[line.first];
        const Occupancy& occupancy = own.occupancy[line.second];
        const bool has_room = own.active(line.second) && occupancy.load + gain <= occupancy.room();
        require_recorded(has_room, "a line with more pairs than its capacity");
    }
    return moves;
}

int Kernel::answered_pairs(int side, int line) const {
    const Side& own = state_.side[side];
    if (!own.capacitated) return own.answer[line] == NONE ? 0 : 1;
    const auto is_answered = [](const MarkedPair& pair) { return pair.is_answered(); };
    return static_cast<int>(std::count_if(own.marked[line].begin(), own.marked[line].end(), is_answered));
}

}  // namespace dap
