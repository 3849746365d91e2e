// Changes write the matrix and mark the lines that they invalidate. `solve` does the rest.
#include <numeric>

#include "kernel.hpp"
#include "range.hpp"

namespace dap {

Kernel::Kernel(int64_t rows, int64_t cols, const State& settings) : state_(settings) {
    check_size(rows, cols);
    for (int s : {ROW, COL}) {
        Side& side = state_.side[s];
        const int count = int(s == ROW ? rows : cols);
        side.resize(count);
        side.order.resize(count);
        std::iota(side.order.begin(), side.order.end(), 0);
        std::fill_n(side.flags.begin(), count, LIVE | STALE);
    }
    state_.floats = false;
    admit(0, settings.floats);
    matrix_.reserve(int(rows), int(cols));
}

void Kernel::check_size(int64_t rows, int64_t cols) {
    if (rows < 0 || cols < 0 || rows > max_lines || cols > max_lines || rows * cols > max_cells)
        throw Refusal("limit_exceeded", "a problem holds at most 2^30 cells, and 2^24 rows or columns");
}

int Kernel::pinned_to(int s, int at) const {
    const int i = state_.side[s].order[at];
    if (state_.side[s].active(i)) return NONE;
    const auto& order = state_.side[1 - s].order;
    return int(std::find(order.begin(), order.end(), state_.side[s].mate[i]) - order.begin());
}

size_t Kernel::bytes() const {
    size_t total = sizeof *this + matrix_.bytes();
    for (const Side& side : state_.side)
        total += side.slots() * (13 + std::visit([](auto& duals) { return sizeof duals[0]; }, side.duals));
    return total;
}

// Makes the cells and the lanes wide enough for costs about to be written.
void Kernel::admit(double magnitude, bool floats) {
    state_.magnitude = std::max(state_.magnitude, magnitude);
    const double reach = state_.magnitude + state_.penalty + std::abs(state_.threshold);
    if (state_.lane() == INT32 && (floats || reach > Int32Lanes::limit)) widen(state_, matrix_);
    if (floats || magnitude >= forbidden<int32_t>) matrix_.set_wide(true);
    if (floats && !state_.floats) turn_to_floats();
}

// Integers lie on every finer grid, so the duals stay good: take the finest that holds them.
void Kernel::turn_to_floats() {
    state_.floats = true;
    solution_.reset();
    if (state_.lane() != DOUBLE) return;
    double largest = std::max(1.0, state_.penalty);
    for (const Side& side : state_.side)
        for (double dual : std::get<DOUBLE>(side.duals)) largest = std::max(largest, std::abs(dual));
    state_.exponent = std::min(0, std::ilogb(largest) + 1 + Scale::headroom - DoubleLanes::bits);
}

void Kernel::set_cell(int row, int col, double cost, bool is_float) {
    Side &rows = state_.side[ROW], &cols = state_.side[COL];
    const int i = rows.order[row], j = cols.order[col];
    const bool allowed = cost != forbidden<double>;
    if (!allowed && !rows.active(i) && rows.mate[i] == j)
        throw Refusal("pin_conflict", "a pinned pair cannot be forbidden");
    if (allowed && (std::abs(cost) > state_.magnitude || is_float > state_.floats)) admit(std::abs(cost), is_float);
    if (!savepoints_.empty()) savepoints_.back().overwrites.push_back({ROW, i, j, {matrix_.get(i, j)}});
    matrix_.set(i, j, cost);
    ++counters_.work;

    if (rows.answer[i] == j || rebates_due_) solution_.reset();
    if (state_.cold || (rows.flags[i] | cols.flags[j]) & (PINNED | STALE)) {
        if (rows.active(i) && cols.active(j)) solution_.reset();
        return;
    }
    const bool holds = with_view(state_, matrix_, [&](const auto& view) {
        if (rows.mate[i] == j) return view.tight(ROW, i, j);
        if (!allowed || !view.priced(ROW, i, j)) return !allowed || rows.covered(i);
        return decltype(view.penalty){} <= view.slack(ROW, i, j);
    });
    if (holds) return;
    rows.flags[i] |= STALE;
    solution_.reset();
}

void Kernel::write_line(int s, int i, const Costs& costs) {
    const Side& other = state_.side[1 - s];
    const int count = other.size();
    if (!savepoints_.empty() && savepoints_.back().saved_lines.emplace(s, i).second) {
        std::vector<double> old(other.slots());
        for (int j = 0; j < other.slots(); ++j) old[j] = s == ROW ? matrix_.get(i, j) : matrix_.get(j, i);
        savepoints_.back().overwrites.push_back({s, i, 0, std::move(old)});
        counters_.work += count;
    }
    counters_.work += count;
    solution_.reset();
    matrix_.visit([&](auto cell) {
        using Cell = decltype(cell);
        const int32_t* slot = other.order.data();
        const auto copy = [&](const auto* from) {
            if (s == COL) {
                matrix_.put_column(i, slot, count, [from](int at) { return cell_cast<Cell>(from[at]); });
            } else if (Cell* to = matrix_.writable_row<Cell>(i); other.in_order) {
                for (int at = 0; at < count; ++at) to[at] = cell_cast<Cell>(from[at]);
            } else {
                for (int at = 0; at < count; ++at) to[slot[at]] = cell_cast<Cell>(from[at]);
            }
        };
        if (costs.narrow) copy(costs.narrow);
        else if (costs.wide) copy(costs.wide);
        else if (s == ROW) matrix_.clear_row(i);
        else
            for (int k : other.order) matrix_.put(k, i, forbidden<Cell>);
    });
}

void Kernel::set_line(int s, int at, const Costs& costs) {
    const int partner = pinned_to(s, at);
    if (partner != NONE && costs[partner] == forbidden<double>)
        throw Refusal("pin_conflict", "a pinned pair cannot be forbidden", partner);
    admit(costs.magnitude, costs.floats);
    Side& side = state_.side[s];
    const int i = side.order[at];
    write_line(s, i, costs);
    if (partner != NONE || side.flags[i] & STALE) return;
    side.flags[i] |= STALE;
    ++side.replaced;
}

void Kernel::add_line(int s, const Costs& costs) {
    check_size(size(ROW) + (s == ROW), size(COL) + (s == COL));
    admit(costs.magnitude, costs.floats);
    Side& side = state_.side[s];
    int i = side.slots();
    if (side.size() < side.slots()) i = int(std::find(side.flags.begin(), side.flags.end(), 0) - side.flags.begin());
    else side.resize(i + 1);
    matrix_.reserve(state_.side[ROW].slots(), state_.side[COL].slots());
    side.order.push_back(i);
    side.flags[i] = LIVE | STALE;
    ++side.replaced;
    write_line(s, i, costs);
}

void Kernel::add_vertex() {
    check_size(size(ROW) + 1, size(COL) + 1);
    const std::vector<int32_t> zeros(std::max(size(ROW), size(COL)) + 1);
    for (int s : {ROW, COL}) add_line(s, {zeros.data()});
}

void Kernel::remove_line(int s, int at) {
    Side& side = state_.side[s];
    const int i = side.order[at];
    release_pin(s, i);
    state_.unmatch(s, i);
    state_.forget_answer(s, i);
    write_line(s, i, {});  // cells outside the live lines are always forbidden
    side.flags[i] = 0;
    side.order.erase(side.order.begin() + at);
    side.in_order = false;
    repack_if_sparse();
}

// Dead slots are used again; when a problem shrinks for good, they are given back.
void Kernel::repack_if_sparse() {
    const auto sparse = [](const Side& side) { return side.slots() - side.size() > std::max(16, side.slots() / 4); };
    if (!savepoints_.empty() || !(sparse(state_.side[ROW]) || sparse(state_.side[COL]))) return;
    matrix_.repack(state_.side[ROW].order, state_.side[COL].order);
    counters_.work += uint64_t(size(ROW)) * size(COL);
    const Side old[2] = {state_.side[ROW], state_.side[COL]};
    for (int s : {ROW, COL}) {
        std::vector<int32_t> position(old[1 - s].slots());
        for (int at = 0; at < old[1 - s].size(); ++at) position[old[1 - s].order[at]] = at;
        const auto moved = [&](int j) { return j == NONE ? NONE : position[j]; };
        Side side;
        std::visit(
            [&](const auto& duals) {
                std::decay_t<decltype(duals)> kept;
                for (int i : old[s].order) {
                    side.order.push_back(side.size());
                    side.mate.push_back(moved(old[s].mate[i]));
                    side.answer.push_back(moved(old[s].answer[i]));
                    side.flags.push_back(old[s].flags[i]);
                    kept.push_back(duals[i]);
                }
                side.duals = std::move(kept);
            },
            old[s].duals);
        side.resize(side.size());
        side.replaced = old[s].replaced;
        state_.side[s] = std::move(side);
    }
    solution_.reset();
}

void Kernel::pin(int row, int col) {
    Side &rows = state_.side[ROW], &cols = state_.side[COL];
    const int i = rows.order[row], j = cols.order[col];
    if (!rows.active(i) && rows.mate[i] == j) return;
    if (!rows.active(i)) throw Refusal("pin_conflict", "the row is pinned to another column");
    if (!cols.active(j)) throw Refusal("pin_conflict", "the column is pinned to another row");
    if (matrix_.get(i, j) == forbidden<double>) throw Refusal("pin_conflict", "a forbidden pair cannot be pinned");
    state_.unmatch(ROW, i);
    state_.unmatch(COL, j);
    state_.match(ROW, i, j);
    rows.flags[i] = cols.flags[j] = LIVE | PINNED;
    solution_.reset();
}

void Kernel::unpin(int row) { release_pin(ROW, state_.side[ROW].order[row]); }

void Kernel::release_pin(int s, int i) {
    Side& side = state_.side[s];
    if (side.active(i)) return;
    side.flags[i] = state_.side[1 - s].flags[side.mate[i]] = LIVE | STALE;
    solution_.reset();
}

void Kernel::begin() { savepoints_.push_back({state_, matrix_.wide(), rebates_due_, solution_, previous_, {}, {}}); }

void Kernel::commit() {
    if (savepoints_.empty()) throw std::logic_error("no savepoint to commit");
    auto overwrites = std::move(savepoints_.back().overwrites);
    savepoints_.pop_back();
    if (savepoints_.empty()) return repack_if_sparse();
    std::move(overwrites.begin(), overwrites.end(), std::back_inserter(savepoints_.back().overwrites));
}

void Kernel::rollback() {
    if (savepoints_.empty()) throw std::logic_error("no savepoint to roll back");
    Savepoint saved = std::move(savepoints_.back());
    savepoints_.pop_back();
    for (auto old = saved.overwrites.rbegin(); old != saved.overwrites.rend(); ++old) {
        for (int k = 0; k < int(old->costs.size()); ++k) {
            const int j = old->first + k;
            old->side == ROW ? matrix_.set(old->line, j, old->costs[k]) : matrix_.set(j, old->line, old->costs[k]);
        }
        counters_.work += old->costs.size();
    }
    for (int i = saved.state.side[ROW].slots(); i < state_.side[ROW].slots(); ++i) matrix_.clear_row(i);
    matrix_.set_wide(saved.wide);
    state_ = std::move(saved.state);
    solution_ = std::move(saved.solution);
    previous_ = std::move(saved.previous);
    rebates_due_ = saved.rebates_due;
}

}  // namespace dap
