// One solve: choose a start, make the matching optimal, settle the answer, and check it against its grid.
#include "matching/auction.hpp"
#include "flow/flow.hpp"
#include "matching/hungarian.hpp"
#include "matching/keeper.hpp"
#include "kernel.hpp"
#include "core/range.hpp"

namespace dap {
namespace {

// What an auction costs for each line. A bid on a matrix takes as long in any lanes, and a sweep does not.
double auction_in_scans(const State& state, const Storage& storage) {
    if (state.capacitated()) return tuning.flow_auction;
    if (!storage.layout().dense) return 0.5;
    if (state.lane() == INT32) return 2 * tuning.dense_auction;
    return state.lane() == DOUBLE ? tuning.dense_auction : tuning.dense_auction / 10;
}

}  // namespace

const Answer::Ptr& Kernel::solve() {
    fresh_ = !solved();
    if (fresh_) {
        std::vector<Move> moves = settle();
        state_.answered = true;
        charge_rebates(moves);
        publish(std::move(moves));
    } else if (!answer_) {
        start_chain();
    }
    return answer_;
}

void Kernel::repair() {
    if (solved()) return;
    take_back(settle());
    state_.answered = false;
}

std::vector<Move> Kernel::settle() {
    Effort effort;
    const bool slow_lanes = state_.lane() > DOUBLE;
    const bool afresh = state_.cold || (slow_lanes && state_.age >= patience_in_scans(state_) && !narrow_lanes());
    const uint64_t restarts = restarts_;
    // An answer of zeros takes the finest grid, which says nothing about the next answer.
    const bool after_zeros = state_.exponent == finest_exponent && state_.lane() == DOUBLE;
    bool unproven_grid = state_.floats && (afresh || after_zeros);
    const bool cold = state_.cold;
    if (cold) {
        if (pricing_) pricing_->start();  // first, as the grid is guessed from the pairs that are held
        start_afresh();
    } else if (afresh) {
        retry_fast_lanes();
    } else if (!state_.capacitated() && mostly_replaced()) {
        // Rows that moved a little keep about half of their pairs tight, and random ones almost none.
        effort.least_kept = start_warm() / 8 + 1;
    }
    if (pricing_ && !cold) pricing_->start();
    state_.replaced[ROW] = 0;
    state_.replaced[COL] = 0;

    std::vector<Line> changed;
    if (state_.floats && state_.has_threshold) note_unpriced(changed);
    std::vector<Move> moves;
    for (;;) {
        optimise_on_demand(effort, std::exchange(unproven_grid, false));
        moves.reserve(state_.side[ROW].review.size());
        if (state_.capacitated()) {
            moves = answer_flow(state_, storage_);
        } else {
            with_view(state_, storage_, [&](const auto& view) {
                if (storage_.layout().dense && effort.scans) prefer_covered_rows(view);
                AnswerKeeper(view, moves).run();
            });
        }
        count_moves(moves);
        if (!state_.floats || grid_suffices(changed, moves)) break;
        take_back(moves);
        moves.clear();
    }
    scans_ += effort.scans;
    // A long solve from scratch is no reason for another, so in slow lanes only the steps after it count.
    const bool counts = restarts == restarts_ || state_.lane() <= DOUBLE;
    state_.age = std::min(state_.age + (counts ? effort.scans : 0) + 1, int64_t(1) << 60);
    return moves;
}

// A new start looks at every line, so in sparse storage a few lines do not call for one, even if they are a whole side.
bool Kernel::mostly_replaced() const {
    const auto mostly = [&](int s) {
        const int64_t replaced = state_.replaced[s];
        return 4 * replaced > 3 * int64_t(size(s)) && (storage_.layout().dense || 8 * replaced > size(opposite(s)));
    };
    return mostly(ROW) || mostly(COL);
}

void Kernel::start_afresh() { restart(state_.floats ? guess_exponent(state_, storage_) : state_.exponent); }

// Returns false if only a new start could get back to fast lanes.
bool Kernel::narrow_lanes() {
    const Scale scale(totals_.octaves(), pinned_);
    const int exponent = scale.zero() ? state_.exponent : scale.exponent(most_pairs());
    const bool is_done = with_view(state_, storage_, [](const auto& view) { return narrow(view); }) ||
                         !priorities_suit_fast_lanes(state_, scale.zero() ? exponent : with_headroom(exponent));
    if (is_done) state_.age = 0;
    return is_done;
}

// The last answer tells its grid better than a guess, which may be what led to the slow lanes.
void Kernel::retry_fast_lanes() {
    const Scale scale(totals_.octaves(), pinned_);
    if (scale.zero()) return start_afresh();
    restart(with_headroom(scale.exponent(most_pairs())));
}

// Forgets the duals and the matching, but not the answer, and goes back to fast lanes.
void Kernel::restart(int exponent) {
    ++restarts_;
    state_.cold = false;
    state_.age = 0;
    state_.exponent = exponent;
    set_lanes(state_, std::min(state_.lane(), DOUBLE));
    for (int s : {ROW, COL}) {
        Side& side = state_.side[s];
        for (int i = 0; i < side.slots(); ++i) {
            if (!side.active(i)) continue;
            side.mate[i] = NONE;
            side.put_flags(i, s == ROW ? LIVE | STALE | REVIEW : LIVE | STALE);
        }
    }
    for (int i = storage_.slots(ROW) - 1; i >= 0 && state_.capacitated(); --i) {
        remove_all_marks(ROW, i, CHOSEN);
    }
}

// The next solve will choose the grid too.
void Kernel::restart_cold() {
    restart(state_.exponent);
    state_.cold = true;
    state_.answered = false;
}

// Keeps the last duals of the longer side, however its costs have changed, and has the shorter side
// priced against them. Returns how many pairs there were.
int Kernel::start_warm() {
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
            if (!fits(view.lanes, cap) || !view.priority_fits(longer, i)) continue;
            const bool usable = kept.covered(i) == covered && view.dual[longer][i] <= cap;
            if (!usable) view.set_dual(longer, i, cap);
            state_.set_standing(longer, i, standing(covered) | (kept.mate[i] == NONE ? PENDING : 0));
            pairs += kept.mate[i] != NONE;
        }
    });
    for (int i = 0; i < state_.side[shorter].slots(); ++i) {
        if (state_.side[shorter].active(i)) state_.mark(shorter, i, STALE);
    }
    return pairs;
}

void Kernel::optimise_on_demand(Effort& effort, bool may_coarsen) {
    optimise(effort, may_coarsen);
    if (!pricing_) return;
    while (pricing_->add_violated_pairs()) {
        optimise(effort, false);
    }
    pricing_->trim();
}

// When the duals do not fit, the remedies come in order of cost. The widest lanes hold any
// solve from scratch, so this ends.
void Kernel::optimise(Effort& effort, bool may_coarsen) {
    const bool is_flow = state_.capacitated();
    bool may_recentre = !state_.has_threshold && !is_flow;
    bool may_restart = true;
    const auto recentre_both = [](const auto& view) {
        const bool rows_moved = recentre(view, ROW);
        return recentre(view, COL) || rows_moved;
    };
    const auto suggest_grid = [this, is_guessed = may_coarsen](int exponent) {
        if (is_guessed && exponent > state_.exponent) restart(exponent);
    };
    bool may_auction = true;

    for (;;) {
        effort.give_up_at = may_auction ? auction_in_scans(state_, storage_) : 0;
        const auto search = is_flow ? search_flow : storage_.layout().dense ? search_dense : search_sparse;
        const Progress progress = search(state_, storage_, effort);
        effort.least_kept = 0;
        if (progress == Progress::OPTIMAL) return;
        if (progress == Progress::CRAWLING) {
            (is_flow ? run_flow_auction : run_auction)(state_, storage_, suggest_grid);
            may_auction = false;
            continue;
        }
        if (progress == Progress::MISLED) {
            start_afresh();
            may_coarsen = state_.floats;
            continue;
        }
        if (state_.priority_size > 0 && rebase_priorities(state_)) {
            restart(state_.exponent);
            continue;
        }
        if (std::exchange(may_recentre, false) && with_view(state_, storage_, recentre_both)) continue;

        // The grid may only have been too fine. A coarse solve tells, at a fraction of the cost.
        const int coarse = std::exchange(may_coarsen, false) ? coarse_exponent(state_, storage_) : finest_exponent;
        if (coarse > state_.exponent) {
            restart(coarse);
        } else if (state_.lane() != FULL) {
            widen_lanes();
        } else if (std::exchange(may_restart, false)) {
            restart(state_.exponent);
        } else {
            throw std::logic_error("the duals outgrew the widest lanes");
        }
    }
}

void Kernel::widen_lanes() {
    widen(state_);
    if (state_.lane() > DOUBLE) lay_out({storage_.layout().dense, true});
}

// No answer has more pairs.
int Kernel::most_pairs() const {
    const int64_t seats = std::min(state_.seats(ROW), state_.seats(COL));
    if (!state_.capacitated()) return int(seats);
    const int64_t allowed = pricing_ ? int64_t(size(ROW)) * size(COL) : storage_.pairs();
    // Pins may pass a capacity that has been lowered.
    return int(std::min(std::max<int64_t>({std::min(seats, allowed), totals_.pairs(), 1}), max_pairs));
}

void Kernel::note_unpriced(std::vector<Line>& lines) const {
    for (int s : {ROW, COL}) {
        for (const SlotSet* some : {&state_.side[s].stale, &state_.side[s].pending}) {
            for (int i = some->first(); i != NONE; i = some->after(i)) {
                lines.emplace_back(s, i);
            }
        }
    }
}

// Beside a big constant a small pair can round to no gain, and leave no chosen weight to show that the grid is coarse.
void Kernel::add_missed_gains(const std::vector<Line>& lines, Scale& scale) {
    for (const Line& line : lines) {
        const int s = line.first;
        const int i = line.second;
        if (!has_room_in_answer(s, i)) continue;
        double largest = 0;
        storage_.each_pair(s, i, [&](int j, double cost) {
            if (!is_missed_gain(s == ROW ? i : j, s == ROW ? j : i, cost)) return;
            largest = std::max({largest, std::abs(cost), std::abs(state_.threshold)});
        });
        scale.add(largest);
        state_.work += storage_.span(s, storage_.layout().dense ? 0 : storage_.degree(s, i));
    }
}

// Checks a float answer against its grid. If that was too coarse, it restarts on a finer one.
bool Kernel::grid_suffices(std::vector<Line> changed, const std::vector<Move>& moves) {
    // The number of pairs is always exact, but a pair near a threshold can be missed by rounding.
    if (!most_pairs() || (!totals_.pairs() && !state_.has_threshold)) return true;
    Scale scale(totals_.octaves(), pinned_);
    // Its weight is about the threshold's size, unless a priority makes up the difference.
    if (!totals_.pairs() && state_.priority_size == 0) scale.add(state_.threshold);
    if (state_.has_threshold && scale.largest() >= Scale::big) {
        for (const Move& move : moves) {
            changed.emplace_back(ROW, move.row);
            if (move.from != NONE) changed.emplace_back(COL, move.from);
        }
        add_missed_gains(changed, scale);
    }
    const int needed = scale.exponent(most_pairs());
    if (state_.exponent > needed) {
        restart(with_headroom(needed));
        return false;
    }
    if (state_.lane() > DOUBLE) {
        // No use in trying fast lanes while the answer itself is beyond them.
        if (scale.largest() >= std::ldexp(1.0, with_headroom(needed) + DoubleLanes::bits)) state_.age = 0;
        if (state_.lane() > LONG && needed > state_.exponent + 64) state_.age = patience_in_scans(state_);
    }
    return true;
}

}  // namespace dap
