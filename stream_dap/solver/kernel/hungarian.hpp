// Restores the rules in state.hpp: reprices the stale lines, then searches from each free one.
//
// A step that would take a dual past the lanes' limit changes nothing and returns false, so
// the caller can make room and call `run` again.
#pragma once

#include <stdexcept>

#include "passes.hpp"
#include "state.hpp"

namespace dap {

template <class View, int Bytes>
class Hungarian : View {
    using T = typename View::T;
    using Cell = typename View::Cell;
    using Pass = Passes<typename View::Lanes, Bytes>;
    using View::cap, View::dual, View::lanes, View::matrix, View::state;

    struct Branch {
        int line, via;  // `via` is the line's mate, through which the search came
        int scanned;    // how much of the tree had been scanned by then
        T distance;
    };

    // Shared by all solvers of a thread, so that a small problem stays small.
    struct Scratch {
        std::vector<T> price, other_price, distance, lows;
        std::vector<Cell> column;
        std::vector<Branch> tree;
    };

public:
    Hungarian(const View& view, uint64_t& work) : View(view), work_(work) {
        static thread_local Scratch shared;
        const size_t count = padded(std::max(state.side[ROW].slots(), state.side[COL].slots())) + 8;
        if (shared.price.size() < count) {
            for (auto* values : {&shared.price, &shared.other_price, &shared.distance, &shared.lows})
                values->resize(count);
            shared.column.resize(count);
            shared.tree.resize(count);
        }
        price_ = shared.price.data(), other_price_ = shared.other_price.data();
        distance_ = shared.distance.data(), lows_ = shared.lows.data();
        column_ = shared.column.data(), tree_ = shared.tree.data();
    }

    DAP_INLINE bool run() {
        if (!fits(lanes, this->penalty)) return false;
        // The side repriced last takes the cover. That should be the short one, which can be
        // matched in full; in a square, the rows, which are the faster to read.
        const int last = state.side[ROW].size() <= state.side[COL].size() ? ROW : COL;
        if (state.side[ROW].size() == state.side[COL].size() && !state.has_threshold && all_stale(COL) &&
            all_stale(ROW))
            reduce_columns();
        for (int s : {1 - last, last})
            if (!reprice_stale(s)) return false;
        return state.side[ROW].each(PENDING, [&](int i) { return place<ROW>(i); }) &&
               state.side[COL].each(PENDING, [&](int j) { return place<COL>(j); });
    }

private:
    enum Outcome { DONE, NO_PATH, OVERFLOWED };
    template <int N>
    using Count = std::integral_constant<int, N>;

    int width(int s) const { return padded(state.side[s].slots()); }

    DAP_INLINE const Cell* read(int s, int i) {
        if (s == ROW) return matrix.template row<Cell>(i);
        const int rows = state.side[ROW].slots();
        for (int k = 0; k < rows; ++k) column_[k] = matrix.template row<Cell>(k)[i];
        std::fill(column_ + rows, column_ + padded(rows), forbidden<Cell>);
        return column_;
    }

    // The duals of a side's covered or uncovered lines; the rest get a price that hides them.
    DAP_INLINE bool show(int s, bool covered, T* __restrict price) const {
        const uint8_t* __restrict flags = state.side[s].flags.data();
        const T* __restrict duals = dual[s];
        const uint8_t wanted = covered ? LIVE | COVERED : LIVE;
        const T hidden = -lanes.far;
        uint8_t any = 0;
        for (int j = 0, count = width(s); j < count; ++j) {
            const bool shown = (flags[j] & uint8_t(~PENDING)) == wanted;
            const T value = duals[j];
            price[j] = shown ? value : hidden;
            any |= shown;
        }
        return any;
    }

    // The highest dual that line i can have against the lines shown in `price`.
    DAP_INLINE T ceiling(int s, int i, const Cell* cells, const T* price) {
        work_ += width(1 - s);
        const T plain = Pass::lowest(lanes, cells, price, width(1 - s));
        const int kept = state.side[s].answer[i];
        return kept == NONE ? plain : lesser<T>(plain, this->cost(s, i, kept) - price[kept]);
    }

    bool all_stale(int s) const {
        const Side& side = state.side[s];
        return std::all_of(side.order.begin(), side.order.end(),
                           [&](int i) { return side.flags[i] & (STALE | PINNED); });
    }

    // Jonker and Volgenant's start: pricing each column by its best cell saves a third of a first solve.
    // It is for squares only, since a column that stays unmatched must climb back to its cap.
    DAP_INLINE void reduce_columns() {
        Side& cols = state.side[COL];
        const T zero{};
        std::fill_n(price_, width(COL), zero);
        std::fill_n(distance_, width(COL), lanes.far);
        state.side[ROW].each(STALE, [&](int i) {
            const Cell* cells = read(ROW, i);
            Pass::template relax<1>(lanes, &cells, &zero, price_, distance_, lows_, width(COL));
            return work_ += width(COL), true;
        });
        T top = -lanes.far;
        const auto usable = [&](int j) { return fits(lanes, distance_[j]); };
        cols.each(STALE, [&](int j) { return top = usable(j) ? std::max(top, distance_[j]) : top, true; });
        cols.each(STALE, [&](int j) {
            dual[COL][j] = usable(j) ? std::max<T>(distance_[j] - top, -lanes.limit) : zero;
            return cols.flags[j] = LIVE | PENDING, true;
        });
    }

    DAP_INLINE bool reprice_stale(int s) {
        Side& own = state.side[s];
        if (own.each(STALE, [](int) { return false; })) return true;
        const bool any_uncovered = show(1 - s, false, price_), any_covered = show(1 - s, true, other_price_);
        return own.each(STALE, [&](int i) {
            const Cell* cells = any_uncovered || any_covered ? read(s, i) : nullptr;
            T value = any_uncovered ? ceiling(s, i, cells, price_) : lanes.far;
            const bool covered = state.has_threshold ? s == ROW : value < lanes.horizon;
            if (!covered) value = any_covered ? ceiling(s, i, cells, other_price_) : lanes.far;
            if (!covered || state.has_threshold) value = lesser(value, cap[s]);
            if (!fits(lanes, value)) return false;
            dual[s][i] = value;
            own.flags[i] = LIVE | PENDING | (covered ? COVERED : 0);
            const int j = own.mate[i];
            if (j != NONE && (state.side[1 - s].flags[j] & STALE || !this->tight(s, i, j))) state.unmatch(s, i);
            return true;
        });
    }

    // Matches a free line or brings it to its cap.
    template <int S>
    DAP_INLINE bool place(int i) {
        while (state.side[S].mate[i] == NONE && !(state.capped(S, i) && dual[S][i] == cap[S])) {
            const Outcome outcome = state.capped(S, i) ? search<S, true>(i) : search<S, false>(i);
            if (outcome == OVERFLOWED || (outcome == NO_PATH && !move_cover(S))) return false;
        }
        state.side[S].flags[i] &= ~PENDING;
        return true;
    }

    // Dijkstra over slacks. It ends on a free line of the other side, or where a line of the
    // tree reaches its cap and gives up its mate. Lines at one distance join the tree
    // together, lowest slot first, so that a free one among them ends the search at once.
    template <int S, bool Capped>
    DAP_INLINE Outcome search(int root) {
        // Locals, because the compiler must assume that a store to `distance` changes any member.
        const int32_t *const mate = state.side[1 - S].mate.data(), *const answer = state.side[S].answer.data();
        const int count = width(1 - S);
        const bool rebates = state.penalty > 0;
        const auto lanes = this->lanes;
        T *const price = price_, *const distance = distance_, *const lows = lows_;
        const T* const duals = dual[S];
        Branch* const tree = tree_;
        show(1 - S, !state.side[S].covered(root), price);
        std::fill_n(distance, count, lanes.far);
        tree[0] = {root, NONE, 0, T{}};
        T reached{}, to_cap = lanes.far;
        int size = 1, scanned = 0, quitter = NONE, end = NONE;

        const auto scan = [&](auto lines) __attribute__((always_inline)) {
            const Cell* cells[lines()];
            T bases[lines()];
            for (int k = 0; k < lines(); ++k, ++scanned) {
                const int i = tree[scanned].line;
                cells[k] = read(S, i), bases[k] = reached - duals[i];
                if (Capped && bases[k] + cap[S] < to_cap) to_cap = bases[k] + cap[S], quitter = scanned;
                if (rebates && answer[i] != NONE) {
                    const int j = answer[i];
                    distance[j] = lesser<T>(distance[j], this->cost(S, i, j) - price[j] + bases[k]);
                }
            }
            return Pass::template relax<lines()>(lanes, cells, bases, price, distance, lows, count);
        };
        for (;;) {
            // Half of all lines are tied with others, and several rows cost little more than one.
            const int waiting = S == ROW ? size - scanned : 1;
            const T nearest = waiting == 1   ? scan(Count<1>{})
                              : waiting == 2 ? scan(Count<2>{})
                              : waiting == 3 ? scan(Count<3>{})
                                             : scan(Count<4>{});
            if (nearest < reached) throw std::logic_error("the duals are not feasible");
            if (scanned == size) reached = nearest;
            if ((Capped && to_cap <= reached) || lanes.limit < reached) break;
            if (reached < nearest) continue;
            Pass::each_at(reached, distance, lows, count, [&](int j) {
                if (mate[j] == NONE) return end = j, false;
                tree[size++] = {mate[j], j, scanned, reached};
                distance[j] = lanes.far, price[j] = -lanes.far;
                return true;
            });
            if (end != NONE) break;
        }
        size_ = size;
        work_ += uint64_t(scanned) * count;
        if (end != NONE) return finish(S, reached, scanned, end);
        if (Capped && to_cap <= reached) return finish(S, to_cap, quitter, NONE);
        return lanes.horizon <= reached ? NO_PATH : OVERFLOWED;
    }

    // Moves the duals and flips the path, which leads to `end` or else to the branch `last`.
    DAP_INLINE Outcome finish(int s, T length, int last, int end) {
        const auto rise = [&](const Branch& branch) { return length - branch.distance; };
        if (lanes.limit < length || !can_raise(s, rise)) return OVERFLOWED;
        T distance = length;
        if (end == NONE) {
            state.side[s].mate[tree_[last].line] = NONE;
            end = tree_[last].via, distance = tree_[last].distance, last = tree_[last].scanned;
        }
        // Finding the few predecessors again is cheaper than recording them all in `relax`.
        while (end != NONE) {
            int k = last - 1;
            while (k >= 0 && !(tree_[k].distance + this->slack(s, tree_[k].line, end) == distance)) --k;
            if (k < 0) throw std::logic_error("the augmenting path is broken");
            state.match(s, tree_[k].line, end);
            last = tree_[k].scanned, end = tree_[k].via, distance = tree_[k].distance;
        }
        raise(s, rise);
        return DONE;
    }

    // The tree has one line more than it has neighbours, so its neighbours take the cover.
    // Its duals shift as one, to the highest that the caps and the newly priced cells allow.
    DAP_INLINE bool move_cover(int s) {
        const bool any_covered = show(1 - s, true, price_);
        T shift = lanes.far;
        for (int k = 0; k < size_; ++k) {
            const int i = tree_[k].line;
            const T highest = any_covered ? lesser(ceiling(s, i, read(s, i), price_), cap[s]) : cap[s];
            shift = lesser<T>(shift, highest - dual[s][i]);
        }
        const auto rise = [&](const Branch&) { return shift; };
        if (!can_raise(s, rise)) return false;
        raise(s, rise);
        for (int k = 0; k < size_; ++k) {
            state.side[s].flags[tree_[k].line] &= ~COVERED;
            if (k) state.side[1 - s].flags[tree_[k].via] |= COVERED;
        }
        return true;
    }

    template <class Rise>
    DAP_INLINE bool can_raise(int s, Rise rise) const {
        T low = dual[s][tree_[0].line] + rise(tree_[0]), high = low;
        for (int k = 1; k < size_; ++k) {
            const T up = dual[s][tree_[k].line] + rise(tree_[k]), down = dual[1 - s][tree_[k].via] - rise(tree_[k]);
            low = std::min({low, up, down}), high = std::max({high, up, down});
        }
        return fits(lanes, low) && fits(lanes, high);
    }

    template <class Rise>
    DAP_INLINE void raise(int s, Rise rise) {
        for (int k = 0; k < size_; ++k) {
            const Branch& branch = tree_[k];
            dual[s][branch.line] = dual[s][branch.line] + rise(branch);
            if (k) dual[1 - s][branch.via] = dual[1 - s][branch.via] - rise(branch);
        }
    }

    uint64_t& work_;
    T *price_, *other_price_, *distance_, *lows_;
    Cell* column_;
    Branch* tree_;
    int size_ = 0;
};

template <class View>
bool restore_optimum(const View& view, uint64_t& work) {
    return vectorised<typename View::Lanes>([&](auto bytes) { return Hungarian<View, bytes()>(view, work).run(); });
}

}  // namespace dap
