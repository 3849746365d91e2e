// The dynamic Hungarian method of Amalia, Saikhu and Soelaiman (2021). It restores the rules in state.hpp:
//
//  1. `reprice`  Each changed line gets its best feasible dual, and is unmatched if its pair is no longer tight.
//  2. `search`   From each free line an alternating tree grows over the least slacks, until it finds a free line.
//  3. `raise`    The tree's duals move by the slack that it has crossed, which makes that path tight.
//  4. `augment`  The pairs along the path are exchanged.
//
// The Graph reads the costs, dense or sparse. A step that would take a dual past the lanes' limit
// changes nothing, so the caller can make room and call `run` again.
#pragma once

#include "tree.hpp"
#include "core/progress.hpp"
#include "core/simd.hpp"
#include "core/view.hpp"

namespace dap {

DAP_BEGIN_VECTORISED

template <class Lanes, class Graph>
class Hungarian {
    using T = typename Lanes::T;

public:
    Hungarian(const View<Lanes>& view, Graph& graph, Effort& effort)
        : view_(view), state_(view.state), lanes_(view.lanes), graph_(graph), effort_(effort) {
        static thread_local Scratch shared[2];
        for (int s : {ROW, COL}) {
            const size_t count = state_.side[s].slots();
            if (shared[s].branches.size() < count) {
                shared[s].branches.resize(count);
                shared[s].branch_of.resize(count);
            }
            trees_[s].branches = shared[s].branches.data();
            branch_of_[s] = shared[s].branch_of.data();
        }
    }

    Progress run() {
        if (!fits(lanes_, view_.penalty)) return Progress::OUT_OF_RANGE;
        if constexpr (Graph::reduces_columns) {
            if (wholly_stale_square()) reduce_columns();
        }
        // The side repriced last takes the cover. That should be the short one, which can be
        // matched in full; in a square, the rows, which are the faster to read.
        const int shorter = state_.shorter_side();
        for (int s : {opposite(shorter), shorter}) {
            if (!reprice(s)) return Progress::OUT_OF_RANGE;
        }
        if (kept_ < effort_.least_kept) return Progress::MISLED;
        window_start_ = effort_.scans;

        for (int s : {shorter, opposite(shorter)}) {
            const SlotSet& pending = state_.side[s].pending;
            for (int i = pending.first(); i != NONE; i = pending.after(i)) {
                if (effort_.give_up_at && crawling(pending.size())) return Progress::CRAWLING;
                if (effort_.steps_left < 0) return Progress::SPENT;
                const int64_t scans = effort_.scans;
                if (!place(s, i)) return Progress::OUT_OF_RANGE;
                effort_.steps_left -= effort_.steps_a_scan * static_cast<double>(effort_.scans - scans);
            }
        }
        return Progress::OPTIMAL;
    }

private:
    enum Outcome { PLACED, PAUSED, NO_PATH, OVERFLOWED };
    static constexpr int unlimited = INT32_MAX;

    // Shared by all solvers of a thread, so that a small problem stays small.
    struct Scratch {
        std::vector<Branch<T>> branches;
        std::vector<uint32_t> branch_of;
    };

    // The branch whose dual would be the first to reach its cap, and at what length of path.
    struct Quitter {
        T distance;
        int branch = NONE;
    };

    // Step 1.
    bool reprice(int s) {
        const Side& own = state_.side[s];
        if (own.stale.size()) graph_.survey(s);
        for (int i = own.stale.first(); i != NONE; i = own.stale.after(i)) {
            T dual = graph_.ceiling(s, i, false);
            const bool covered = state_.has_threshold ? s == ROW : dual < lanes_.horizon;
            if (!covered) dual = graph_.ceiling(s, i, true);
            if (!covered || state_.has_threshold) dual = lesser(dual, view_.cap(s, i));
            if (!view_.can_price(s, i, dual)) return false;
            ++effort_.scans;
            view_.set_dual(s, i, dual);

            const int mate = own.mate[i];
            state_.set_standing(s, i, standing(covered) | (mate == NONE ? PENDING : 0));
            if (mate == NONE) continue;
            if (state_.side[opposite(s)].priced(mate) && view_.tight(s, i, mate)) {
                ++kept_;
            } else {
                state_.unmatch(s, i);
            }
        }
        return true;
    }

    // Matches a free line or brings it to its cap.
    //
    // With few free lines in a large problem, a search would cover much of it. So it takes turns with
    // one from a free line of the other side, each turn longer, and the two trees soon meet.
    bool place(int s, int i) {
        const auto placed = [&] { return state_.side[s].mate[i] != NONE || view_.at_cap(s, i); };
        const Turns turns = graph_.turns();
        int64_t turn = turns.first;
        int partner = turns.partner_first && !placed() ? partner_for(s, i) : NONE;  // whose turn it is, if not i's
        paused_ = NONE;
        while (!placed()) {
            const int side = partner == NONE ? s : opposite(s);
            const int root = partner == NONE ? i : partner;
            const int next = partner == NONE && turn < state_.side[s].size() ? partner_for(s, i) : NONE;
            const int most_scans = partner == NONE && next == NONE ? unlimited : int(turn);
            const Outcome outcome = grow_from(side, root, most_scans);
            graph_.between_searches();
            if (outcome == OVERFLOWED) return false;
            if (outcome == NO_PATH && !move_cover(side)) return false;
            paused_ = outcome == PAUSED ? side : NONE;
            partner = outcome == PAUSED ? next : NONE;
            if (outcome == PAUSED) turn *= turns.growth;
        }
        state_.unmark(s, i, PENDING);
        return true;
    }

    // A free line of the other side that a search from i could end on, and that has room to search itself.
    int partner_for(int s, int i) {
        const Side& others = state_.side[opposite(s)];
        const int64_t ends = others.pending.size();
        if (ends * ends * tuning.two_ended_from > others.size()) return NONE;
        for (int j = others.pending.first(); j != NONE; j = others.pending.after(j)) {
            if (!view_.one_end_covered(s, i, j) || view_.at_cap(opposite(s), j)) continue;
            return graph_.suits_both_ends(s == ROW ? i : j) ? j : NONE;
        }
        return NONE;
    }

    Outcome grow_from(int s, int root, int most_scans) {
        if constexpr (Graph::packs_keys) {
            if (paused_ == NONE && most_scans == unlimited) {
                Tree<T> tree{trees_[s].branches};
                const auto end = graph_.apart([&] { return graph_.search_packed(s, root, tree); });
                trees_[s] = tree;
                effort_.scans += tree.scanned;
                if (end.line != NONE) return finish_at(s, end.distance, end.line);
            }
        }
        // With a paused tree to meet, the search could end elsewhere, and no shortcut may change an answer.
        const int end = paused_ == NONE ? graph_.free_and_tight(s, root) : NONE;
        if (end == NONE) return graph_.apart([&] { return search(s, root, most_scans); });
        ++effort_.scans;
        state_.match(s, root, end);
        state_.unmark(s, root, PENDING);
        state_.unmark(opposite(s), end, PENDING);
        return PLACED;
    }

    // Step 2: Dijkstra's search over the slacks. It ends on a free line of the other side, on the paused
    // tree of one, or where a line reaches its cap and gives up its mate. Lines at one distance join
    // together, so that a free one among them ends the search at once.
    Outcome search(int s, int root, int most_scans) {
        const int32_t* const mates = state_.side[opposite(s)].mate.data();
        const bool capped = state_.capped(s, root);
        const bool may_meet = paused_ == opposite(s);
        typename Graph::Frontier frontier(graph_, s, !state_.side[s].covered(root));
        const T* const duals = view_.dual[s];
        Tree<T> tree{trees_[s].branches};
        Quitter quitter{lanes_.far};
        T reached{};
        int end = NONE;

        const auto join = [&](int line, int via) {
            if (capped) quitter = sooner(quitter, {reached + view_.cap(s, line) - duals[line], tree.size});
            frontier.expect(line);
            tree.add(line, via, reached);
        };
        const auto arrive = [&](int j) {
            if (mates[j] == NONE || (may_meet && in_paused_tree(j))) {
                end = j;
                return false;
            }
            join(mates[j], j);
            return true;
        };
        const auto quits = [&] { return capped && quitter.distance <= reached; };

        join(root, NONE);
        while (end == NONE && tree.scanned < most_scans) {
            const T nearest = frontier.scan(tree, quitter.distance);
            if (nearest < reached) throw std::logic_error("the duals are not feasible");
            if (!tree.waiting()) reached = nearest;
            if (quits() || lanes_.limit < reached) break;
            if (reached == nearest) frontier.take(reached, arrive);
        }
        trees_[s] = tree;
        effort_.scans += tree.scanned;

        if (end != NONE) return finish_at(s, reached, end);
        if (quits()) return finish_by_quitting(s, quitter);
        if (lanes_.horizon <= reached) return NO_PATH;
        return pause(s, reached);
    }

    static Quitter sooner(const Quitter& first, const Quitter& second) {
        return second.distance < first.distance ? second : first;
    }

    Outcome finish_at(int s, const T& length, int end) {
        if (!raise(s, length)) return OVERFLOWED;
        const int other = opposite(s);
        if (state_.side[other].mate[end] != NONE) release(other, branch_of_[other][end]);
        state_.unmark(other, end, PENDING);
        augment(s, end, trees_[s].scanned);
        return PLACED;
    }

    Outcome finish_by_quitting(int s, const Quitter& quitter) {
        if (!raise(s, quitter.distance)) return OVERFLOWED;
        release(s, quitter.branch);
        return PLACED;
    }

    // Once raised, the tree is tight, so any of its lines is as good an end as its root.
    Outcome pause(int s, const T& length) {
        if (!raise(s, length)) return OVERFLOWED;
        for (int k = 0; k < trees_[s].size; ++k) {
            branch_of_[s][trees_[s][k].line] = k;
        }
        return PAUSED;
    }

    // `branch_of_` is never cleared: an entry counts only if the tree agrees.
    bool in_paused_tree(int line) const {
        const Tree<T>& tree = trees_[paused_];
        const uint32_t k = branch_of_[paused_][line];
        return k < uint32_t(tree.size) && tree[k].line == line;
    }

    // Step 3.
    bool raise(int s, const T& length) {
        if (lanes_.limit < length) return false;
        Tree<T> nearer = trees_[s];
        nearer.size = std::max(nearer.scanned, 1);  // the rest joined at that very length
        return shift_duals(s, nearer, [&](const Branch<T>& branch) { return length - branch.distance; });
    }

    // Raises each line of the tree by `rise`, and lowers its mate by as much.
    template <class Rise>
    bool shift_duals(int s, const Tree<T> tree, Rise rise) {
        T* const own = view_.dual[s];
        T* const mates = view_.dual[opposite(s)];
        for (const Branch<T>& branch : view_.watched() ? tree : Tree<T>{}) {
            view_.touch_dual(s, branch.line);
            if (branch.via != NONE) view_.touch_dual(opposite(s), branch.via);
        }
        // Moved first and checked afterwards, since they nearly always fit.
        const auto move = [&](auto by) {
            T low = own[tree[0].line] = own[tree[0].line] + by(tree[0]);
            T high = low;
            for (int k = 1; k < tree.size; ++k) {
                const Branch<T> branch = tree[k];
                const T up = own[branch.line] = own[branch.line] + by(branch);
                const T down = mates[branch.via] = mates[branch.via] - by(branch);
                low = lesser(low, lesser(up, down));
                high = greater(high, greater(up, down));
            }
            return fits(lanes_, low) && fits(lanes_, high);
        };
        if (move(rise)) return true;
        move([&](const Branch<T>& branch) { return -rise(branch); });
        return false;
    }

    // Step 4. Matches `end` to the line that led to it, that line's old mate likewise, and so on to the root.
    void augment(int s, int end, int earlier) {
        const Tree<T>& tree = trees_[s];
        while (end != NONE) {
            const Branch<T>& branch = tree[graph_.source(s, tree, earlier, end)];
            state_.match(s, branch.line, end);
            end = branch.via;
            earlier = branch.earlier;
        }
        state_.unmark(s, tree[0].line, PENDING);
    }

    // Leaves a line of the tree free in the root's stead.
    void release(int s, int k) {
        const Branch<T>& branch = trees_[s][k];
        state_.link(&Side::mate, s, branch.line, NONE);
        if (s == ROW) state_.mark(ROW, branch.line, REVIEW);
        augment(s, branch.via, branch.earlier);
    }

    // The tree has one line more than it has neighbours, so its neighbours take the cover.
    // Its duals shift as one, to the highest that the caps and the newly priced pairs allow.
    bool move_cover(int s) {
        graph_.survey(s);
        T shift = lanes_.far;
        for (const Branch<T>& branch : trees_[s]) {
            const T highest = lesser(graph_.ceiling(s, branch.line, true), view_.cap(s, branch.line));
            shift = lesser<T>(shift, highest - view_.dual[s][branch.line]);
        }
        const bool in_reach = -lanes_.limit - lanes_.limit <= shift && shift <= lanes_.limit + lanes_.limit;
        if (!in_reach || !shift_duals(s, trees_[s], [&](const Branch<T>&) { return shift; })) return false;
        for (const Branch<T>& branch : trees_[s]) {
            state_.unmark(s, branch.line, COVERED);
            if (branch.via != NONE) state_.mark(opposite(s), branch.via, COVERED);
        }
        return true;
    }

    // Call it before each search. It looks back on the last few, whose like are still to come.
    bool crawling(int64_t searches_left) {
        if (window_searches_++ < tuning.crawl_window) return false;
        const int64_t each = (effort_.scans - window_start_) / tuning.crawl_window;
        window_start_ = effort_.scans;
        window_searches_ = 1;
        const bool long_and_many = each >= tuning.crawl_scans && searches_left >= tuning.crawl_window;
        return long_and_many && each * searches_left > effort_.give_up_at * state_.lines();
    }

    bool wholly_stale_square() const {
        const Side& rows = state_.side[ROW];
        const Side& cols = state_.side[COL];
        if (state_.has_threshold || state_.priority_size > 0) return false;
        if (rows.size() != cols.size() || !rows.stale.size() || !cols.stale.size()) return false;
        for (const Side* side : {&cols, &rows}) {
            for (int i = 0; i < side->slots(); ++i) {
                if (side->priced(i)) return false;
            }
        }
        return true;
    }

    // Jonker and Volgenant's start: pricing each column by its best cell saves a third of a first solve.
    // It is for squares only, since a column that stays unmatched must climb back to its cap.
    void reduce_columns() {
        const SlotSet& stale = state_.side[COL].stale;
        if (is_mostly_filler(ROW, state_.side[ROW].stale.first())) return;
        const auto* const cells = graph_.column_lows();
        const auto low = [&](int j) { return lanes_.of(cells[j]); };
        int dearest = NONE;
        for (int j = stale.first(); j != NONE; j = stale.after(j)) {
            if (fits(lanes_, low(j)) && (dearest == NONE || cells[dearest] < cells[j])) dearest = j;
        }
        if (dearest == NONE || is_mostly_filler(COL, dearest)) return;
        for (int j = stale.first(); j != NONE; j = stale.after(j)) {
            const T dual = fits(lanes_, low(j)) ? greater<T>(low(j) - low(dearest), -lanes_.limit) : T{};
            state_.unmatch(COL, j);
            view_.set_dual(COL, j, dual);
            state_.set_standing(COL, j, LIVE | PENDING);
        }
    }

    // One high cost that stands for "far". A column of it, reduced to nothing, would be every row's first choice.
    DAP_NOINLINE bool is_mostly_filler(int s, int i) const {
        double highest = -forbidden<double>;
        int sharing = 0;
        int pairs = 0;
        view_.storage.each_pair(s, i, [&](int, double cost) {
            sharing = cost > highest ? 1 : sharing + (cost == highest);
            highest = std::max(highest, cost);
            ++pairs;
        });
        return 2 * sharing > pairs;
    }

    const View<Lanes>& view_;
    State& state_;
    const Lanes& lanes_;
    Graph& graph_;
    Effort& effort_;
    Tree<T> trees_[2];          // the latest on each side
    uint32_t* branch_of_[2];    // by line, its place in the paused tree
    int paused_ = NONE;         // the side whose tree waits to be met
    int64_t window_start_ = 0;  // scans
    int window_searches_ = 0;
    int kept_ = 0;  // repriced lines whose pair stayed tight
};

DAP_END_VECTORISED

// It is defined apart, as it takes long to compile.
Progress search_sparse(State& state, Storage& storage, Effort& effort);

}  // namespace dap
