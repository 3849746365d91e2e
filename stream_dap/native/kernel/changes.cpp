// Changes write the costs and mark the lines that they invalidate. `solve` does the rest.
#include "kernel.hpp"
#include "core/range.hpp"

namespace dap {
namespace {

constexpr const char* pinned_pair = "a pinned pair cannot be forbidden";

int checked_lines(int64_t count) {
    if (count < 0 || count > max_lines) throw Refusal("limit_exceeded", "a problem has at most 2^24 rows or columns");
    return int(count);
}

}  // namespace

Kernel::Kernel(int64_t rows, int64_t cols, const Objective& objective, bool floats) : storage_(0, 0, Layout{}) {
    const int counts[2] = {checked_lines(rows), checked_lines(cols)};
    static_cast<Objective&>(state_) = objective;
    admit(0, floats);
    for (int s : {ROW, COL}) {
        state_.side[s].resize(counts[s]);
        for (int i = 0; i < counts[s]; ++i) {
            state_.side[s].put_flags(i, LIVE | STALE);
        }
    }
    storage_.resize(counts[ROW], counts[COL]);
    refit_storage(0, floats);
}

size_t Kernel::bytes() const {
    return sizeof *this + storage_.bytes() + state_.side[ROW].bytes() + state_.side[COL].bytes();
}

void Kernel::check_room(int64_t growth, int more_lines) const {
    if (growth > 0) check_pairs(storage_.pairs() + growth, more_lines);
}

void Kernel::check_pairs(int64_t pairs, int more_lines) const {
    if (pairs > max_pairs) throw Refusal("limit_exceeded", "a problem has at most 2^30 allowed pairs");
    const int64_t charge = pairs + room.per_line * (state_.lines() + more_lines);
    if (pairs > room.pairs || charge > room.charge) throw Refusal("no_room", std::to_string(pairs));
}

void Kernel::check_lines(int s) const {
    checked_lines(size(s) + 1);
    if (state_.side[s].slots() >= 2 * max_lines)
        throw Refusal("limit_exceeded", "too many lines came and went at once");
}

bool Kernel::outgrows_narrow_cells(double magnitude, bool floats) const {
    return storage_.layout().wide || floats || magnitude >= forbidden<int32_t>;
}

// Makes the cells and the lanes wide enough for costs about to be written.
void Kernel::admit(double magnitude, bool floats) {
    state_.magnitude = std::max(state_.magnitude, magnitude);
    if (state_.lane() == INT32 && (floats || state_.reach() > Int32Lanes::limit)) widen(state_);
    if (!storage_.layout().wide && outgrows_narrow_cells(magnitude, floats)) refit_storage(storage_.pairs(), true);
    if (floats && !state_.floats) turn_to_floats();
}

// Integers lie on every finer grid, so the duals stay good: take the finest that holds them.
void Kernel::turn_to_floats() {
    state_.floats = true;
    state_.answered = false;
    count_totals();
    if (state_.capacitated()) return restart_cold();  // The last answer's pairs now have a rebate.
    if (state_.lane() != DOUBLE || state_.priority_size > 0) return;  // a finer grid would move their caps
    double largest = std::max(1.0, state_.penalty);
    for (const Side& side : state_.side) {
        for (double dual : std::get<DOUBLE>(side.duals)) {
            largest = std::max(largest, std::abs(dual));
        }
    }
    state_.exponent = std::min(0, std::ilogb(largest) + 1 + Scale::headroom - DoubleLanes::bits);
}

void Kernel::lay_out(Layout layout) {
    if (layout == storage_.layout()) return;
    const LongPass pass(steps_for_all() + (storage_.layout().dense ? int64_t{size(ROW)} * size(COL) : 0));
    if (layout.dense || storage_.layout().dense) state_.work += storage_.pairs();
    storage_.convert(layout);
}

// Under a savepoint the form changes only to save much memory, or each trial at the border would convert twice.
void Kernel::refit_storage(int64_t pairs, bool wide) {
    const bool dense = storage_.layout().dense;
    if (savepoints_.empty()) return lay_out({storage_.suits_dense(pairs, wide), wide});
    lay_out({dense && storage_.suits_dense(2 * pairs, wide), wide});
}

void Kernel::set_cell(int i, int j, double cost, bool is_float) {
    const double old = storage_.get(i, j);
    const bool allowed = cost != forbidden<double>;
    const int growth = int(allowed) - int(old != forbidden<double>);
    if (!allowed && is_pinned(i, j)) throw Refusal("pin_conflict", pinned_pair);
    check_room(growth);
    if (allowed && (std::abs(cost) > state_.magnitude || is_float > state_.floats)) admit(std::abs(cost), is_float);

    write_cell(i, j, old, cost);
    if (growth) refit_storage();
    if (state_.rebates_due) state_.answered = false;
    algorithm().after_cell_change(i, j, old, cost);
}

void Kernel::write_cell(int i, int j, double old, double cost) {
    if (!savepoints_.empty()) savepoints_.back().costs.push_back({ROW, i, j, old, {}});
    storage_.set(i, j, old, cost);
    ++state_.work;
}

void Kernel::use_source(PairSource* source) {
    if (!source) pricing_.reset();
    if (source && !pricing_) pricing_ = std::make_unique<Pricing>(*this, *source);
}

void Kernel::audit_source(const std::function<bool(int, int)>& is_exempt) {
    require_stored(!pricing_ || !pricing_->finds_violation(is_exempt), "infeasible duals");
}

// The pair was allowed all along, so no line changes. Returns whether it is new to the storage.
bool Kernel::hold_pair(int i, int j, double cost) {
    if (storage_.get(i, j) != forbidden<double>) return false;
    if (std::abs(cost) > state_.magnitude) admit(std::abs(cost), false);
    write_cell(i, j, forbidden<double>, cost);
    return true;
}

void Kernel::write_line(int s, int i, int old_degree, const Costs& costs) {
    if (!savepoints_.empty()) save_line(s, i, old_degree);
    algorithm().before_line_change(s, i, costs);
    storage_.write(s, i, old_degree, costs);
    state_.work += storage_.span(s, old_degree + costs.allowed);
    state_.answered = false;
}

void Kernel::invalidate(int s, int i) {
    if (!state_.side[s].priced(i)) return;
    state_.mark(s, i, STALE);
    ++state_.replaced[s];
}

void Kernel::check_pin(int s, int i, const Costs& costs) const {
    state_.each_marked(s, i, PINNED, [&](int partner) {
        if (costs.with(partner) == forbidden<double>) throw Refusal("pin_conflict", pinned_pair, partner);
    });
}

void Kernel::set_line(int s, int i, const Costs& costs) {
    check_pin(s, i, costs);
    const int old_degree = storage_.degree(s, i);
    check_room(costs.allowed - old_degree);
    admit(costs.magnitude, costs.floats);
    write_line(s, i, old_degree, costs);
    invalidate(s, i);
    if (costs.allowed != old_degree) refit_storage();
}

void Kernel::set_lines(int s, const std::vector<int32_t>& lines, int64_t pairs,
                       const std::function<Costs(int)>& costs_of) {
    if (!savepoints_.empty() || 4 * lines.size() < size_t(size(s))) {
        for (int i : lines) {
            set_line(s, i, costs_of(i));
        }
        return;
    }
    // The form is chosen for the end, or a matrix would first be filled as lists.
    if (storage_.layout().dense || storage_.suits_dense(pairs, storage_.layout().wide)) {
        lay_out({true, storage_.layout().wide});
        for (int i : lines) {
            const Costs costs = costs_of(i);
            admit(costs.magnitude, false);
            write_line(s, i, storage_.degree(s, i), costs);
            invalidate(s, i);
        }
        return refit_storage();
    }
    const Adjacency& lists = storage_.as<Adjacency>();
    double magnitude = 0;
    for (size_t k = 0; k < lines.size(); ++k) {
        if (k + 2 < lines.size()) __builtin_prefetch(&lists.line(s, lines[k + 2]));
        if (k + 1 < lines.size()) lists.line(s, lines[k + 1]).prefetch();
        const int i = lines[k];
        const Costs costs = costs_of(i);
        magnitude = std::max(magnitude, costs.magnitude);
        algorithm().before_line_change(s, i, costs);
        storage_.write_one_side(s, i, costs);
        invalidate(s, i);
    }
    storage_.as<Adjacency>().mirror(s);
    state_.work += storage_.pairs();
    state_.answered = false;
    admit(magnitude, false);
    refit_storage();
}

// It may lose the costs.
void Kernel::prepare_storage(const Survey& survey) {
    const bool wide = outgrows_narrow_cells(survey.magnitude, survey.floats);
    const Layout layout{storage_.suits_dense(survey.pairs, wide), wide};
    if (!(layout == storage_.layout())) storage_ = Storage(storage_.slots(ROW), storage_.slots(COL), layout);
}

void Kernel::fill(const Survey& expected, const std::function<Costs(int)>& row_costs) {
    prepare_storage(expected);
    Survey found;
    storage_.load([&](int i) {
        const Costs costs = row_costs(i);
        found.add(costs);
        return costs;
    });
    state_.work += found.pairs;
    check_pairs(found.pairs, 0);
    admit(found.magnitude, found.floats);
    refit_storage(found.pairs, storage_.layout().wide);
}

void Kernel::set_all(const Survey& survey, const std::function<Costs(int)>& row_costs) {
    if (!savepoints_.empty()) throw std::logic_error("a whole matrix cannot be rolled back");
    check_room(survey.pairs - storage_.pairs());
    prepare_storage(survey);
    const Side& rows = state_.side[ROW];
    storage_.load([&](int i) { return rows.alive(i) ? row_costs(i) : Costs{}; });
    state_.work += survey.pairs;

    state_.answered = false;
    for (int i = 0; i < rows.slots(); ++i) {
        invalidate(ROW, i);
    }
    admit(survey.magnitude, survey.floats);
    algorithm().after_matrix_change();
    count_totals();
}

void Kernel::append_line(int s, const Costs& costs) {
    Side& side = state_.side[s];
    const int i = side.slots();
    side.resize(i + 1);
    storage_.resize(state_.side[ROW].slots(), state_.side[COL].slots());
    state_.set_flags(s, i, LIVE | STALE);
    ++state_.replaced[s];
    algorithm().open_line(s, i);
    write_line(s, i, 0, costs);
    refit_storage();
}

void Kernel::add_line(int s, const Costs& costs) {
    check_lines(s);
    check_room(costs.allowed, 1);
    admit(costs.magnitude, costs.floats);
    append_line(s, costs);
}

void Kernel::add_vertex() {
    check_lines(ROW);
    check_lines(COL);
    check_room(int64_t(size(ROW)) + size(COL) + 1, 2);
    for (int s : {ROW, COL}) {
        const Side& others = state_.side[opposite(s)];
        PairList zeros;
        for (int j = 0; j < others.slots(); ++j) {
            if (others.alive(j)) zeros.add(j, 0);
        }
        append_line(s, zeros.view());
    }
}

void Kernel::remove_line(int s, int i) {
    for (const int partner : pins(s, i)) {
        unpin(s == ROW ? i : partner, s == ROW ? partner : i);
    }
    algorithm().close_line(s, i);
    write_line(s, i, storage_.degree(s, i), Costs{});  // cells outside the live lines are always forbidden
    state_.set_flags(s, i, REVIEW);
    refit_storage();
}

// Dead slots cost a dense matrix whole columns, so it keeps fewer.
bool Kernel::wasteful() const {
    const int share = storage_.layout().dense ? 16 : 4;
    const auto many_dead = [&](const Side& side) {
        return side.slots() - side.size() > std::max(tuning.least_dead_slots, side.slots() / share);
    };
    return savepoints_.empty() && (many_dead(state_.side[ROW]) || many_dead(state_.side[COL]));
}

void Kernel::compact() {
    const int counts[2] = {size(ROW), size(COL)};
    std::vector<int32_t> fresh[2];
    for (int s : {ROW, COL}) {
        int position = 0;
        for (int i = 0; i < state_.side[s].slots(); ++i) {
            fresh[s].push_back(state_.side[s].alive(i) ? position++ : NONE);
        }
    }
    for (int s : {ROW, COL}) {
        state_.side[s] = state_.side[s].renumbered(fresh[s], fresh[opposite(s)]);
    }
    storage_.renumber(fresh, counts);
    state_.work += storage_.pairs() + state_.lines();
    answer_.reset();
    pricing_.reset();
    state_.answered = solved();  // prices under due rebates would need that answer
    refit_storage();
}

void Kernel::set_priority(int s, int i, double priority) {
    Side& side = state_.side[s];
    if (priority == side.priority(i)) return;
    state_.priority_size = std::max(state_.priority_size, std::abs(priority));
    priority_exponent_ = std::min(priority_exponent_, exponent_beside(priority));
    admit(0, false);
    const bool on_whole_grid = !state_.floats && state_.exponent == 0;
    if (on_whole_grid && priority != std::floor(priority)) admit_fractions();

    if (!subtracts_exactly(priority, state_.base_priority[s])) {
        state_.base_priority[s] = 0;
        restart(state_.exponent);
    }

    state_.touch(s, i);
    side.priorities.resize(side.slots());
    side.priorities[i] = priority + 0.0;
    if (side.active(i)) state_.mark(s, i, STALE);
    state_.answered = false;
}

// The weights stay integers, and exact, on a finer grid.
void Kernel::admit_fractions() {
    if (state_.lane() == INT32) widen(state_);
    restart(fraction_exponent);
}

bool Kernel::has_room_for_pin(int s, int i) const {
    return state_.capacitated() ? state_.room(s, i) > 0 : state_.side[s].active(i) || state_.load(s, i) == 0;
}

void Kernel::check_room_for_pin(int s, int i) const {
    if (has_room_for_pin(s, i)) return;
    const char* const pinned = s == ROW ? "the row is pinned to another column" : "the column is pinned to another row";
    const char* const full = s == ROW ? "the row has no capacity left" : "the column has no capacity left";
    throw Refusal("pin_conflict", state_.capacitated() ? full : pinned);
}

void Kernel::pin(int i, int j) {
    if (is_pinned(i, j)) return;
    check_room_for_pin(ROW, i);
    check_room_for_pin(COL, j);
    if (storage_.get(i, j) == forbidden<double>) throw Refusal("pin_conflict", "a forbidden pair cannot be pinned");
    pin_past_capacity(i, j);
}

void Kernel::pin_past_capacity(int i, int j) {
    if (!has_room_for_pin(ROW, i) || !has_room_for_pin(COL, j)) admit_capacities();
    totals_.replace_pinned(forbidden<double>, storage_.get(i, j));
    algorithm().pin(i, j);
}

void Kernel::unpin(int i, int j) {
    if (!is_pinned(i, j)) return;
    totals_.replace_pinned(storage_.get(i, j), forbidden<double>);
    algorithm().unpin(i, j);
}

void Kernel::set_waiting(int s, int i, bool waits) {
    if (state_.side[s].waiting(i) != waits) algorithm().set_waiting(s, i, waits);
}

void Kernel::admit_capacities() {
    if (state_.capacitated()) return;
    flow_.take_over_matching();
    answer_.reset();
}

void Kernel::set_capacity(int side, int line, Capacity capacity) {
    if (capacity == state_.capacity(side, line)) return;
    admit_capacities();
    flow_.set_capacity(side, line, capacity);
}

void Kernel::set_usual_capacity(int side, Capacity capacity) {
    if (capacity == state_.usual_capacity[side]) return;
    admit_capacities();
    state_.usual_capacity[side] = capacity;
    for (int line = 0; line < state_.side[side].slots(); ++line) {
        if (state_.side[side].alive(line)) set_capacity(side, line, capacity);
    }
}

void Kernel::set_balance(double row_penalty, double col_penalty, bool rotates) {
    if (rotates) admit_capacities();
    state_.rotates = rotates;
    if (row_penalty == state_.load_penalty[ROW] && col_penalty == state_.load_penalty[COL]) return;
    restart_cold();
    state_.load_penalty[ROW] = row_penalty;
    state_.load_penalty[COL] = col_penalty;
}

// Every dual rests on the threshold and the penalty, so the next solve starts afresh. The last answer stays.
void Kernel::set_objective(const Objective& objective, bool floats) {
    const bool same_threshold =
        objective.has_threshold == state_.has_threshold && objective.threshold == state_.threshold;
    if (!same_threshold || objective.penalty != state_.penalty) {
        restart_cold();
        static_cast<Objective&>(state_) = objective;
        state_.base_priority[ROW] = 0;
        state_.base_priority[COL] = 0;
    }
    admit(0, floats);
}

}  // namespace dap
