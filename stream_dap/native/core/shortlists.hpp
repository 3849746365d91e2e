// The cheapest few pairs of each long dense line, so that a search seldom reads a whole one.
// This is Volgenant's core method, with lists that depend on the costs alone.
//
// The rule: a line's list holds exactly its pairs that cost less than the line's bound.
// The lists are a cache. No answer depends on them, so they are neither stored nor rolled back.
#pragma once

#include <algorithm>
#include <vector>

#include "lines.hpp"
#include "simd.hpp"

namespace dap {

inline std::atomic<bool> use_shortlists{true};  // for the test that no answer depends on them

DAP_BEGIN_VECTORISED

template <class Cell>
class Shortlists {
public:
    static constexpr int room = 32;
    static constexpr int groups = 32;  // a bound is chosen from the least cost in each group of cells

    struct List {
        int32_t count;
        int32_t other[room];
        Cell cost[room];
    };

    bool built() const { return !bounds_.empty(); }
    const List& operator[](int i) const { return lists_[i]; }
    Cell bound(int i) const { return bounds_[i]; }
    void prefetch(int i) const {
        for (size_t at = 0; at < sizeof(List); at += 64) {
            __builtin_prefetch(reinterpret_cast<const char*>(&lists_[i]) + at);
        }
    }
    size_t bytes() const { return lists_.capacity() * sizeof(List) + bounds_.capacity() * sizeof(Cell); }

    void discard() { *this = Shortlists(); }

    // Keeps the bounds. Every pair must then be offered.
    void empty() {
        for (List& list : lists_) {
            list.count = 0;
        }
    }

    // Whether the bounds leave most of the room unused.
    bool sparse() const {
        size_t listed = 0;
        for (const List& list : lists_) {
            listed += list.count;
        }
        return 2 * listed < lists_.size() * tuning.shortlist_length;
    }

    // New lines are forbidden throughout, so their empty lists are complete.
    void resize(int slots) {
        const int known = std::min(slots, int(lists_.size()));
        if (size_t(slots) > lists_.capacity()) lists_.reserve(slots + lists_.size() / 16);
        lists_.resize(slots);
        bounds_.resize(padded(slots));
        std::fill(bounds_.begin() + known, bounds_.end(), forbidden<Cell>);
    }

    // Empties a list. Every pair of the line must then be offered.
    DAP_INLINE void open(int i, const Cell* group_lows) {
        lists_[i].count = 0;
        bounds_[i] = value_at_rank(group_lows, tuning.shortlist_length * 5 / 8);
    }

    DAP_INLINE void offer(int i, int other, Cell cost) {
        List& list = lists_[i];
        if (cost < bounds_[i] && list.count >= tuning.shortlist_length) make_room(i, cost);
        if (!(cost < bounds_[i])) return;
        list.other[list.count] = other;
        list.cost[list.count] = cost;
        ++list.count;
    }

    DAP_INLINE void withdraw(int i, int other, Cell cost) {
        if (!(cost < bounds_[i])) return;
        List& list = lists_[i];
        int at = 0;  // summed, so that vectors can look without a branch
        for (int k = 0; k < room; ++k) {
            const bool found = (k < list.count) & (list.other[k] == other);
            at += found ? k : 0;
        }
        remove(list, at);
    }

    // Makes the list of line i from its cells.
    template <int Bytes>
    DAP_INLINE void choose(int i, const Cell* cells, int width) {
        using P = Pack<Cell, Bytes>;
        Cell lows[groups];
        group_lows<Bytes>(cells, width, lows);
        open(i, lows);
        const auto bound = P::all(bounds_[i]);
        const auto listed = [&](int j) { return P::bits(P::load(cells + j) < bound); };
        each_bit<P::size>(width, listed, [&](int j) { offer(i, j, cells[j]); });
    }

    // Makes the list of every cross, reading the cells in the order in which they lie.
    template <int Bytes>
    DAP_INLINE void choose_crosses(const Lines<Cell>& lines) {
        using P = Pack<Cell, Bytes>;
        const size_t width = bounds_.size();
        std::vector<Cell> lows(groups * width, forbidden<Cell>);
        for (int i = 0; i < lines.count(); ++i) {
            Cell* const low = lows.data() + i % groups * width;
            const Cell* const cells = lines[i];
            for (size_t j = 0; j < width; j += P::size) {
                P::store(low + j, lesser(P::load(low + j), P::load(cells + j)));
            }
        }
        for (int j = 0; j < lines.length(); ++j) {
            Cell cross_lows[groups];
            for (int group = 0; group < groups; ++group) {
                cross_lows[group] = lows[group * width + j];
            }
            open(j, cross_lows);
        }
        for (int i = lines.count() - 1; i >= 0; --i) {  // backwards, as the last lines are still in the cache
            offer_across<Bytes>(i, lines[i]);
        }
    }

    // Offers the cells of a line of the other side, one to each list.
    template <int Bytes>
    DAP_INLINE void offer_across(int other, const Cell* cells) {
        each_below_bound<Bytes>(cells, [&](int i) { offer(i, other, cells[i]); });
    }

    template <int Bytes>
    DAP_INLINE void withdraw_across(int other, const Cell* cells) {
        each_below_bound<Bytes>(cells, [&](int i) { withdraw(i, other, cells[i]); });
    }

private:
    static DAP_INLINE void remove(List& list, int at) {
        --list.count;
        list.other[at] = list.other[list.count];
        list.cost[at] = list.cost[list.count];
    }

    // Lowers the bound to the dearest pair, the one on offer included.
    DAP_INLINE void make_room(int i, Cell offered) {
        List& list = lists_[i];
        Cell dearest = offered;
        for (int k = 0; k < list.count; ++k) {
            dearest = greater(dearest, list.cost[k]);
        }
        bounds_[i] = dearest;
        for (int k = list.count - 1; k >= 0; --k) {
            if (list.cost[k] == dearest) remove(list, k);
        }
    }

    // By counting, which has no branch to mispredict.
    static DAP_INLINE Cell value_at_rank(const Cell* values, int rank) {
        int below[groups] = {};
        for (int a = 0; a < groups; ++a) {
            for (int b = 0; b < groups; ++b) {
                below[b] += values[a] < values[b];
            }
        }
        Cell found = std::numeric_limits<Cell>::lowest();
        for (int b = 0; b < groups; ++b) {
            found = greater(found, below[b] <= rank ? values[b] : found);
        }
        return found;
    }

    template <int Bytes>
    static DAP_INLINE void group_lows(const Cell* cells, int width, Cell* lows) {
        using P = Pack<Cell, Bytes>;
        constexpr int packs = groups / P::size;
        typename P::V low[packs];
        std::fill_n(low, packs, P::all(forbidden<Cell>));
        int first = 0;
        for (; first + groups <= width; first += groups) {
            for (int k = 0; k < packs; ++k) {
                low[k] = lesser(low[k], P::load(cells + first + k * P::size));
            }
        }
        std::memcpy(lows, low, sizeof low);
        for (int j = first; j < width; ++j) {
            lows[j - first] = lesser(lows[j - first], cells[j]);
        }
    }

    template <int Bytes, class F>
    DAP_INLINE void each_below_bound(const Cell* cells, F&& f) {
        using P = Pack<Cell, Bytes>;
        const Cell* bounds = bounds_.data();
        const auto listed = [&](int i) { return P::bits(P::load(cells + i) < P::load(bounds + i)); };
        each_bit<P::size>(int(bounds_.size()), listed, f);
    }

    // Calls f on each index that `test` marks. The marks of 64 share a branch.
    template <int Step, class Test, class F>
    static DAP_INLINE void each_bit(int width, Test&& test, F&& f) {
        for (int first = 0; first < width; first += 64) {
            const int count = std::min(64, width - first);
            uint64_t marks = 0;
#pragma GCC unroll 16
            for (int k = 0; k < count; k += Step) {
                marks |= uint64_t(test(first + k)) << k;
            }
            for (; marks; marks &= marks - 1) {
                f(first + __builtin_ctzll(marks));
            }
        }
    }

    std::vector<List> lists_;
    std::vector<Cell> bounds_;  // padded
};

DAP_END_VECTORISED

}  // namespace dap
