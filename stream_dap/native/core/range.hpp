// Keeps the duals inside their lanes, and the grid fine enough for the weights.
#pragma once

#include "totals.hpp"
#include "view.hpp"

namespace dap {

// Every dual becomes zero.
inline void set_lanes(State& state, Lane lane) {
    state.touch_all();
    for (Side& side : state.side) {
        const size_t count = side.flags.size();
        if (lane == INT32) side.duals.emplace<INT32>(count);
        if (lane == DOUBLE) side.duals.emplace<DOUBLE>(count);
        if (lane == LONG) side.duals.emplace<LONG>(count);
        if (lane == LONGER) side.duals.emplace<LONGER>(count);
        if (lane == FULL) side.duals.emplace<FULL>(count);
    }
}

template <Lane From, class Convert>
void convert_duals(Side& side, Convert convert) {
    std::variant_alternative_t<From + 1, Duals> wider(side.flags.size());
    const auto& duals = std::get<From>(side.duals);
    std::transform(duals.begin(), duals.end(), wider.begin(), convert);
    side.duals = std::move(wider);
}

inline bool subtracts_exactly(double priority, double base) {
    const double difference = priority - base;
    return difference + base == priority && priority - difference == base;
}

// The priorities of a side's live lines.
struct PriorityRange {
    double low = forbidden<double>;
    double high = -forbidden<double>;

    explicit PriorityRange(const Side& side) {
        for (int i = 0; i < side.slots() && !side.priorities.empty(); ++i) {
            if (!side.alive(i)) continue;
            low = std::min(low, side.priority(i));
            high = std::max(high, side.priority(i));
        }
        if (high < low) low = high = 0;
    }

    // Timestamps lie close together, far from zero. By Sterbenz's lemma each then subtracts exactly from the others.
    double base(const State& state) const {
        const bool is_offset = 16 * (high - low) < std::abs(low) && std::abs(low) >= 0x1p16;
        return is_offset && !state.has_threshold ? std::trunc(low) : 0;
    }
    double size_beside(double base) const { return std::max(std::abs(low - base), std::abs(high - base)); }
};

// Takes other base priorities if they make the caps far smaller. The caller must then restart.
inline bool rebase_priorities(State& state) {
    bool has_changed = false;
    for (int s : {ROW, COL}) {
        const PriorityRange range(state.side[s]);
        const double base = range.base(state);
        if (!(4 * range.size_beside(base) < range.size_beside(state.base_priority[s]))) continue;
        state.base_priority[s] = base;
        has_changed = true;
    }
    return has_changed;
}

// Whether fast lanes on this grid could hold every cap.
inline bool priorities_suit_fast_lanes(const State& state, int exponent) {
    const auto suits = [&](const Side& side) {
        const PriorityRange range(side);
        return range.size_beside(range.base(state)) <= DoubleLanes(exponent).limit;
    };
    return suits(state.side[ROW]) && suits(state.side[COL]);
}

// Goes back to fast lanes with the same duals, if those hold them.
template <class Lanes>
bool narrow(const View<Lanes>& view) {
    State& state = view.state;
    const double limit = DoubleLanes(state.exponent).limit;
    std::vector<double> duals[2];
    bool room = state.penalty <= limit;
    for (int s : {ROW, COL}) {
        duals[s].resize(state.side[s].flags.size());
    }
    state.each_line<&Side::priced>([&](int s, int i) {
        duals[s][i] = view.lanes.to_double(view.dual[s][i]);
        room &= std::abs(duals[s][i]) <= limit / 2 && std::abs(state.favour(s, i)) <= limit;
    });
    if (!room) return false;
    state.touch_all();
    for (int s : {ROW, COL}) {
        state.side[s].duals = std::move(duals[s]);
    }
    return true;
}

// How many scans the slow lanes last before the fast ones get another try.
inline int64_t patience_in_scans(const State& state) { return int64_t(state.patience) * (state.lines() + 1); }

// The next wider lanes, with the same duals.
inline void widen(State& state) {
    state.touch_all();
    const Lane from = state.lane();
    const auto on_grid = [&](double dual) { return LongLanes::T::from(dual, state.exponent); };
    for (Side& side : state.side) {
        if (from == INT32) convert_duals<INT32>(side, [](int32_t dual) { return double(dual); });
        if (from == DOUBLE) convert_duals<DOUBLE>(side, on_grid);
        if (from == LONG) convert_duals<LONG>(side, LongerLanes::T::extend<2>);
        if (from == LONGER) convert_duals<LONGER>(side, FullLanes::T::extend<4>);
    }
    if (from != DOUBLE) return;
    // Fast lanes that lasted earn a quick return; ones that failed at once, a longer wait.
    const bool lasted = state.age > patience_in_scans(state);
    state.patience = lasted ? State::least_patience : std::min(2 * state.patience, State::most_patience);
    state.age = 0;
}

// The sizes of some chosen weights, and the coarsest grid that serves them.
// Sizes are rounded down to powers of two, which errs towards a finer grid.
class Scale {
public:
    static constexpr int headroom = 5;        // bits, so that a grid outlasts a fall in the weights
    static constexpr double big = 0x1p12;     // no smaller weight is taken for a big constant
    static constexpr int gap_octaves = 10;    // between a big constant and the weights beside it

    Scale() = default;

    // Pinned pairs are no choice, so they have no say.
    explicit Scale(const Totals& totals) : sizes_(totals.octaves()) {
        for (const Octaves::Octave& octave : totals.pinned()) {
            sizes_.add({octave.exponent, -octave.count});
        }
    }

    void add(double weight) { sizes_.count(weight, 1); }

    bool zero() const { return largest() == 0; }
    double largest() const { return part(sizes_.end()).largest; }

    // The total errs by at most four steps a pair, so 2^-33 of the mean keeps it within 1e-9.
    // The second bound keeps small weights apart when a big constant is chosen beside them.
    // Without one, a weight far below the rest is rounding noise or the tail of a curve, and not worth wide lanes.
    int exponent(int pairs) const {
        const Part all = part(sizes_.end());
        const auto end = below_big_constants();
        const Part rest = end == sizes_.end() ? all : part(end);
        const double small = std::max(rest.smallest, rest.sum / pairs * 0x1p-16);
        const double step = std::min(all.sum / pairs * 0x1p-33, small * 0x1p-20);
        return step > 0 ? std::ilogb(step) : finest_exponent;
    }

private:
    using Place = decltype(Octaves().begin());

    struct Part {
        double sum = 0;
        double largest = 0;
        double smallest = forbidden<double>;
    };

    // Before a solve, the last answer may lack a pinned pair, whose count is then negative.
    Part part(Place end) const {
        Part part;
        for (Place octave = sizes_.begin(); octave != end; ++octave) {
            if (octave->count < 0) continue;
            part.largest = power_of_two(octave->exponent);
            part.smallest = std::min(part.smallest, part.largest);
            part.sum += part.largest * octave->count;
        }
        return part;
    }

    // A big constant is a narrow group of sizes with a real gap below it. There may be several.
    Place below_big_constants() const {
        Place end = sizes_.end();
        for (Place octave = end; octave - sizes_.begin() > 1;) {
            --octave;
            const int top = std::prev(end)->exponent;
            if (power_of_two(top) < big || top - octave->exponent >= gap_octaves) break;
            if (octave->exponent - std::prev(octave)->exponent >= gap_octaves) end = octave;
        }
        return end;
    }

    Octaves sizes_;
};

inline int with_headroom(int exponent) { return std::max(exponent - Scale::headroom, finest_exponent); }

// The coarsest grid that holds a priority exactly, and on which no weight that it could outweigh passes for zero.
inline int exponent_beside(double priority) {
    if (priority == 0) return -31;
    const Binary bits(priority);
    const int lowest_bit = bits.exponent + __builtin_ctzll(bits.mantissa);
    return std::max(std::min(lowest_bit, std::min(std::ilogb(priority), 0) - 31), finest_exponent);
}

// A grid that is fine enough. It gives up headroom if fast lanes then hold duals of this size.
inline int exponent_holding(double reach, int needed) {
    const int holds_duals = std::ilogb(std::max(reach, power_of_two(needed))) + 3 - DoubleLanes::bits;
    return holds_duals <= needed ? std::max(holds_duals, with_headroom(needed)) : with_headroom(needed);
}

// The best costs of a few lines, which stand in for the weights that are yet to be chosen.
struct Sample {
    Scale scale;
    int count = 0;

    Sample(const State& state, const Storage& storage) {
        const int s = state.shorter_side();
        const Side& side = state.side[s];
        for (int at = 0; at < side.size(); at += side.size() / 16 + 1) {
            double best = forbidden<double>;
            storage.each_pair(s, side.slot(at), [&](int, double cost) { best = std::min(best, cost); });
            if (best != forbidden<double>) add(state.has_threshold ? std::min(best, state.threshold) : best);
        }
    }

    void add(double cost) {
        scale.add(cost);
        ++count;
    }

    int exponent() const { return scale.exponent(count); }
};

// A wrong guess costs time only: every answer is checked against its grid.
inline int guess_exponent(const State& state, const Storage& storage) {
    Sample sample(state, storage);
    if (sample.scale.zero()) return state.priority_size > 0 ? exponent_beside(0) : with_headroom(-33);
    return with_headroom(sample.exponent());
}

// A grid on which fast lanes hold every cost, or the finest if the small weights would surely be lost on that.
// Under a threshold it could round small gains to nothing, with no chosen weight to show it, so a guess has to do.
inline int coarse_exponent(const State& state, const Storage& storage) {
    if (state.has_threshold) return guess_exponent(state, storage);
    const double reach = state.magnitude + state.penalty;
    if (reach == 0) return finest_exponent;
    const int coarse = std::ilogb(reach) + Scale::headroom - DoubleLanes::bits;
    Sample sample(state, storage);
    sample.add(reach);
    return coarse <= sample.exponent() ? coarse : finest_exponent;
}

}  // namespace dap
