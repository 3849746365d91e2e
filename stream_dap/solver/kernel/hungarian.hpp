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
            for (auto* values : {&shared.price, &shared.other_price, &shared.distance, &shared.lows}) values->resize(count);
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
        for (int s : {1 - last, last})
            if (!reprice_stale(s)) return false;
        for (int s : {ROW, COL})
            if (!state.side[s].each(PENDING, [&](int i) { return place(s, i); })) return false;
        return true;
    }

private:
    enum Outcome { DONE, NO_PATH, OVERFLOWED };

    int width(int s) const { return padded(state.side[s].slots()); }

    DAP_INLINE const Cell* read(int s, int i) {
        work_ += state.side[1 - s].slots();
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
    DAP_INLINE T ceiling(int s, int i, const Cell* cells, const T* price) const {
        const T plain = Pass::lowest(lanes, cells, price, width(1 - s));
        const int kept = state.side[s].answer[i];
        return kept == NONE ? plain : lesser<T>(plain, this->cost(s, i, kept) - price[kept]);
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
    DAP_INLINE bool place(int s, int i) {
        while (state.side[s].mate[i] == NONE && !(state.capped(s, i) && dual[s][i] == cap[s])) {
            const Outcome outcome = search(s, i);
            if (outcome == OVERFLOWED || (outcome == NO_PATH && !move_cover(s))) return false;
        }
        state.side[s].flags[i] &= ~PENDING;
        return true;
    }

    // Dijkstra over slacks. It ends on a free line of the other side, or where a line of the
    // tree reaches its cap and gives up its mate. Lines at one distance join the tree
    // together, lowest slot first, so that a free one among them ends the search at once.
    DAP_INLINE Outcome search(int s, int root) {
        const Side &own = state.side[s], &other = state.side[1 - s];
        const int count = width(1 - s);
        const bool capped = state.capped(s, root);
        show(1 - s, !own.covered(root), price_);
        std::fill_n(distance_, count, lanes.far);
        tree_[0] = {root, NONE, T{}};
        size_ = 1;
        T reached{}, to_cap = lanes.far;
        int quitter = NONE;
        for (int scanned = 0;;) {
            const int i = tree_[scanned].line, kept = own.answer[i];
            const T base = reached - dual[s][i];
            if (capped && base + cap[s] < to_cap) to_cap = base + cap[s], quitter = scanned;
            if (state.penalty > 0 && kept != NONE)
                distance_[kept] = lesser<T>(distance_[kept], this->cost(s, i, kept) - price_[kept] + base);
            const T nearest = Pass::relax(lanes, read(s, i), price_, base, distance_, lows_, count);
            if (nearest < reached) throw std::logic_error("the duals are not feasible");
            if (++scanned == size_) reached = nearest;

            if (capped && to_cap <= reached) return finish(s, to_cap, quitter, NONE);
            if (lanes.horizon <= reached) return NO_PATH;
            if (lanes.limit < reached) return OVERFLOWED;
            if (reached < nearest) continue;
            int end = NONE;
            Pass::each_at(reached, distance_, lows_, count, [&](int j) {
                if (other.mate[j] == NONE) return end = j, false;
                tree_[size_++] = {other.mate[j], j, reached};
                distance_[j] = lanes.far, price_[j] = -lanes.far;
                return true;
            });
            if (end != NONE) return finish(s, reached, scanned, end);
        }
    }

    // Moves the duals and flips the path, which leads to `end` or else to the branch `last`.
    DAP_INLINE Outcome finish(int s, T length, int last, int end) {
        const auto rise = [&](const Branch& branch) { return length - branch.distance; };
        if (lanes.limit < length || !can_raise(s, rise)) return OVERFLOWED;
        T distance = length;
        if (end == NONE) {
            state.side[s].mate[tree_[last].line] = NONE;
            end = tree_[last].via, distance = tree_[last].distance;
        }
        // Finding the few predecessors again is cheaper than recording them all in `relax`.
        while (end != NONE) {
            int k = 0;
            while (k < last && !(tree_[k].distance + this->slack(s, tree_[k].line, end) == distance)) ++k;
            if (k == last) throw std::logic_error("the augmenting path is broken");
            state.match(s, tree_[k].line, end);
            last = k, end = tree_[k].via, distance = tree_[k].distance;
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
        bool all = fits(lanes, dual[s][tree_[0].line] + rise(tree_[0]));
        for (int k = 1; k < size_; ++k)
            all &= fits(lanes, dual[s][tree_[k].line] + rise(tree_[k])) & fits(lanes, dual[1 - s][tree_[k].via] - rise(tree_[k]));
        return all;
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
