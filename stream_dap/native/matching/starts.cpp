// The duals and pairs that a matching's search starts from.
#include "matching.hpp"

namespace dap {
namespace {

// Raises the uncovered lines of side s, and lowers the covered ones opposite, until one is at
// its cap. No slack changes. Searches mostly push the other way, so this undoes their drift.
template <class Lanes>
bool recentre_side(const View<Lanes>& view, int s) {
    using T = typename Lanes::T;
    State& state = view.state;
    T shift = view.lanes.far;
    state.each_line<&Side::priced>([&](int t, int i) {
        if (t == s && !state.side[t].covered(i)) shift = std::min<T>(shift, view.cap(t, i) - view.dual[t][i]);
    });
    state.work += state.lines();
    if (!(T{} < shift && shift < view.lanes.horizon)) return false;

    bool room = true;
    state.each_line<&Side::priced>([&](int t, int i) {
        if (t != s && state.side[t].covered(i)) room &= fits(view.lanes, view.dual[t][i] - shift);
    });
    if (!room) return false;
    state.touch_all();
    state.each_line<&Side::priced>([&](int t, int i) {
        const bool covered = state.side[t].covered(i);
        if (t == s && !covered) view.set_dual(t, i, view.dual[t][i] + shift);
        if (t != s && covered) view.set_dual(t, i, view.dual[t][i] - shift);
    });
    return true;
}

// A new start looks at every line, so in sparse storage a few lines do not call for one, even if they are a whole side.
bool is_mostly_replaced(const State& state, const Storage& storage, int side) {
    const int64_t replaced = state.replaced[side];
    const bool are_many = storage.layout().dense || 8 * replaced > state.side[opposite(side)].size();
    return are_many && 4 * replaced > 3 * int64_t{state.side[side].size()};
}

}  // namespace

bool Matching::recentre() {
    if (state_.has_threshold) return false;
    return with_view(state_, storage_, [](const auto& view) {
        const bool rows_moved = recentre_side(view, ROW);
        return recentre_side(view, COL) || rows_moved;
    });
}

void Matching::drop_chosen_pairs() {
    state_.each_line<&Side::active>([&](int side, int line) { state_.side[side].mate[line] = NONE; });
}

void Matching::adopt(const Start& start) {
    state_.touch_all();
    drop_chosen_pairs();
    for (const Start::Pair& pair : start.chosen) {
        state_.match(ROW, pair.row, pair.col);
    }
    with_view(state_, storage_, [&](const auto& view) {
        state_.each_line<&Side::active>([&](int side, int line) {
            const auto [level, value] = start.duals[side][line];
            const bool is_covered = state_.has_threshold ? side == ROW : level + side <= 0;
            const uint8_t priced = standing(is_covered) | (state_.side[side].mate[line] == NONE ? PENDING : 0);
            state_.set_standing(side, line, side == start.stale_side ? LIVE | STALE : priced);
            if (side == ROW) state_.mark(ROW, line, REVIEW);
            const auto dual = view.lanes.of(value);
            view.dual[side][line] = state_.capped(side, line) ? std::min(dual, view.cap(side, line)) : dual;
        });
    });
}

// When most of a side is new, this keeps the last duals of the longer side, however its costs have changed, and has the
// shorter side priced against them.
void Matching::choose_warm_start(Effort& effort) {
    if (!is_mostly_replaced(state_, storage_, ROW) && !is_mostly_replaced(state_, storage_, COL)) return;
    const int shorter = state_.shorter_side();
    const int longer = opposite(shorter);
    const Side& kept = state_.side[longer];
    const bool covered = state_.has_threshold && longer == ROW;
    int pairs = 0;
    state_.touch_all();
    with_view(state_, storage_, [&](const auto& view) {
        for (int i = 0; i < kept.slots(); ++i) {
            if (!kept.active(i)) continue;
            const auto cap = view.cap(longer, i);
            if (!view.can_price(longer, i, cap)) continue;
            const bool usable = kept.covered(i) == covered && view.dual[longer][i] <= cap;
            if (!usable) view.set_dual(longer, i, cap);
            state_.set_standing(longer, i, standing(covered) | (kept.mate[i] == NONE ? PENDING : 0));
            if (kept.mate[i] != NONE) ++pairs;
        }
    });
    for (int i = 0; i < state_.side[shorter].slots(); ++i) {
        if (state_.side[shorter].active(i)) state_.mark(shorter, i, STALE);
    }
    // Rows that moved a little keep about half of their pairs tight, and random ones almost none.
    effort.least_kept = pairs / 8 + 1;
}

}  // namespace dap
