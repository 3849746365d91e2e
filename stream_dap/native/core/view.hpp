// The state and the costs, seen through one lane type.
#pragma once

#include "state.hpp"
#include "storage.hpp"

namespace dap {

template <class Lanes_>
struct View {
    using Lanes = Lanes_;
    using T = typename Lanes::T;

    State& state;
    const Storage& storage;
    Lanes lanes;
    T* dual[2];
    T penalty;
    T plain_cap[2];  // of a line without a priority

    View(State& state, const Storage& storage)
        : state(state),
          storage(storage),
          lanes(state.exponent),
          dual{std::get<std::vector<T>>(state.side[ROW].duals).data(),
               std::get<std::vector<T>>(state.side[COL].duals).data()},
          penalty(lanes.of(state.penalty)),
          plain_cap{lanes.of(state.threshold), T{}} {}

    // A pair of the last answer is cheaper by the switch penalty.
    template <class Cell>
    DAP_INLINE T cost(int s, int i, int j, Cell cell) const {
        const T plain = lanes.of(cell);
        return state.side[s].answer[i] == j ? plain - penalty : plain;
    }

    template <class Cell>
    DAP_INLINE T slack(int s, int i, int j, Cell cell) const {
        return cost(s, i, j, cell) - dual[s][i] - dual[opposite(s)][j];
    }
    T slack(int s, int i, int j) const { return slack(s, i, j, storage.get(s, i, j)); }

    bool one_end_covered(int s, int i, int j) const {
        return state.side[s].covered(i) != state.side[opposite(s)].covered(j);
    }
    bool tight(int s, int i, int j) const { return one_end_covered(s, i, j) && slack(s, i, j) == T{}; }

    DAP_INLINE T cap(int s, int i) const {
        return state.has_favours(s) ? plain_cap[s] + lanes.of(state.favour(s, i)) : plain_cap[s];
    }
    T highest_cap(int s) const {
        const double most_favour = state.priority_size + std::abs(state.base_priority[s]);
        return plain_cap[s] + std::min<T>(lanes.of(most_favour), lanes.limit);
    }
    bool at_cap(int s, int i) const { return state.capped(s, i) && dual[s][i] == cap(s, i); }

    // No line may be priced unless this holds, or its cap would be rounded.
    DAP_INLINE bool priority_fits(int s, int i) const {
        return !state.has_favours(s) || fits(lanes, lanes.of(state.favour(s, i)));
    }

    // Unless this holds, the line must stay stale until the lanes are wider.
    DAP_INLINE bool can_price(int s, int i, const T& value) const { return fits(lanes, value) && priority_fits(s, i); }

    // Refuses a stored dual that no solve can have left.
    void audit_dual(int s, int i) const {
        require_stored(fits(lanes, dual[s][i]), "a dual out of range");
        if constexpr (std::is_same_v<Lanes, DoubleLanes>) {
            require_stored(lanes.of(dual[s][i]) == dual[s][i], "a dual off its grid");
        }
        if (!state.side[s].priced(i)) return;
        require_stored(!state.cold && fits(lanes, penalty), "duals without a solve");
        require_stored(priority_fits(s, i), "a priority beyond its lanes");
    }

    // Unless this holds, `touch_dual` does nothing.
    bool watched() const { return state.log || state.written || state.floats; }

    // Call it before a dual is changed.
    DAP_INLINE void touch_dual(int s, int i) const {
        state.touch(s, i);
        // A float answer may differ from the matching by a near tie, which the change may widen.
        const int mate = state.side[s].mate[i];
        const int answer = state.side[s].answer[i];
        if (state.floats && mate != answer) state.mark(ROW, s == ROW ? i : mate == NONE ? answer : mate, REVIEW);
    }

    DAP_INLINE void set_dual(int s, int i, const T& value) const {
        touch_dual(s, i);
        dual[s][i] = value;
    }
};

template <class F>
decltype(auto) with_view(State& state, const Storage& storage, F&& f) {
    switch (state.lane()) {
        case INT32:
            return f(View<Int32Lanes>(state, storage));
        case DOUBLE:
            return f(View<DoubleLanes>(state, storage));
        case LONG:
            return f(View<LongLanes>(state, storage));
        case LONGER:
            return f(View<LongerLanes>(state, storage));
        default:
            return f(View<FullLanes>(state, storage));
    }
}

}  // namespace dap
