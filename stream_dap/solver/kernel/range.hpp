// Keeps the duals inside their lanes, and the grid fine enough for the weights.
#pragma once

#include "state.hpp"

namespace dap {

inline void set_lanes(State& state, Lane lane) {
    for (Side& side : state.side) {
        const size_t count = side.flags.size();
        switch (lane) {
            case INT32: side.duals.emplace<INT32>(count); break;
            case DOUBLE: side.duals.emplace<DOUBLE>(count); break;
            case LONG: side.duals.emplace<LONG>(count); break;
            case FULL: side.duals.emplace<FULL>(count); break;
        }
    }
}

// The next wider lanes, with the same duals.
inline void widen(State& state, Matrix& matrix) {
    const Lane from = state.lane();
    const Duals old[2] = {state.side[ROW].duals, state.side[COL].duals};
    set_lanes(state, Lane(from + 1));
    if (from != INT32) matrix.set_wide(true);
    for (int s : {ROW, COL}) {
        Duals& fresh = state.side[s].duals;
        for (int i = 0; i < state.side[s].slots(); ++i) {
            if (from == INT32) std::get<DOUBLE>(fresh)[i] = std::get<INT32>(old[s])[i];
            if (from == DOUBLE)
                std::get<LONG>(fresh)[i] = LongLanes::T::from(std::get<DOUBLE>(old[s])[i], state.exponent);
            if (from == LONG) std::get<FULL>(fresh)[i] = FullLanes::T::extend(std::get<LONG>(old[s])[i]);
        }
    }
    if (from != DOUBLE) return;
    // Fast lanes that lasted earn a quick return; ones that failed at once, a longer wait.
    state.patience =
        state.age > state.patience ? State::least_patience : std::min(2 * state.patience, State::most_patience);
    state.age = 0;
}

// Calls f on the side and slot of each line whose dual means something.
template <class F>
void each_priced(const State& state, F&& f) {
    for (int s : {ROW, COL})
        for (int i : state.side[s].order)
            if (state.side[s].active(i) && !(state.side[s].flags[i] & STALE)) f(s, i);
}

// Raises the uncovered lines of side s, and lowers the covered ones opposite, until one is at
// its cap. No slack changes. Searches only ever push the other way, so this undoes their drift.
template <class View>
bool recentre(const View& view, int s) {
    using T = typename View::T;
    const State& state = view.state;
    T shift = view.lanes.far;
    each_priced(state, [&](int t, int i) {
        if (t == s && !state.side[t].covered(i)) shift = std::min<T>(shift, -view.dual[t][i]);
    });
    if (!(T{} < shift && shift < view.lanes.horizon)) return false;
    bool room = true;
    each_priced(state, [&](int t, int i) {
        if (t != s && state.side[t].covered(i)) room &= fits(view.lanes, view.dual[t][i] - shift);
    });
    if (!room) return false;
    each_priced(state, [&](int t, int i) {
        if (state.side[t].covered(i) != (t == s)) view.dual[t][i] = view.dual[t][i] + (t == s ? shift : -shift);
    });
    return true;
}

// A perfect matching can be covered from either side. Covered rows make later searches read
// rows, which is several times faster than reading columns.
template <class View>
void prefer_covered_rows(const View& view) {
    using T = typename View::T;
    Side &rows = view.state.side[ROW], &cols = view.state.side[COL];
    if (rows.size() != cols.size() || !rows.each(COVERED, [](int) { return false; })) return;
    T top = -view.lanes.limit;
    bool possible = true;
    each_priced(view.state, [&](int s, int i) {
        possible &= view.state.side[s].mate[i] != NONE;
        if (s == COL) top = std::max(top, view.dual[COL][i]);
    });
    const auto shifted = [&](int s, int i) { return view.dual[s][i] + (s == ROW ? top : -top); };
    each_priced(view.state, [&](int s, int i) { possible &= fits(view.lanes, shifted(s, i)); });
    if (!possible) return;
    each_priced(view.state, [&](int s, int i) {
        view.dual[s][i] = shifted(s, i);
        view.state.side[s].flags[i] ^= COVERED;
    });
}

// The sizes of some chosen weights, and the coarsest grid that serves them.
class Scale {
public:
    static constexpr int headroom = 5;  // bits, so that a grid outlasts a fall in the weights

    void add(double weight) {
        const double size = std::abs(weight);
        sum_ += size, largest_ = std::max(largest_, size);
        if (size > 0) smallest_ = std::min(smallest_, size);
    }

    bool zero() const { return sum_ == 0; }
    double largest() const { return largest_; }

    // The total errs by at most four steps a pair, so 2^-33 of the mean keeps it within 1e-9.
    // The second bound keeps small weights apart when a big constant is chosen beside them.
    // Without one, a weight far below the rest is more likely rounding noise, and not worth wide lanes.
    int exponent(int pairs) const {
        const double mean = sum_ / pairs, small = largest_ < 0x1p12 ? std::max(smallest_, mean * 0x1p-16) : smallest_;
        const double step = std::min(mean * 0x1p-33, small * 0x1p-20);
        return step > 0 ? std::ilogb(step) : finest_exponent;
    }

private:
    double sum_ = 0, largest_ = 0, smallest_ = forbidden<double>;
};

inline int with_headroom(int exponent) { return std::max(exponent - Scale::headroom, finest_exponent); }

// A grid for weights not yet chosen, from the best cells of a few lines. A wrong guess costs
// time only: every answer is checked against its grid.
inline int guess_exponent(const State& state, const Matrix& matrix) {
    const int s = state.side[ROW].size() <= state.side[COL].size() ? ROW : COL;
    const Side& side = state.side[s];
    Scale scale;
    int sampled = 0;
    for (int at = 0; at < side.size(); at += side.size() / 16 + 1) {
        double best = forbidden<double>;
        for (int j : state.side[1 - s].order)
            best = std::min(best, s == ROW ? matrix.get(side.order[at], j) : matrix.get(j, side.order[at]));
        if (best != forbidden<double>)
            scale.add(state.has_threshold ? std::min(best, state.threshold) : best), ++sampled;
    }
    if (scale.zero()) scale.add(1), sampled = 1;
    return with_headroom(scale.exponent(sampled));
}

// A grid on which fast lanes hold every cost. Under a threshold that could round small gains
// to nothing, with no chosen weight to show it, so a guess has to do.
inline int coarse_exponent(const State& state, const Matrix& matrix) {
    if (state.has_threshold) return guess_exponent(state, matrix);
    const double reach = state.magnitude + state.penalty;
    return reach > 0 ? std::ilogb(reach) + Scale::headroom - DoubleLanes::bits : finest_exponent;
}

}  // namespace dap
