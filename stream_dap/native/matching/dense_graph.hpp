// What the search asks of dense storage.
//
// A line is read through its shortlist while that is sure to be enough, and else swept whole.
// The search cannot tell which: it gets the same lines in the same order.
#pragma once

#include "packed_search.hpp"
#include "passes.hpp"
#include "tree.hpp"
#include "core/view.hpp"

namespace dap {

DAP_BEGIN_VECTORISED

template <class Lanes, class Cell, int Bytes>
class DenseGraph {
    using T = typename Lanes::T;
    using Pass = Passes<Lanes, Bytes>;

    static constexpr bool fast_lanes = std::is_arithmetic_v<T>;
    static constexpr int most_at_once = 4;  // lines in one sweep

    // The duals of one side's covered or uncovered lines. The rest have a price that hides them.
    struct Prices {
        T* values;
        T top;
    };
    // A line that was read through its list. Its other pairs lie at `distance` or beyond.
    struct Deferred {
        T distance;
        T base;
        int line;
    };
    // Shared by all solvers of a thread, so that a small problem stays small.
    struct Scratch {
        std::vector<T> numbers;
        std::vector<Cell> gathered;
        std::vector<Deferred> deferred;
    };

public:
    static constexpr bool reduces_columns = fast_lanes;
    static constexpr bool packs_keys = std::is_same_v<T, int32_t>;

    DenseGraph(const View<Lanes>& view, Matrix<Cell>& matrix, uint64_t& work)
        : view_(view), matrix_(matrix), work_(work), width_{matrix.width(ROW), matrix.width(COL)} {
        work_ += matrix.prepare(view.state.shorter_side());
        static thread_local Scratch shared;
        const size_t count = std::max(matrix.width(ROW), matrix.width(COL)) + 8;
        if (shared.deferred.size() < count) {
            shared.numbers.resize(4 * count + 8);
            shared.gathered.resize(most_at_once * count);
            shared.deferred.resize(count);
        }
        T* const numbers = aligned(shared.numbers.data());
        prices_[false].values = numbers;
        prices_[true].values = numbers + count;
        distance_ = numbers + 2 * count;
        lows_ = numbers + 3 * count;
        gathered_ = shared.gathered.data();
        deferred_ = shared.deferred.data();
    }

    // Wide lanes search from one end only, so there the longer side can do without lists.
    void prepare_both_ends() {
        if (fast_lanes) work_ += matrix_.prepare(opposite(view_.state.shorter_side()));
    }

    // Tells the matrix how it has been read. Call it at the end.
    void report() {
        work_ += usage_.swept[ROW] * width_[ROW] + usage_.swept[COL] * width_[COL];
        matrix_.tend(std::exchange(usage_, {}));
    }

    void between_searches() {
        if (usage_.swept[ROW] + usage_.swept[COL] > tuning.shortlist_from) report();
    }

    // A search ends after about n / m lines, where m is the size of the partner's tree.
    Turns turns() const { return {std::min(2 * int(std::sqrt(width_[ROW])), 4 * tuning.first_turn), 3, true}; }

    // Runs f as a function of its own, whose loops then get all the registers.
    template <class F>
    auto apart(F&& f) const {
        const auto run = [&](auto) { return f(); };
        return with_width<Bytes>(run);
    }

    // Call this before `ceiling` on lines of side s.
    void survey(int s) {
        for (bool covered : {false, true}) {
            show(opposite(s), covered);
            prices_[covered].top = Pass::greatest(view_.lanes, prices_[covered].values, width_[s]);
        }
    }

    // The highest dual that line i can have against the covered, or the uncovered, lines opposite.
    T ceiling(int s, int i, bool covered) {
        const Lanes& lanes = view_.lanes;
        const Prices& prices = prices_[covered];
        if (prices.top == -lanes.far) return lanes.far;
        T lowest = lanes.far;
        const bool listed = matrix_.lists(s).built();
        if (listed) each_listed(s, i, [&](int j, T cost) { lowest = lesser<T>(lowest, cost - prices.values[j]); });
        if (!listed || lanes.of(matrix_.lists(s).bound(i)) - prices.top < lowest) {
            lowest = Pass::lowest(lanes, read(s, i), prices.values, width_[s]);
        }
        const int kept = view_.state.side[s].answer[i];
        if (kept == NONE) return lowest;
        return lesser<T>(lowest, view_.cost(s, i, kept, matrix_.cell(s, i, kept)) - prices.values[kept]);
    }

    // Where a search from line i would end at once, if its list tells that without a pass over the other side.
    int free_and_tight(int s, int i) {
        const State& state = view_.state;
        const Side& others = state.side[opposite(s)];
        const bool covered = !state.side[s].covered(i);
        const bool others_capped = state.has_threshold || !covered;
        if (!matrix_.lists(s).built() || !others_capped || state.penalty > 0) return NONE;
        const T dual = view_.dual[s][i];
        if (view_.lanes.of(matrix_.lists(s).bound(i)) - view_.highest_cap(opposite(s)) <= dual) return NONE;
        unsigned lowest = NONE;
        each_listed(s, i, [&](int j, T cost) {
            if (!(cost - view_.dual[opposite(s)][j] == dual)) return;
            const bool open = others.mate[j] == NONE && (others.flags[j] & STANDING) == standing(covered);
            if (open) lowest = std::min<unsigned>(lowest, j);
        });
        return int(lowest);
    }

    // Grows the whole tree of a search if PackedSearch can, and else returns NONE for the end.
    typename PackedSearch<Bytes>::End search_packed(int s, int root, Tree<T>& tree) {
        PackedSearch<Bytes> search(view_, matrix_, s);
        if (!search.prepare(root)) return {NONE, 0};
        const auto end = search.run(root, tree);
        usage_.swept[s] += tree.scanned;
        return end;
    }

    // Columns are only cheap to read through their lists, and those only serve while the prices lie close.
    // This asks the cells of two rows and not the lists, on which no answer may depend.
    bool suits_both_ends(int row) {
        if (!fast_lanes || !matrix_.suits_lists(ROW) || !matrix_.suits_lists(COL)) return false;
        const int width = width_[ROW];
        const Side& rows = view_.state.side[ROW];
        const T* prices = show(COL, !rows.covered(row));
        const T top = Pass::greatest(view_.lanes, prices, width);
        for (int i : {row, rows.slot(rows.size() / 2)}) {
            const int within_reach = Pass::count_below(view_.lanes, read(ROW, i), view_.dual[ROW][i] + top, width);
            if (within_reach > tuning.shortlist_length) return false;
        }
        prepare_both_ends();
        return true;
    }

    // The branch before `earlier` that has a tight pair with j. Finding these few again is cheaper
    // than recording them all in `relax`.
    int source(int s, const Tree<T>& tree, int earlier, int j) {
        const Shortlists<Cell>& lists = matrix_.lists(opposite(s));
        if (lists.built() && view_.state.penalty == 0) return listed_source(s, tree, earlier, j);
        for (int k = earlier - 1; k >= 0; --k) {
            if (is_tight(s, tree[k].line, j)) return k;
        }
        throw std::logic_error("the augmenting path is broken");
    }

    // For each column, its least cost.
    const Cell* column_lows() {
        matrix_.column_lows(gathered_);
        work_ += int64_t(width_[ROW]) * width_[COL];
        return gathered_;
    }

    // The lines opposite a tree, by their distance from its root: an array that vectors pass over.
    class Frontier {
    public:
        Frontier(DenseGraph& graph, int side, bool covered)
            : graph_(graph),
              side_(side),
              lanes_(graph.view_.lanes),
              duals_(graph.view_.dual[side_]),
              prices_(graph.show(opposite(side_), covered)),
              distance_(graph.distance_),
              lows_(graph.lows_),
              width_(graph.width_[side_]),
              listed_(graph.matrix_.lists(side_).built()),
              rebates_(graph.view_.state.penalty > 0),
              top_(highest_price(covered)),
              soonest_(lanes_.far) {
            std::fill_n(distance_, width_, lanes_.far);
            std::fill_n(lows_, Pass::low_count(width_), lanes_.far);
        }

        ~Frontier() { graph_.usage_.swept[side_] += swept_; }

        // Line i will soon be scanned.
        void expect(int i) const {
            if (listed_) graph_.matrix_.lists(side_).prefetch(i);
        }

        // Scans the next few lines of the tree, and returns the least distance of a line outside it.
        // Past `enough` it may be too high.
        T scan(Tree<T>& tree, const T& enough) {
            // Half of all lines are tied with others, and several rows cost little more than one.
            const int count = std::min(tree.waiting(), most_at_once);
            const Branch<T>* const branches = tree.begin() + tree.scanned;
            tree.scanned += count;
            for (int k = 0; rebates_ && k < count; ++k) {
                relax_rebated(branches[k]);
            }
            if (!listed_) return sweep(branches, count);

            Branch<T> whole[most_at_once];
            int whole_count = 0;
            for (int k = 0; k < count; ++k) {
                if (!relax_listed(branches[k])) whole[whole_count++] = branches[k];
            }
            T nearest = whole_count ? sweep(whole, whole_count) : Pass::least(lanes_, lows_, Pass::low_count(width_));
            const T wanted = tree.waiting() ? branches[0].distance : enough;
            while (deferred_count_ && soonest_ <= lesser(nearest, wanted)) {
                nearest = sweep_deferred(lesser(nearest, wanted));
            }
            return nearest;
        }

        // Removes each line at this distance and calls f on it, until f returns false.
        template <class F>
        void take(const T& distance, F&& f) {
            const auto hide = [&](int j) {
                const bool go_on = f(j);
                distance_[j] = lanes_.far;
                prices_[j] = -lanes_.far;
                return go_on;
            };
            if (listed_) return Pass::template each_at<true>(lanes_, distance, distance_, lows_, width_, hide);
            Pass::template each_at<false>(lanes_, distance, distance_, lows_, width_, hide);
        }

    private:
        // Only lists need it. In wide lanes, the cap is near enough and spares a slow pass.
        T highest_price(bool covered) const {
            if (!listed_ || (!fast_lanes && !covered)) return graph_.view_.highest_cap(opposite(side_));
            return Pass::greatest(lanes_, prices_, width_);
        }

        T base_of(const Branch<T>& branch) const { return branch.distance - duals_[branch.line]; }

        void lower(int j, const T& distance) {
            distance_[j] = lesser(distance_[j], distance);
            lows_[Pass::low_of(j)] = lesser(lows_[Pass::low_of(j)], distance);
        }

        void relax_rebated(const Branch<T>& branch) {
            const int i = branch.line;
            const int j = graph_.view_.state.side[side_].answer[i];
            if (j == NONE) return;
            lower(j, graph_.view_.cost(side_, i, j, graph_.matrix_.cell(side_, i, j)) + base_of(branch) - prices_[j]);
        }

        // Returns false if the list is not enough even now.
        bool relax_listed(const Branch<T>& branch) {
            const T base = base_of(branch);
            const T rest = lanes_.of(graph_.matrix_.lists(side_).bound(branch.line)) + base - top_;
            if (rest <= branch.distance) return false;
            graph_.each_listed(side_, branch.line, [&](int j, T cost) { lower(j, cost + base - prices_[j]); });
            if (rest < lanes_.horizon) {
                graph_.deferred_[deferred_count_++] = {rest, base, branch.line};
                soonest_ = lesser(soonest_, rest);
            }
            return true;
        }

        template <int Lines>
        T sweep(const Branch<T>* branches) {
            const Cell* cells[Lines];
            T bases[Lines];
            for (int k = 0; k < Lines; ++k) {
                bases[k] = base_of(branches[k]);
                cells[k] = graph_.matrix_.line(side_, branches[k].line, graph_.gathered_ + size_t(k) * width_);
            }
            swept_ += Lines;
            return Pass::template relax<Lines>(lanes_, cells, bases, prices_, distance_, lows_, width_);
        }

        T sweep(const Branch<T>* branches, int count) {
            if (count == 1) return sweep<1>(branches);
            if (count == 2) return sweep<2>(branches);
            if (count == 3) return sweep<3>(branches);
            return sweep<4>(branches);
        }

        // Sweeps each deferred line whose other pairs could lie within `reach`. There is at least one.
        T sweep_deferred(T reach) {
            Deferred* const deferred = graph_.deferred_;
            T nearest = lanes_.far;
            soonest_ = lanes_.far;
            for (int k = deferred_count_ - 1; k >= 0; --k) {
                if (reach < deferred[k].distance) {
                    soonest_ = lesser(soonest_, deferred[k].distance);
                    continue;
                }
                const Cell* cells = graph_.read(side_, deferred[k].line);
                nearest = Pass::template relax<1>(lanes_, &cells, &deferred[k].base, prices_, distance_, lows_, width_);
                reach = lesser(reach, nearest);
                deferred[k] = deferred[--deferred_count_];
            }
            return nearest;
        }

        // Copies, because the compiler must assume that a store to a distance changes any number elsewhere.
        DenseGraph& graph_;
        const int side_;
        const Lanes lanes_;
        const T* const duals_;
        T* const prices_;
        T* const distance_;
        T* const lows_;
        const int width_;
        const bool listed_;
        const bool rebates_;
        const T top_;  // of the prices
        T soonest_;    // of the deferred distances
        int deferred_count_ = 0;
        int swept_ = 0;
    };

private:
    bool is_tight(int s, int i, int j) const { return view_.slack(s, i, j, matrix_.cell(s, i, j)) == T{}; }

    // The same as `source`. The cells of j are scattered, so only those that its list leaves open are read.
    int listed_source(int s, const Tree<T>& tree, int earlier, int j) {
        const T* const duals = view_.dual[s];
        const T own = view_.dual[opposite(s)][j];
        const T unlisted = view_.lanes.of(matrix_.lists(opposite(s)).bound(j)) - own;
        uint64_t maybe_tight = 0;  // by the last six bits of the slot
        each_listed(opposite(s), j, [&](int i, T cost) { maybe_tight |= uint64_t(cost - own == duals[i]) << i % 64; });
        for (int k = earlier - 1; k >= 0; --k) {
            const int i = tree[k].line;
            if ((maybe_tight >> i % 64 & 1 || unlisted <= duals[i]) && is_tight(s, i, j)) return k;
        }
        throw std::logic_error("the augmenting path is broken");
    }

    static T* aligned(T* numbers) {
        if constexpr (std::is_arithmetic_v<T>) numbers += -reinterpret_cast<uintptr_t>(numbers) % 32 / sizeof(T);
        return numbers;
    }

    const Cell* read(int s, int i) {
        ++usage_.swept[s];
        return matrix_.line(s, i, gathered_);
    }

    template <class F>
    void each_listed(int s, int i, F&& f) {
        const auto& list = matrix_.lists(s)[i];
        const int count = list.count;
        const Lanes lanes = view_.lanes;
#pragma GCC unroll 4
        for (int k = 0; k < count; ++k) {
            f(list.other[k], lanes.of(list.cost[k]));
        }
        work_ += count;
        ++usage_.listed;
    }

    T* show(int s, bool covered) {
        const uint8_t* __restrict flags = view_.state.side[s].flags.data();
        const T* __restrict duals = view_.dual[s];
        T* __restrict prices = prices_[covered].values;
        const uint8_t wanted = standing(covered);
        const T hidden = -view_.lanes.far;
        const int count = width_[opposite(s)];
        for (int j = 0; j < count; ++j) {
            const T dual = duals[j];
            prices[j] = (flags[j] & STANDING) == wanted ? dual : hidden;
        }
        return prices;
    }

    const View<Lanes>& view_;
    Matrix<Cell>& matrix_;
    uint64_t& work_;
    const int width_[2];  // of a line
    Usage usage_;
    Prices prices_[2];  // by whether their lines are covered
    T* distance_;
    T* lows_;
    Cell* gathered_;  // room for lines that do not lie together
    Deferred* deferred_;
};

DAP_END_VECTORISED

}  // namespace dap
