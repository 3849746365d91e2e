#include "codec.hpp"

#include "range.hpp"

namespace dap {
namespace {

struct Header {
    double threshold, penalty, magnitude;
    int32_t exponent, age, patience;
    int32_t size[2], slots[2], replaced[2];
    uint8_t lane, wide, maximize, has_threshold, floats, cold, solved, in_order[2], reserved[3];
};
static_assert(sizeof(Header) == 72, "the stored header has no padding");

void require(bool condition, const char* what) {
    if (!condition) throw Refusal("corrupt_state", std::string("the stored solver has ") + what);
}

template <class T>
void append(std::string& out, const T* values, size_t count) {
    if (count) out.append(reinterpret_cast<const char*>(values), count * sizeof(T));
}

template <class T>
void fill(const Codec::Read& read, T* values, size_t count) {
    if (count) std::memcpy(static_cast<void*>(values), read(count * sizeof(T)), count * sizeof(T));
}

void check_header(const Header& h) {
    const double most = h.floats ? max_float : max_integer;
    for (double value : {std::abs(h.threshold), h.penalty, h.magnitude})
        require(0 <= value && value <= most && (h.floats || value == std::floor(value)), "a setting out of range");
    require(h.floats ? finest_exponent <= h.exponent && h.exponent <= std::ilogb(max_float) : h.exponent == 0,
            "a bad grid");
    require(0 <= h.age && h.age <= State::most_patience + 1 && 0 < h.patience && h.patience <= State::most_patience,
            "a bad age");
    const bool small = !h.wide && h.magnitude + h.penalty + std::abs(h.threshold) <= Int32Lanes::limit;
    require(h.lane <= FULL && (h.lane != INT32 || small) && (h.wide || (h.lane <= DOUBLE && !h.floats)), "bad lanes");
    for (int s : {ROW, COL})
        require(0 <= h.size[s] && h.size[s] <= h.slots[s] && h.slots[s] <= 2 * max_lines && h.replaced[s] >= 0,
                "a bad size");
}

void check_lines(const State& state, int s) {
    const Side &side = state.side[s], &other = state.side[1 - s];
    std::vector<bool> live(side.slots());
    for (int at = 0; at < side.size(); ++at) {
        const int i = side.order[at];
        require(0 <= i && i < side.slots() && !live[i], "a bad order of lines");
        require(!side.in_order || (i == at && side.size() == side.slots()), "a bad order of lines");
        live[i] = true;
    }
    for (int i = 0; i < side.slots(); ++i) {
        const uint8_t flags = side.flags[i];
        require(live[i] ? flags & LIVE && flags < 2 * PENDING : !flags, "bad flags");
        for (auto partner : {&Side::mate, &Side::answer}) {
            const int j = (side.*partner)[i];
            require(j == NONE || (live[i] && 0 <= j && j < other.slots() && (other.*partner)[j] == i),
                    "a one-sided pair");
        }
        if (flags & PINNED)
            require(flags == (LIVE | PINNED) && side.mate[i] != NONE && other.flags[side.mate[i]] & PINNED,
                    "a one-sided pin");
    }
}

// The rules of state.hpp, so that wrong duals can never pass for a proof.
template <class View>
void check_rules(const View& view, bool solved) {
    using T = typename View::T;
    using Cell = typename View::Cell;
    const State& state = view.state;
    const Side &rows = state.side[ROW], &cols = state.side[COL];
    const auto priced = [](const Side& side, int i) { return (side.flags[i] & (LIVE | PINNED | STALE)) == LIVE; };
    for (int s : {ROW, COL}) {
        const Side& side = state.side[s];
        for (int i = 0; i < side.slots(); ++i) {
            const T& dual = view.dual[s][i];
            require(fits(view.lanes, dual), "a dual out of range");
            if constexpr (std::is_same_v<T, double>) require(view.lanes.of(dual) == dual, "a dual off its grid");
            require(!solved || !(side.flags[i] & (STALE | PENDING)), "an unfinished solve");
            if (!priced(side, i)) continue;
            require(!state.cold && fits(view.lanes, view.penalty), "duals without a solve");
            require(!state.has_threshold || side.covered(i) == (s == ROW), "a bad cover");
            require(!state.capped(s, i) || dual <= view.cap[s], "a dual above its cap");
            const bool resting = state.capped(s, i) && dual == view.cap[s];
            require(side.mate[i] != NONE || side.flags[i] & PENDING || resting, "a forgotten line");
        }
    }
    for (int i = 0; i < rows.slots(); ++i) {
        const auto allowed = [&](int j) { return view.cell(ROW, i, j) != forbidden<Cell>; };
        const int mate = rows.mate[i], answer = rows.answer[i];
        require(!(rows.flags[i] & PINNED) || allowed(mate), "a forbidden pin");
        require(!solved || answer == NONE || allowed(answer), "a forbidden answer");
        for (int j = 0; !view.matrix.blank(i) && j < cols.slots(); ++j) {
            if (!allowed(j)) continue;
            const double cost = view.cell(ROW, i, j);
            require(rows.flags[i] && cols.flags[j] && std::abs(cost) <= state.magnitude, "a weight out of range");
            require(state.floats || cost == double(int64_t(cost)), "a fraction among integers");
            if (priced(rows, i) && priced(cols, j))
                require(view.priced(ROW, i, j) ? T{} <= view.slack(ROW, i, j) : rows.covered(i), "infeasible duals");
        }
        // Last, because the lanes can only take a cell that is known to be in range.
        if (priced(rows, i) && mate != NONE && priced(cols, mate)) require(view.tight(ROW, i, mate), "a slack pair");
    }
}

}  // namespace

std::string Codec::dump_state(const Kernel& kernel) {
    const State& state = kernel.state_;
    const Side &rows = state.side[ROW], &cols = state.side[COL];
    const Header header{state.threshold,
                        state.penalty,
                        state.magnitude,
                        state.exponent,
                        state.age,
                        state.patience,
                        {rows.size(), cols.size()},
                        {rows.slots(), cols.slots()},
                        {rows.replaced, cols.replaced},
                        uint8_t(state.lane()),
                        kernel.matrix_.wide(),
                        state.maximize,
                        state.has_threshold,
                        state.floats,
                        state.cold,
                        kernel.solved(),
                        {rows.in_order, cols.in_order},
                        {}};
    std::string out;
    append(out, &header, 1);
    for (const Side& side : state.side) {
        append(out, side.flags.data(), side.slots());
        for (const auto* values : {&side.order, &side.mate, &side.answer}) append(out, values->data(), values->size());
        std::visit([&](const auto& duals) { append(out, duals.data(), side.slots()); }, side.duals);
    }
    return out;
}

int Codec::dump_rows(const Kernel& kernel, int first, size_t budget, std::string& out) {
    const Matrix& matrix = kernel.matrix_;
    const int width = kernel.state_.side[COL].slots();
    for (int i = first; i < kernel.state_.side[ROW].slots(); ++i) {
        if (out.size() >= budget) return i;
        out.push_back(!matrix.blank(i));
        if (!matrix.blank(i)) matrix.visit([&](auto cell) { append(out, matrix.row<decltype(cell)>(i), width); });
    }
    return NONE;
}

std::unique_ptr<Kernel> Codec::load(const Read& read) {
    Header header;
    fill(read, &header, 1);
    check_header(header);
    auto kernel = std::make_unique<Kernel>(0, 0, State{});
    State& state = kernel->state_;
    state.threshold = header.threshold, state.penalty = header.penalty, state.magnitude = header.magnitude;
    state.exponent = header.exponent, state.age = header.age, state.patience = header.patience;
    state.maximize = header.maximize, state.has_threshold = header.has_threshold;
    state.floats = header.floats, state.cold = header.cold;
    set_lanes(state, Lane(header.lane));
    for (int s : {ROW, COL}) {
        Side& side = state.side[s];
        // Read before allocating, so that a wrong count cannot claim much memory.
        const char* flags = read(header.slots[s]);
        side.resize(header.slots[s]);
        std::copy_n(flags, side.slots(), side.flags.begin());
        side.order.resize(header.size[s]);
        side.replaced = header.replaced[s], side.in_order = header.in_order[s];
        for (auto* values : {&side.order, &side.mate, &side.answer}) fill(read, values->data(), values->size());
        std::visit([&](auto& duals) { fill(read, duals.data(), side.slots()); }, side.duals);
    }
    for (int s : {ROW, COL}) check_lines(state, s);

    Matrix& matrix = kernel->matrix_;
    matrix.set_wide(header.wide);
    matrix.reserve(header.slots[ROW], header.slots[COL]);
    for (int i = 0; i < header.slots[ROW]; ++i)
        if (*read(1))
            matrix.visit([&](auto cell) { fill(read, matrix.writable_row<decltype(cell)>(i), header.slots[COL]); });
    with_view(state, matrix, [&](const auto& view) {
        check_rules(view, header.solved);
        if (header.solved) kernel->solution_ = std::make_shared<const Solution>(read_answer(view));
    });
    return kernel;
}

}  // namespace dap
