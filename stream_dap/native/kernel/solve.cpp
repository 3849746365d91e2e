// One solve: choose a start, make the matching optimal, settle the answer, and check it against its grid.
#include "core/range.hpp"
#include "kernel.hpp"

namespace dap {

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
    } else {
        algorithm().choose_warm_start(effort);
    }
    if (pricing_ && !cold) pricing_->start();
    state_.replaced[ROW] = 0;
    state_.replaced[COL] = 0;

    std::vector<Line> changed;
    if (state_.floats && state_.has_threshold) note_unpriced(changed);
    std::vector<Move> moves;
    for (;;) {
        optimise_on_demand(effort, std::exchange(unproven_grid, false));
        moves = algorithm().answer(effort);
        count_moves(moves);
        if (!state_.floats || grid_suffices(changed, moves)) break;
        take_back(moves);
    }
    scans_ += effort.scans;
    // A long solve from scratch is no reason for another, so in slow lanes only the steps after it count.
    const bool counts = restarts == restarts_ || state_.lane() <= DOUBLE;
    state_.age = std::min(state_.age + (counts ? effort.scans : 0) + 1, int64_t(1) << 60);
    return moves;
}

void Kernel::start_afresh() { restart(state_.floats ? guess_exponent(state_, storage_) : state_.exponent); }

// Returns false if only a new start could get back to fast lanes.
bool Kernel::narrow_lanes() {
    const Scale scale(totals_);
    const int exponent = scale.zero() ? state_.exponent : scale.exponent(most_pairs());
    const bool is_done = with_view(state_, storage_, [](const auto& view) { return narrow(view); }) ||
                         !priorities_suit_fast_lanes(state_, scale.zero() ? exponent : with_headroom(exponent));
    if (is_done) state_.age = 0;
    return is_done;
}

// The last answer tells its grid better than a guess, which may be what led to the slow lanes.
void Kernel::retry_fast_lanes() {
    const Scale scale(totals_);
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
    state_.each_line<&Side::active>([&](int s, int i) {
        state_.side[s].put_flags(i, s == ROW ? LIVE | STALE | REVIEW : LIVE | STALE);
    });
    algorithm().drop_chosen_pairs();
}

// The next solve will choose the grid too.
void Kernel::restart_cold() {
    restart(state_.exponent);
    state_.cold = true;
    state_.answered = false;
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
    bool may_recentre = true;
    bool may_restart = true;
    const auto suggest_grid = [this, is_guessed = may_coarsen](int exponent) {
        if (is_guessed && exponent > state_.exponent) restart(exponent);
    };
    bool may_auction = true;

    for (;;) {
        effort.give_up_at = may_auction ? algorithm().auction_cost() : 0;
        const Progress progress = algorithm().search(effort);
        effort.least_kept = 0;
        if (progress == Progress::OPTIMAL) return;
        if (progress == Progress::CRAWLING) {
            algorithm().run_auction(suggest_grid);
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
        if (std::exchange(may_recentre, false) && algorithm().recentre()) continue;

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
        if (!state_.has_room_in_answer(s, i)) continue;
        double largest = 0;
        storage_.each_pair(s, i, [&](int j, double cost) {
            if (!state_.is_missed_gain(s == ROW ? i : j, s == ROW ? j : i, cost)) return;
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
    Scale scale(totals_);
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
