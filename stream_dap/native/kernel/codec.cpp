#include "codec.hpp"

#include "core/range.hpp"

namespace dap {
namespace {

// Under BASED, the base priorities of the rows and the columns follow the header.
enum Mode : uint8_t { PLAIN, THRESHOLD, BASED };
constexpr uint8_t with_capacities = 4;  // It is added to the mode, or to an answer's `floats`.
constexpr uint8_t with_balance = 8;     // So is this, for a load penalty or rotating ties.

struct Header {
    double threshold;
    double penalty;
    double magnitude;
    double priority_size;
    int64_t age;
    int32_t exponent;
    int32_t patience;
    int32_t slots[2];
    int32_t replaced[2];
    uint8_t maximize;
    uint8_t mode;
    uint8_t floats;
    uint8_t wide;
    uint8_t lane;
    uint8_t dense;
    uint8_t cold;
    uint8_t solved;
};
static_assert(sizeof(Header) == 72, "the stored header has no padding");

struct AnswerHeader {
    int32_t slots[2];
    int32_t floats;
};

constexpr int32_t full_row = -1;  // in place of a count of pairs

template <class T>
void append(std::string& out, const T* values, size_t count) {
    if (count) out.append(reinterpret_cast<const char*>(values), count * sizeof(T));
}

template <class T>
void append(std::string& out, const std::vector<T>& values) {
    append(out, values.data(), values.size());
}

template <class T>
void fill(const Codec::Read& read, T* values, size_t count) {
    if (count) std::memcpy(static_cast<void*>(values), read(count * sizeof(T)), count * sizeof(T));
}

// It reads before it allocates, so that a wrong count cannot claim much memory.
template <class T>
void fill(const Codec::Read& read, std::vector<T>& values, size_t count) {
    const char* bytes = read(count * sizeof(T));
    values.resize(count);
    if (count) std::memcpy(values.data(), bytes, count * sizeof(T));
}

bool is_weight(double value, double most, bool floats) {
    return std::abs(value) <= most && (floats || value == double(int64_t(value)));
}

bool is_slot_count(int32_t slots) { return 0 <= slots && slots <= 2 * max_lines; }

void check_header(const Header& header) {
    const double most = header.floats ? max_float : max_integer;
    for (double value : {std::abs(header.threshold), header.penalty, header.magnitude}) {
        require_stored(value >= 0 && is_weight(value, most, header.floats), "a setting out of range");
    }
    require_stored(header.mode <= BASED && (header.mode == THRESHOLD || header.threshold == 0), "a bad threshold");
    require_stored(0 <= header.priority_size && header.priority_size <= max_float, "a setting out of range");
    const bool integer_grid = header.exponent == 0 || (header.exponent == fraction_exponent && header.lane != INT32);
    const bool float_grid = finest_exponent <= header.exponent && header.exponent <= std::ilogb(max_float);
    require_stored(header.floats ? float_grid : integer_grid, "a bad grid");
    require_stored(0 <= header.age && header.age <= int64_t(1) << 60, "a bad age");
    require_stored(0 < header.patience && header.patience <= State::most_patience, "a bad age");

    const double reach = header.magnitude + header.priority_size + header.penalty + std::abs(header.threshold);
    const bool needs_wide = header.floats || header.lane > DOUBLE || header.magnitude >= forbidden<int32_t>;
    require_stored(header.lane <= FULL && (header.wide || !needs_wide), "bad lanes");
    require_stored(header.lane != INT32 || (!header.wide && reach <= Int32Lanes::limit), "bad lanes");
    for (int s : {ROW, COL}) {
        require_stored(is_slot_count(header.slots[s]), "a bad size");
        require_stored(0 <= header.replaced[s] && header.replaced[s] <= 1 << 30, "a bad size");
    }
}

// A row is listed, or written in full where that is shorter.
template <class Cell>
class RowCodec {
public:
    explicit RowCodec(int width) : width_(width) {}

    void dump(const Storage& storage, int i, std::string& out) {
        const int32_t pairs = storage.degree(ROW, i);
        const bool full = pairs * (sizeof(int32_t) + sizeof(Cell)) > width_ * sizeof(Cell);
        others_.clear();
        cells_.assign(full ? width_ : 0, forbidden<Cell>);
        if (full) {
            storage.each_pair(ROW, i, [cells = cells_.data()](int j, double cost) { cells[j] = Cell(cost); });
        } else {
            storage.each_pair(ROW, i, [&](int j, double cost) {
                others_.push_back(j);
                cells_.push_back(Cell(cost));
            });
        }
        append(out, full ? &full_row : &pairs, 1);
        append(out, others_);
        append(out, cells_);
    }

    Costs load(const Codec::Read& read, const State& state) {
        int32_t pairs;
        fill(read, &pairs, 1);
        require_stored(full_row <= pairs && pairs <= width_, "a row of a bad length");
        if (pairs == 0) return {};
        Costs costs = pairs == full_row ? load_full(read) : load_listed(read, pairs);
        costs.each([&](int, double cost) {
            require_stored(is_weight(cost, state.magnitude, state.floats), "a weight out of range");
            ++costs.allowed;
        });
        require_stored(pairs == full_row || pairs == costs.allowed, "a forbidden pair in a list");
        return costs;
    }

private:
    Costs load_full(const Codec::Read& read) {
        fill(read, cells_, width_);
        if constexpr (std::is_same_v<Cell, double>) {
            return {nullptr, cells_.data(), nullptr, width_};
        } else {
            return {cells_.data(), nullptr, nullptr, width_};
        }
    }

    Costs load_listed(const Codec::Read& read, int pairs) {
        // In one read, since each is a call into Python.
        const char* bytes = read(pairs * (sizeof(int32_t) + sizeof(Cell)));
        others_.resize(pairs);
        cells_.resize(pairs);
        std::memcpy(others_.data(), bytes, pairs * sizeof(int32_t));
        std::memcpy(cells_.data(), bytes + pairs * sizeof(int32_t), pairs * sizeof(Cell));
        const bool ascending =
            std::adjacent_find(others_.begin(), others_.end(), std::greater_equal()) == others_.end();
        require_stored(ascending && 0 <= others_.front() && others_.back() < width_, "a row out of order");
        costs_.resize(pairs);
        std::transform(cells_.begin(), cells_.end(), costs_.begin(), cell_cast<double, Cell>);
        return {nullptr, costs_.data(), others_.data(), pairs};
    }

    const int width_;
    std::vector<int32_t> others_;
    std::vector<Cell> cells_;
    std::vector<double> costs_;
};

template <class F>
auto with_row_codec(const Storage& storage, F&& f) {
    const int width = storage.slots(COL);
    return storage.layout().wide ? f(RowCodec<double>(width)) : f(RowCodec<int32_t>(width));
}

void load_side(const Codec::Read& read, Side& side, int slots) {
    std::vector<uint8_t> flags;
    fill(read, flags, slots);
    side.resize(slots);
    for (int i = 0; i < slots; ++i) {
        side.put_flags(i, flags[i]);
    }
    fill(read, side.mate.data(), slots);
    fill(read, side.answer.data(), slots);
    std::visit([&](auto& duals) { fill(read, duals.data(), slots); }, side.duals);
}

void load_priorities(const Codec::Read& read, State& state, int s) {
    Side& side = state.side[s];
    fill(read, side.priorities, side.slots());
    const bool fractions = state.floats || state.exponent != 0;
    for (double priority : side.priorities) {
        const bool on_grid = fractions || priority == std::floor(priority);
        require_stored(std::abs(priority) <= state.priority_size && on_grid, "a priority out of range");
    }
    for (int i = 0; i < side.slots(); ++i) {
        const bool is_exact = subtracts_exactly(side.priority(i), state.base_priority[s]);
        require_stored(is_exact || !side.alive(i), "a priority far from its base");
    }
}

struct StoredLine {
    Capacity capacity;
    int32_t level;
};

struct StoredPair {
    int32_t row;
    int32_t col;
    int32_t marks;
};

void dump_capacities(const State& state, std::string& out) {
    append(out, state.usual_capacity, 2);
    for (const Side& side : state.side) {
        for (const Occupancy& own : side.occupancy) {
            const StoredLine line{own.capacity, own.level};
            append(out, &line, 1);
        }
    }
    std::vector<StoredPair> pairs;
    for (int i = 0; i < state.side[ROW].slots(); ++i) {
        for (const MarkedPair& pair : state.side[ROW].marked[i]) {
            pairs.push_back({i, pair.other, pair.marks});
        }
    }
    const uint32_t count = pairs.size();
    append(out, &count, 1);
    append(out, pairs);
}

// Returns the marked pairs, which must wait for their costs.
std::vector<StoredPair> load_capacities(const Codec::Read& read, State& state) {
    fill(read, state.usual_capacity, 2);
    for (int s : {ROW, COL}) {
        Side& side = state.side[s];
        std::vector<StoredLine> lines;
        fill(read, lines, side.slots());
        side.capacitated = true;
        side.resize(side.slots());
        require_stored(state.usual_capacity[s].is_valid(), "a bad capacity");
        for (int i = 0; i < side.slots(); ++i) {
            const auto [capacity, level] = lines[i];
            require_stored(side.alive(i) ? capacity.is_valid() : capacity == Capacity{}, "a bad capacity");
            require_stored(lowest_height - s <= level && level <= highest_height - s, "a dual out of range");
            side.occupancy[i] = {capacity, 0, 0, level};
            state.extra_seats[s] += capacity.extra_seats();
        }
    }
    uint32_t count;
    fill(read, &count, 1);
    std::vector<StoredPair> pairs;
    fill(read, pairs, count);
    return pairs;
}

void load_marks(const std::vector<StoredPair>& pairs, State& state, const Storage& storage) {
    Pair last{0, NONE, 0};
    for (const auto [row, col, marks] : pairs) {
        const bool is_inside = 0 <= col && col < storage.slots(COL) && row < storage.slots(ROW);
        require_stored(is_inside && std::exchange(last, {row, col, 0}) < Pair{row, col, 0}, "a pair out of order");
        const bool has_one_use = (marks & (CHOSEN | PINNED)) != (CHOSEN | PINNED);
        const bool has_cause = marks & ANSWERED || !(marks & REPRICED);
        require_stored(0 < marks && marks < 2 * REPRICED && has_one_use && has_cause, "bad marks");
        const uint8_t flags = state.side[ROW].flags[row];
        state.put_pair(ROW, row, {col, uint8_t(marks), storage.get(row, col)});
        state.set_flags(ROW, row, flags);
    }
}

struct StoredBalance {
    double load_penalty[2];
    int64_t turns;
    int64_t rotates;
};

bool has_balance(const State& state) { return state.has_load_penalty() || state.rotates || state.turns > 0; }

void dump_balance(const State& state, std::string& out) {
    const StoredBalance balance{{state.load_penalty[ROW], state.load_penalty[COL]}, state.turns, state.rotates};
    append(out, &balance, 1);
    for (const Occupancy& own : state.side[ROW].occupancy) {
        if (state.turns > 0) append(out, &own.turn, 1);
    }
}

void load_balance(const Codec::Read& read, State& state) {
    StoredBalance balance;
    fill(read, &balance, 1);
    for (int s : {ROW, COL}) {
        const double penalty = state.load_penalty[s] = balance.load_penalty[s];
        const bool is_penalty = penalty >= 0 && is_weight(penalty, state.floats ? max_float : max_integer, state.floats);
        require_stored(is_penalty, "a setting out of range");
    }
    state.turns = balance.turns;
    state.rotates = balance.rotates != 0;
    const bool may_rotate = state.capacitated() || (!state.rotates && state.turns == 0);
    require_stored(may_rotate && 0 <= state.turns && state.turns <= int64_t(1) << 60, "a bad turn");
    std::vector<int64_t> turns;
    if (state.turns > 0) fill(read, turns, state.side[ROW].slots());
    for (size_t i = 0; i < turns.size(); ++i) {
        state.side[ROW].occupancy[i].turn = turns[i];
    }
}

void dump_priorities(const Side& side, std::string& out) {
    append(out, side.priorities.empty() ? std::vector<double>(side.slots()) : side.priorities);
}

}  // namespace

std::string Codec::dump_state(const Kernel& kernel) {
    const State& state = kernel.state_;
    const Layout layout = kernel.storage_.layout();
    const Mode mode = state.has_threshold ? THRESHOLD : state.has_base_priority() ? BASED : PLAIN;
    const int additions = (state.capacitated() ? with_capacities : 0) + (has_balance(state) ? with_balance : 0);
    const Header header{state.threshold,
                        state.penalty,
                        state.magnitude,
                        state.priority_size,
                        state.age,
                        state.exponent,
                        state.patience,
                        {state.side[ROW].slots(), state.side[COL].slots()},
                        {state.replaced[ROW], state.replaced[COL]},
                        state.maximize,
                        uint8_t(mode + additions),
                        state.floats,
                        layout.wide,
                        uint8_t(state.lane()),
                        layout.dense,
                        state.cold,
                        kernel.solved()};
    std::string out;
    append(out, &header, 1);
    if (mode == BASED) append(out, state.base_priority, 2);
    for (const Side& side : state.side) {
        append(out, side.flags.data(), side.slots());
        append(out, side.mate);
        append(out, side.answer);
        std::visit([&](const auto& duals) { append(out, duals.data(), side.slots()); }, side.duals);
        if (state.priority_size > 0) dump_priorities(side, out);
    }
    if (state.capacitated()) dump_capacities(state, out);
    if (has_balance(state)) dump_balance(state, out);
    return out;
}

int Codec::dump_rows(const Kernel& kernel, int first, size_t budget, std::string& out) {
    const Storage& storage = kernel.storage_;
    return with_row_codec(storage, [&](auto codec) {
        for (int i = first; i < storage.slots(ROW); ++i) {
            if (out.size() >= budget) return i;
            codec.dump(storage, i, out);
        }
        return NONE;
    });
}

std::unique_ptr<Kernel> Codec::load_unaudited(const Read& read) {
    Header header;
    fill(read, &header, 1);
    const bool capacitated = header.mode & with_capacities;
    const bool is_balanced = header.mode & with_balance;
    header.mode &= ~(with_capacities | with_balance);
    check_header(header);
    auto kernel = std::make_unique<Kernel>(0, 0, Objective{}, false);
    State& state = kernel->state_;
    state.threshold = header.threshold;
    state.penalty = header.penalty;
    state.magnitude = header.magnitude;
    state.priority_size = header.priority_size;
    state.age = header.age;
    state.exponent = header.exponent;
    state.patience = header.patience;
    state.maximize = header.maximize;
    state.has_threshold = header.mode == THRESHOLD;
    state.floats = header.floats;
    state.cold = header.cold;
    state.answered = header.solved;
    if (header.mode == BASED) fill(read, state.base_priority, 2);
    for (double base : state.base_priority) {
        require_stored(std::abs(base) <= state.priority_size && base == std::trunc(base), "a priority out of range");
    }
    set_lanes(state, Lane(header.lane));
    for (int s : {ROW, COL}) {
        state.replaced[s] = header.replaced[s];
        load_side(read, state.side[s], header.slots[s]);
        if (state.priority_size > 0) load_priorities(read, state, s);
    }

    const std::vector<StoredPair> marked = capacitated ? load_capacities(read, state) : std::vector<StoredPair>();
    if (is_balanced) load_balance(read, state);

    Storage& storage = kernel->storage_;
    storage = Storage(header.slots[ROW], header.slots[COL], {bool(header.dense), bool(header.wide)});
    with_row_codec(storage, [&](auto codec) { storage.load([&](int) { return codec.load(read, state); }); });
    load_marks(marked, state, storage);
    return kernel;
}

std::unique_ptr<Kernel> Codec::load(const Read& read) {
    auto kernel = load_unaudited(read);
    kernel->algorithm().audit();
    kernel->count_totals();
    return kernel;
}

std::unique_ptr<Kernel> Codec::load_earlier(const Read& read) {
    auto kernel = load_unaudited(read);
    try {
        kernel->algorithm().audit();
    } catch (const Refusal&) {
        if (kernel->state_.priority_size == 0) throw;
        kernel->restart_cold();
        kernel->algorithm().audit();
    }
    kernel->count_totals();
    return kernel;
}

std::string Codec::dump_answer(const Answer& answer) {
    Table table = answer.table();
    for (size_t i = 0; i < table.col.size(); ++i) {
        if (table.col[i] == NONE) table.weight[i] = 0;
    }
    const int32_t kind = answer.floats + (answer.capacitated ? with_capacities : 0);
    const AnswerHeader header{{answer.slots[ROW], answer.slots[COL]}, kind};
    std::string out;
    append(out, &header, 1);
    append(out, table.live[ROW]);
    append(out, table.live[COL]);
    append(out, table.col);
    append(out, table.weight);
    const uint32_t count = table.listed.size();
    if (table.capacitated) append(out, &count, 1);
    append(out, table.listed);
    return out;
}

Answer::Ptr Codec::load_answer(const Read& read) {
    AnswerHeader header;
    fill(read, &header, 1);
    auto answer = std::make_shared<Answer>();
    answer->floats = header.floats & ~with_capacities;
    answer->capacitated = header.floats & with_capacities;
    answer->whole = std::make_unique<Table>();
    Table& table = *answer->whole;
    for (int s : {ROW, COL}) {
        require_stored(is_slot_count(header.slots[s]), "an answer of a bad size");
        answer->slots[s] = header.slots[s];
        fill(read, table.live[s], header.slots[s]);
    }
    table.capacitated = answer->capacitated;
    if (table.capacitated) {
        uint32_t count;
        fill(read, &count, 1);
        fill(read, table.listed, count);
    } else {
        fill(read, table.col, header.slots[ROW]);
        fill(read, table.weight, header.slots[ROW]);
    }

    Totals totals(answer->floats);
    std::vector<uint8_t> vacant = table.live[COL];
    Pair last{0, NONE, 0};
    for (const Pair& pair : table.pairs()) {
        const bool is_next = std::exchange(last, pair) < pair && pair.row < table.slots(ROW);
        const bool open = 0 <= pair.col && pair.col < table.slots(COL) && vacant[pair.col];
        require_stored(is_next && table.live[ROW][pair.row] && open, "an answer with a bad pair");
        vacant[pair.col] = table.capacitated;
        const double most = answer->floats ? max_float : max_integer;
        require_stored(is_weight(pair.weight, most, answer->floats), "an answer with a weight out of range");
        totals.replace(forbidden<double>, pair.weight);
    }
    answer->pairs = totals.pairs();
    answer->integer_weight = totals.integer_sum();
    answer->float_weight = totals.float_sum();
    return answer;
}

}  // namespace dap
