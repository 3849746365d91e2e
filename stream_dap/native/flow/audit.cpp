// Checks every rule of residual.hpp against every held pair, so that wrong duals can never pass for a proof.
#include "flow.hpp"
#include "residual.hpp"

namespace dap {
namespace {

void audit_line(const State& state, int side, int line) {
    const Side& own = state.side[side];
    const Occupancy& occupancy = own.occupancy[line];
    const int flags = own.flags[line] & ~(REVIEW | WAITING);
    const bool is_fixed = own.waiting(line) || occupancy.room() == 0;
    const bool has_fitting_flags = is_fixed ? flags == (LIVE | FIXED) : (flags & ~(STALE | PENDING)) == LIVE;
    require_stored(own.alive(line) ? has_fitting_flags : (own.flags[line] & ~REVIEW) == 0, "bad flags");
    require_stored(side == ROW || !own.alive(line) || (own.flags[line] & REVIEW) == 0, "bad flags");
    require_stored(own.mate[line] == NONE && own.answer[line] == NONE, "a mate beside its capacities");
    require_stored(own.active(line) || occupancy.load == 0, "a chosen pair on a line with no room");
    require_stored(own.alive(line) || occupancy.pins == 0, "a pin on a line that has left");
    const int height = state.height(side, line);
    require_stored(lowest_height <= height && height <= highest_height, "a dual out of range");
}

template <class Lanes>
void audit_pairs(const Residual<Lanes>& graph, int row) {
    const Side& rows = graph.state.side[ROW];
    const Side& cols = graph.state.side[COL];
    for (const MarkedPair& pair : rows.marked[row]) {
        const bool is_settled = pair.is_in_use() && pair.is_answered() && (pair.marks & REPRICED) == 0;
        require_stored(!pair.is_in_use() || pair.cost != forbidden<double>, "a forbidden pair in use");
        require_stored(is_settled || (rows.flags[row] & REVIEW) != 0, "an answer that is not its flow");
    }
    each_held_pair(graph.state, graph.view.storage, ROW, row, [&](const MarkedPair& pair) {
        require_stored(rows.alive(row) && cols.alive(pair.other), "a weight on a line that has left");
        if (!rows.priced(row) || !cols.priced(pair.other)) return;
        require_stored(graph.keeps_rules(ROW, row, pair), "infeasible duals");
    });
}

}  // namespace

void Flow::audit() {
    require_stored(state_.lane() != INT32, "bad lanes");
    with_residual<void>(state_, storage_, [&](const auto& graph) {
        for (const int side : {ROW, COL}) {
            const Side& own = state_.side[side];
            require_stored(!own.has_marked_lines() || !state_.answered, "an unfinished solve");
            for (int line = 0; line < own.slots(); ++line) {
                audit_line(state_, side, line);
                graph.view.audit_dual(side, line);
                if (!own.priced(line) || (own.flags[line] & PENDING) != 0) continue;
                require_stored(!graph.is_short(side, line) && !graph.is_overfull(side, line), "a forgotten line");
            }
        }
        for (int row = 0; row < state_.side[ROW].slots(); ++row) {
            audit_pairs(graph, row);
        }
    });
}

}  // namespace dap
