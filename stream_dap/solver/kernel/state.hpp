// All that the solver knows besides the costs. It is O(rows + cols) and copied for a savepoint.
//
// The kernel minimises. Rows and columns are both "lines", and every rule holds for both sides.
// For lines that are live, not pinned and not stale:
//
//  1. Each allowed cell has a covered end. The covered lines are a minimum vertex cover, which
//     proves that no matching has more pairs. A cover stands for an infinite reward for being
//     matched, kept as a flag so that it costs no precision.
//  2. A cell with exactly one covered end has dual[row] + dual[col] <= cost.
//  3. A matched cell has exactly one covered end and is tight.
//  4. An uncovered line has dual <= 0. It may stay unmatched only at that cap.
//
// With a threshold the rows are covered, the columns are not, and rows have a cap too: the threshold.
// A change breaks these rules only on lines that it marks stale or pending.
#pragma once

#include <variant>
#include <vector>

#include "lanes.hpp"

namespace dap {

constexpr int ROW = 0, COL = 1, NONE = -1;

constexpr double max_integer = 1e13, max_float = 1e100;
constexpr int64_t max_cells = 1 << 30;
constexpr int max_lines = 1 << 24;

enum Flag : uint8_t {
    LIVE = 1,
    PINNED = 2,
    COVERED = 4,
    STALE = 8,     // its costs changed, so its dual and cover mean nothing
    PENDING = 16,  // it may be unmatched and below its cap
};

// In the order of widening.
using Duals =
    std::variant<std::vector<int32_t>, std::vector<double>, std::vector<LongLanes::T>, std::vector<FullLanes::T>>;
enum Lane { INT32, DOUBLE, LONG, FULL };

// A line keeps its slot for life, while its position falls as earlier lines leave.
struct Side {
    std::vector<int32_t> order;   // position -> slot
    std::vector<int32_t> mate;    // the matching that the duals prove
    std::vector<int32_t> answer;  // the matching last returned
    std::vector<uint8_t> flags;   // padded, as the duals are
    Duals duals;
    int32_t replaced = 0;  // lines written whole since the last solve
    bool in_order = true;  // no dead slots, and each position is its slot

    int size() const { return int(order.size()); }
    int slots() const { return int(mate.size()); }
    bool active(int i) const { return (flags[i] & (LIVE | PINNED)) == LIVE; }
    bool covered(int i) const { return flags[i] & COVERED; }

    void resize(int count) {
        mate.resize(count, NONE);
        answer.resize(count, NONE);
        flags.resize(padded(count));
        std::visit([&](auto& values) { values.resize(padded(count)); }, duals);
    }

    // Calls f on each slot that has the flag, in order, until f returns false.
    template <class F>
    bool each(Flag flag, F&& f) const {
        for (int first = 0; first < slots(); first += 8) {
            uint64_t eight;
            std::memcpy(&eight, &flags[first], 8);
            for (eight &= 0x0101010101010101ull * flag; eight; eight &= eight - 1)
                if (!f(first + __builtin_ctzll(eight) / 8)) return false;
        }
        return true;
    }
};
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "flags and snapshots are read little-endian");

struct State {
    static constexpr int32_t least_patience = 16, most_patience = 4096;

    Side side[2];
    double threshold = 0, penalty = 0;  // as costs
    double magnitude = 0;               // bounds every cost written so far
    int32_t exponent = 0;               // of the grid
    int32_t age = 0;                    // solves since the lanes were chosen
    int32_t patience = least_patience;  // solves in slow lanes before fast ones get another try
    bool maximize = false, has_threshold = false, floats = false;
    bool cold = true;  // the duals mean nothing

    Lane lane() const { return Lane(side[ROW].duals.index()); }
    bool capped(int s, int i) const { return has_threshold || !side[s].covered(i); }
    double weight(double cost) const { return (maximize ? -cost : cost) + 0.0; }  // never -0.0

    void match(int s, int i, int j) {
        side[s].mate[i] = j;
        side[1 - s].mate[j] = i;
    }

    void unmatch(int s, int i) {
        const int j = side[s].mate[i];
        if (j == NONE) return;
        side[s].mate[i] = side[1 - s].mate[j] = NONE;
        side[s].flags[i] |= PENDING;
        side[1 - s].flags[j] |= PENDING;
    }

    void forget_answer(int s, int i) {
        const int j = side[s].answer[i];
        if (j != NONE) side[s].answer[i] = side[1 - s].answer[j] = NONE;
    }
};

// The state and the costs, seen through one lane type and one cell type.
template <class Lanes_, class Cell_>
struct View {
    using Lanes = Lanes_;
    using Cell = Cell_;
    using T = typename Lanes::T;

    State& state;
    const Matrix& matrix;
    Lanes lanes;
    T* dual[2];
    T penalty, cap[2];

    View(State& state, const Matrix& matrix)
        : state(state),
          matrix(matrix),
          lanes(state.exponent),
          dual{std::get<std::vector<T>>(state.side[ROW].duals).data(),
               std::get<std::vector<T>>(state.side[COL].duals).data()},
          penalty(lanes.of(state.penalty)),
          cap{lanes.of(state.threshold), T{}} {}

    Cell cell(int s, int i, int j) const { return s == ROW ? matrix.row<Cell>(i)[j] : matrix.row<Cell>(j)[i]; }

    // A pair of the last answer is cheaper by the switch penalty.
    T cost(int s, int i, int j) const {
        const T plain = lanes.of(cell(s, i, j));
        return state.side[s].answer[i] == j ? plain - penalty : plain;
    }

    T slack(int s, int i, int j) const { return cost(s, i, j) - dual[s][i] - dual[1 - s][j]; }
    bool priced(int s, int i, int j) const { return state.side[s].covered(i) != state.side[1 - s].covered(j); }
    bool tight(int s, int i, int j) const { return priced(s, i, j) && slack(s, i, j) == T{}; }
};

template <class F>
decltype(auto) with_view(State& state, const Matrix& matrix, F&& f) {
    switch (state.lane()) {
        case INT32: return f(View<Int32Lanes, int32_t>(state, matrix));
        case DOUBLE:
            return matrix.visit([&](auto cell) { return f(View<DoubleLanes, decltype(cell)>(state, matrix)); });
        case LONG: return f(View<LongLanes, double>(state, matrix));
        default: return f(View<FullLanes, double>(state, matrix));
    }
}

}  // namespace dap
