// The kernel's side of an answer: its totals, its rebates, and its record.
#include "core/range.hpp"
#include "kernel.hpp"

namespace dap {

void Kernel::count_totals() {
    const Side& rows = state_.side[ROW];
    totals_ = Totals(state_.floats);
    for (int i = 0; i < rows.slots(); ++i) {
        const auto add_pinned = [&](int j) { totals_.replace_pinned(forbidden<double>, storage_.get(i, j)); };
        state_.each_marked(ROW, i, PINNED, add_pinned);
        state_.each_marked(ROW, i, ANSWERED, [&](int j) { totals_.replace(forbidden<double>, storage_.get(i, j)); });
    }
    state_.work += rows.slots();
}

void Kernel::count_moves(std::vector<Move>& moves) {
    for (Move& move : moves) {
        const double cost = storage_.get_or_forbidden(move.row, move.to);
        move.weight = state_.weight(cost);
        if (move.from != move.to) totals_.replace(storage_.get_or_forbidden(move.row, move.from), cost);
    }
    state_.work += moves.size();
}

int Kernel::answered_pairs(int s, int i) const {
    int count = 0;
    state_.each_marked(s, i, ANSWERED, [&](int) { ++count; });
    return count;
}

void Kernel::take_back(const std::vector<Move>& moves) {
    algorithm().play(moves, &Move::to, &Move::from);
    for (const Move& move : moves) {
        totals_.replace(storage_.get_or_forbidden(move.row, move.to), storage_.get_or_forbidden(move.row, move.from));
    }
}

void Kernel::charge_rebates(const std::vector<Move>& moves) {
    state_.rebates_due = false;
    if (state_.penalty == 0) return;
    for (const Move& move : moves) {
        if (move.from == move.to || !state_.side[ROW].alive(move.row)) continue;
        state_.rebates_due = true;
        algorithm().after_bonus_change(move);
    }
}

// All but its pairs.
std::shared_ptr<Answer> Kernel::new_answer(const Totals& totals) const {
    auto answer = std::make_shared<Answer>();
    answer->floats = state_.floats;
    answer->capacitated = state_.capacitated();
    answer->pairs = totals.pairs();
    answer->integer_weight = state_.maximize ? -totals.integer_sum() : totals.integer_sum();
    answer->float_weight = state_.floats ? state_.weight(totals.float_sum()) : 0;
    answer->slots[ROW] = storage_.slots(ROW);
    answer->slots[COL] = storage_.slots(COL);
    return answer;
}

void Kernel::start_chain(std::vector<Move> moves) {
    std::shared_ptr<Answer> answer = new_answer(totals_);
    answer->whole = whole_table();
    answer->moves = std::move(moves);
    answer_ = std::move(answer);
}

void Kernel::publish(std::vector<Move> moves) {
    const Side& rows = state_.side[ROW];
    const Side& cols = state_.side[COL];
    std::shared_ptr<Answer> answer = new_answer(totals_);
    for (const Move& move : moves) {
        if (!rows.alive(move.row)) answer->departed[ROW].push_back(move.row);
    }
    for (int j = cols.review.first(); j != NONE; j = cols.review.after(j)) {
        answer->departed[COL].push_back(j);
        state_.unmark(COL, j, REVIEW);
    }
    answer->moves = std::move(moves);

    constexpr int overhead = sizeof(Answer) / sizeof(Move);
    const int64_t link = overhead + answer->moves.size() + answer->departed[COL].size();
    const bool trial = !savepoints_.empty() && savepoints_.back().trial;
    const int64_t whole_size = int64_t(rows.slots()) + cols.slots() + (rows.capacitated ? totals_.pairs() : 0);
    if (answer_ && (trial || answer_->chain + link <= whole_size)) {
        answer->chain = answer_->chain + link;
        answer->parent = std::move(answer_);
    } else {
        answer->whole = whole_table();
    }
    answer_ = std::move(answer);
}

std::unique_ptr<Table> Kernel::whole_table() {
    auto table = std::make_unique<Table>(algorithm().answered_pairs());
    for (int s : {ROW, COL}) {
        table->live[s] = state_.side[s].liveness();
    }
    state_.work += state_.lines();
    return table;
}

// A pair whose line has left is gone in any case, so it is not listed.
std::vector<Placing> Kernel::placings() const {
    const Side& rows = state_.side[ROW];
    const Side& cols = state_.side[COL];
    std::vector<Placing> placings;
    if (!fresh_) return placings;
    placings.reserve(answer_->moves.size());
    for (const Move& move : answer_->moves) {
        const int from = state_.if_alive(COL, move.from);
        if (from == move.to || !rows.alive(move.row)) continue;
        const int col = rows.capacitated && move.to == NONE ? from : move.to;
        placings.push_back({rows.position(move.row), col == NONE ? NONE : cols.position(col)});
    }
    return placings;
}

Move Kernel::move_to(Placing placing) const {
    const Side& rows = state_.side[ROW];
    const Side& cols = state_.side[COL];
    const auto [row, col] = placing;
    require_recorded(0 <= row && row < rows.size() && NONE <= col && col < cols.size(), "a line that does not exist");
    const int i = rows.slot(row);
    return {i, rows.answer[i], col == NONE ? NONE : cols.slot(col), 0};
}

const Answer::Ptr& Kernel::overrule(const std::vector<Placing>& placings) {
    require_recorded(answer_ && state_.answered, "no solve to overrule");
    std::vector<Move> wanted;
    for (const Placing placing : placings) {
        const Move& move = wanted.emplace_back(move_to(placing));
        if (pricing_ && move.to != NONE) pricing_->hold_if_derived(move.row, move.to);
    }
    std::vector<Move> moves = algorithm().overrule(fresh_ ? answer_->moves : std::vector<Move>(), wanted);
    if (moves.empty()) return answer_;
    algorithm().play(moves, &Move::from, &Move::to);
    count_moves(moves);
    charge_rebates(moves);
    publish(std::move(moves));
    state_.answered = false;  // so the next solve judges this answer as it would any previous one
    fresh_ = false;
    return answer_;
}

void Kernel::remember(const std::vector<Placing>& placings) {
    require_recorded(state_.cold && !answer_ && !state_.capacitated(), "come too late");
    for (const Placing placing : placings) {
        const Move move = move_to(placing);
        const bool vacant = move.from == NONE && move.to != NONE && state_.side[COL].answer[move.to] == NONE;
        require_recorded(vacant, "a line twice");
        algorithm().play({move}, &Move::from, &Move::to);
        totals_.replace(forbidden<double>, storage_.get_or_forbidden(move.row, move.to));
    }
}

// With capacities, `from` is the column of a pair that came or went.
std::vector<Move> Kernel::unsettled_moves() const {
    if (!state_.answered || !state_.rebates_due) return {};
    if (!state_.capacitated()) return answer_->moves;
    std::vector<Move> moves;
    for (const Move& move : answer_->moves) {
        if (move.from != move.to) moves.push_back({move.row, move.col(), NONE, 0});
    }
    return moves;
}

void Kernel::resume(std::vector<Move> moves) {
    if (moves.empty()) return;
    for (const Move& move : moves) {
        require_recorded(0 <= move.row && move.row < storage_.slots(ROW), "a line that does not exist");
    }
    start_chain(std::move(moves));
    state_.answered = true;
    state_.rebates_due = true;
}

const Answer::Ptr& Kernel::last_answer() {
    if (!state_.answered) throw Refusal("not_solved", "the problem has changed since its last answer");
    if (!answer_) start_chain();
    return answer_;
}

Totals Kernel::totals_after(const std::vector<Flip>& flips) const {
    Totals totals = totals_;
    for (const Flip& flip : flips) {
        flip.is_added ? totals.replace(forbidden<double>, flip.cost) : totals.replace(flip.cost, forbidden<double>);
    }
    return totals;
}

// Only the flipped pairs can err, so an answer that flips few of many can do with a coarser grid.
int Kernel::exponent_after(const std::vector<Flip>& flips) const {
    const Totals totals = totals_after(flips);
    const Scale scale(totals);
    if (scale.zero()) return exponent_for_zeros();
    const double share = std::max(1.0, totals.pairs() / static_cast<double>(flips.size()));
    return scale.exponent(most_pairs()) + std::ilogb(share);
}

// The last answer has moved the incumbent bonuses, and this moves them back.
void Kernel::return_to_previous_answer() {
    std::vector<Move> moves;
    for (const Move& move : unsettled_moves()) {
        if (!state_.side[ROW].alive(move.row)) continue;
        int col = state_.if_alive(COL, move.from);
        if (pricing_ && col != NONE) pricing_->hold_if_derived(move.row, col);
        if (storage_.get_or_forbidden(move.row, col) == forbidden<double>) col = NONE;
        const bool has_come = state_.capacitated() && col != NONE && (state_.marks(ROW, move.row, col) & ANSWERED) != 0;
        moves.push_back({move.row, has_come ? col : state_.side[ROW].answer[move.row], has_come ? NONE : col, 0});
    }
    algorithm().play(moves, &Move::from, &Move::to);
    count_totals();
}

void Kernel::with_finer_answer(int exponent, const std::function<void()>& look) {
    begin(true);
    return_to_previous_answer();
    restart(exponent);
    give_answer(settle(true));
    try {
        look();
    } catch (const Refusal&) {
        rollback();
        throw;
    }
    rollback();
}

Answer::Ptr Kernel::answer_after(const std::vector<Flip>& flips) {
    std::vector<Move> moves;
    for (const Flip& flip : flips) {
        if (state_.capacitated() || moves.empty() || moves.back().row != flip.row) {
            moves.push_back({flip.row, NONE, NONE, 0});
        }
        (flip.is_added ? moves.back().to : moves.back().from) = flip.col;
        if (flip.is_added) moves.back().weight = state_.weight(flip.cost);
    }
    std::shared_ptr<Answer> answer = new_answer(totals_after(flips));
    answer->moves = std::move(moves);
    answer->parent = last_answer();
    return answer;
}

// The only stale lines are those whose rebates the answer has moved, and their duals are still those of its solve.
void Kernel::with_proof(const std::function<void(PairSource*)>& look) {
    last_answer();
    const SlotSet& stale = state_.side[ROW].stale;
    std::vector<int> rebated;
    for (int row = stale.first(); pricing_ && row != NONE; row = stale.after(row)) {
        rebated.push_back(row);
        state_.unmark(ROW, row, STALE);
    }
    const auto mark_again = [&] {
        for (const int row : rebated) {
            state_.mark(ROW, row, STALE);
        }
    };
    try {
        look(pricing_ ? &pricing_->quoted_source() : nullptr);
    } catch (const Refusal&) {
        mark_again();
        throw;
    }
    mark_again();
}

AnyPrices Kernel::read_prices(bool are_whole) {
    const PreviousAnswer previous(state_, unsettled_moves());
    return algorithm().prices(are_whole, previous, pricing_ ? &pricing_->quoted_source() : nullptr);
}

}  // namespace dap
