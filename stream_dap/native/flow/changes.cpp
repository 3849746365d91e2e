// How a change marks the lines of a flow, where pairs have marks and lines have no mates.
#include "core/range.hpp"
#include "flow.hpp"
#include "residual.hpp"

namespace dap {
namespace {

// It is a copy, since changing a pair's marks changes the list.
std::vector<MarkedPair> marked_pairs(const State& state, int side, int line) {
    return {state.side[side].marked[line].begin(), state.side[side].marked[line].end()};
}

}  // namespace

// The duals of a matching are those of a flow, so the next solve has little to do.
void Flow::take_over_matching() {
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
        const int mate = mates[ROW][row];
        const bool has_pair = storage_.get_or_forbidden(row, mate) != forbidden<double>;  // A stale row may lack it.
        if (has_pair) add_marks(row, mate, state_.side[ROW].active(row) ? CHOSEN : PINNED);
        if (answers[row] != NONE) add_marks(row, answers[row], ANSWERED | REPRICED);
    }
    state_.answered = false;
}

void Flow::add_marks(int row, int col, uint8_t marks) {
    marks |= state_.side[ROW].marked[row].find(col).marks;
    state_.put_pair(ROW, row, {col, marks, storage_.get(row, col)});
}

void Flow::remove_marks(int side, int line, MarkedPair pair, uint8_t marks) {
    if ((pair.marks & marks & CHOSEN) != 0) {
        if (state_.side[side].active(line)) state_.mark(side, line, PENDING);
        if (state_.side[opposite(side)].active(pair.other)) state_.mark(opposite(side), pair.other, PENDING);
    }
    pair.marks &= ~marks;
    state_.put_pair(side, line, pair);
    state_.answered = false;
}

void Flow::set_capacity(int side, int line, Capacity capacity) {
    put_capacity(side, line, capacity);
    set_waiting(side, line, state_.side[side].waiting(line));
}

void Flow::put_capacity(int side, int line, Capacity capacity) {
    state_.touch(side, line);
    Capacity& own = state_.side[side].occupancy[line].capacity;
    state_.extra_seats[side] += capacity.extra_seats() - own.extra_seats();
    own = capacity;
}

// A line with no room, or one that waits, is fixed. A line that stays open keeps its dual, so its pairs cost nothing.
void Flow::set_waiting(int side, int line, bool waits) {
    const Side& own = state_.side[side];
    state_.answered = false;
    if (!waits && own.occupancy[line].room() > 0) {
        const bool keeps_dual = own.priced(line) && state_.spare_room(side, line) >= -1;
        return state_.set_standing(side, line, LIVE | (keeps_dual ? PENDING : STALE));
    }
    drop_chosen_pairs(side, line);
    state_.set_standing(side, line, LIVE | FIXED | (waits ? WAITING : 0));
}

// From the last, so that a long list never has to close up.
void Flow::drop_chosen_pairs(int side, int line) {
    const std::vector<MarkedPair> pairs = marked_pairs(state_, side, line);
    for (auto pair = pairs.rbegin(); pair != pairs.rend(); ++pair) {
        if ((pair->marks & CHOSEN) != 0) remove_marks(side, line, *pair, CHOSEN);
    }
}

void Flow::drop_chosen_pairs() {
    for (int row = storage_.slots(ROW) - 1; row >= 0; --row) {
        drop_chosen_pairs(ROW, row);
    }
}

void Flow::adopt(const Start& start) {
    state_.touch_all();
    std::vector<Start::Pair> old;
    for (int row = 0; row < storage_.slots(ROW); ++row) {
        for (const MarkedPair& pair : state_.side[ROW].marked[row]) {
            if ((pair.marks & CHOSEN) != 0) old.push_back({row, pair.other, pair.cost});
        }
    }
    std::vector<Start::Pair> flipped;
    std::set_symmetric_difference(old.begin(), old.end(), start.chosen.begin(), start.chosen.end(),
                                  std::back_inserter(flipped));
    for (const auto& [row, col, cost] : flipped) {
        state_.flip(ROW, row, {col, state_.marks(ROW, row, col), cost});
    }
    with_residual<void>(state_, storage_, [&](const auto& graph) {
        state_.each_line<&Side::active>([&](int side, int line) {
            const auto [level, value] = start.duals[side][line];
            graph.set_dual(side, line, {level, graph.view.lanes.of(value)});
            state_.set_standing(side, line, LIVE | (side == start.stale_side ? STALE : PENDING));
        });
    });
}

void Flow::close_line(int side, int line) {
    drop_chosen_pairs(side, line);
    put_capacity(side, line, {});
}

void Flow::pin(int row, int col) {
    remove_marks(ROW, row, state_.side[ROW].marked[row].find(col), CHOSEN);
    add_marks(row, col, PINNED);
    set_waiting(ROW, row, state_.side[ROW].waiting(row));
    set_waiting(COL, col, state_.side[COL].waiting(col));
}

// The pair comes back into the graph, so one of its lines must be repriced.
void Flow::unpin(int row, int col) {
    remove_marks(ROW, row, state_.side[ROW].marked[row].find(col), PINNED);
    set_waiting(ROW, row, state_.side[ROW].waiting(row));
    set_waiting(COL, col, state_.side[COL].waiting(col));
    check_flow_pair(row, col, storage_.get(row, col));
}

void Flow::check_flow_pair(int row, int col, double cost) {
    check_pair(row, col, cost, [&] {
        const MarkedPair pair{col, state_.marks(ROW, row, col), cost};
        const auto keeps_rules = [&](const auto& graph) { return graph.keeps_rules(ROW, row, pair); };
        return with_residual<bool>(state_, storage_, keeps_rules);
    });
}

void Flow::reprice_pair(int side, int line, MarkedPair pair, double cost) {
    if (pair.marks == 0 || pair.cost == cost) return;
    if ((pair.marks & PINNED) != 0) totals_.replace_pinned(pair.cost, cost);
    if (pair.is_answered()) {
        totals_.replace(pair.cost, cost);
        pair.marks |= REPRICED;
    }
    pair.cost = cost;
    remove_marks(side, line, pair, cost == forbidden<double> ? CHOSEN : 0);
}

void Flow::after_cell_change(int row, int col, double /*old*/, double cost) {
    reprice_pair(ROW, row, state_.side[ROW].marked[row].find(col), cost);
    check_flow_pair(row, col, cost);
}

void Flow::before_line_change(int side, int line, const Costs& costs) {
    for (const MarkedPair& pair : marked_pairs(state_, side, line)) {
        reprice_pair(side, line, pair, costs.with(pair.other));
    }
}

void Flow::after_matrix_change() {
    for (int row = 0; row < storage_.slots(ROW); ++row) {
        for (const MarkedPair& pair : marked_pairs(state_, ROW, row)) {
            reprice_pair(ROW, row, pair, storage_.get(row, pair.other));
        }
    }
}

}  // namespace dap
