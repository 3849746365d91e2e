// One solve: choose a start, make the matching optimal, settle the answer, and check it against its grid.
#include "core/range.hpp"
#include "kernel.hpp"
#include "simplex/simplex.hpp"

namespace dap {

const Answer::Ptr& Kernel::solve() {
    fresh_ = !solved();
    if (fresh_) {
        give_answer(settle(false));
    } else if (!answer_) {
        start_chain();
    }
    return answer_;
}

void Kernel::give_answer(std::vector<Move> moves) {
    state_.answered = true;
    charge_rebates(moves);
    if (state_.rotates) note_turns(moves);
    publish(std::move(moves));
}

void Kernel::repair() {
    if (solved()) return;
    take_back(settle(false));
    state_.answered = false;
}

std::vector<Move> Kernel::settle(bool keeps_grid) {
    Effort effort;
    const bool slow_lanes = state_.lane() > DOUBLE;
    const bool afresh = state_.cold || (slow_lanes && state_.age >= patience_in_scans(state_) && !narrow_lanes());
    const uint64_t restarts = restarts_;
    // An answer of zeros takes the finest grid, which says nothing about the next answer.
    const bool after_zeros = state_.exponent == finest_exponent && state_.lane() == DOUBLE;
    bool unproven_grid = state_.floats && (afresh || after_zeros) && !keeps_grid;
    const bool cold = state_.cold;
    Budget budget(state_, storage_, pricing_ ? &pricing_->source() : nullptr, effort);
    bool is_affordable = true;
    if (cold) {
        // This comes first, as the grid is guessed from the pairs that are held.
        if (pricing_) is_affordable = pricing_->start(budget);
        start_afresh();
    } else if (afresh) {
        retry_fast_lanes();
    } else {
        algorithm().choose_warm_start(effort);
    }
    if (pricing_ && !cold) is_affordable = pricing_->start(budget);
    state_.replaced[ROW] = 0;
    state_.replaced[COL] = 0;

    std::vector<Line> changed;
    if (state_.floats && state_.has_threshold) note_unpriced(changed);
    if (!is_affordable) fall_back(budget, std::exchange(unproven_grid, false));
    std::vector<Move> moves;
    for (;;) {
        optimise_on_demand(effort, budget, std::exchange(unproven_grid, false));
        if (state_.rotates) rotate_ties();
        moves = algorithm().answer(effort);
        count_moves(moves);
        if (!state_.floats || grid_suffices(changed, moves)) break;
        take_back(moves);
        budget.renew();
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

void Kernel::optimise_on_demand(Effort& effort, Budget& budget, bool may_coarsen) {
    optimise(effort, budget, may_coarsen);
    if (!pricing_) return;
    for (Progress progress; (progress = pricing_->add_violated_pairs(budget)) != Progress::OPTIMAL;) {
        if (progress == Progress::SPENT) fall_back(budget, false);
        optimise(effort, budget, false);
    }
    pricing_->trim();
}

// When the duals do not fit, the remedies come in order of cost. The widest lanes hold any
// solve from scratch, so this ends.
void Kernel::optimise(Effort& effort, Budget& budget, bool may_coarsen) {
    bool may_recentre = true;
    bool may_restart = true;
    const bool is_guessed = may_coarsen;
    const auto suggest_grid = [&](int exponent) {
        if (is_guessed && exponent > state_.exponent) restart(exponent);
    };
    bool may_crawl = budget.is_lifted();

    for (;;) {
        effort.give_up_at = may_crawl ? 0 : algorithm().crawl_limit();
        budget.price_scans();
        const Progress progress = algorithm().search(effort);
        effort.least_kept = 0;
        if (progress == Progress::OPTIMAL) return;
        if (progress == Progress::SPENT || progress == Progress::CRAWLING) {
            const bool has_grown = budget.grant_rest();
            if (has_grown && (progress == Progress::SPENT || state_.capacitated())) continue;
            const bool has_auctioned = progress == Progress::CRAWLING && algorithm().run_auction(effort, suggest_grid);
            has_auctioned ? budget.note_auction() : fall_back(budget, is_guessed);
            may_crawl = true;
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

// Whatever the simplex leaves to do, the searches finish without a limit.
void Kernel::fall_back(Budget& budget, bool may_coarsen) {
    ++fallbacks_;
    budget.lift();
    if (state_.priority_size > 0 && rebase_priorities(state_)) restart(state_.exponent);
    PairSource* const source = pricing_ ? &pricing_->source() : nullptr;
    const Start start = solve_by_simplex(state_, storage_, source, [&](int exponent) {
        const bool is_wanted = exponent < state_.exponent || (may_coarsen && exponent > state_.exponent);
        if (state_.floats && is_wanted) restart(exponent);
    });
    if (pricing_) pricing_->hold(start);
    const auto holds_duals = [&](const auto& view) { return start.reach <= view.lanes.to_double(view.lanes.limit); };
    while (!with_view(state_, storage_, holds_duals)) {
        widen_lanes();
    }
    algorithm().adopt(start);
    if (pricing_) pricing_->take_over(start);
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

// Where no cost is negative, only a priority or the penalty can make another answer better than one of zeros.
int Kernel::exponent_for_zeros() const {
    const bool has_no_negative_cost = state_.magnitude == 0 || (pricing_ && !pricing_->source().has_given_costs() && pricing_->source().least_cost() >= 0);
    if (!has_no_negative_cost || state_.has_threshold) return finest_exponent;
    // Any grid that is as fine as the last bound will do, which spares a look at every line.
    int exponent = priority_exponent_;
    if (exponent < state_.exponent) {
        exponent = exponent_beside(0);
        state_.each_line<&Side::alive>([&](int s, int i) {
            exponent = std::min(exponent, exponent_beside(state_.side[s].priority(i)));
        });
        if (savepoints_.empty()) priority_exponent_ = exponent;
    }
    for (const double penalty : {state_.penalty, state_.load_penalty[ROW], state_.load_penalty[COL]}) {
        exponent = std::min(exponent, exponent_beside(penalty));
    }
    return std::min(exponent, state_.exponent);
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
    const int needed = scale.zero() ? exponent_for_zeros() : scale.exponent(most_pairs());
    if (state_.exponent > needed) {
        restart(scale.zero() ? needed : with_headroom(needed));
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
