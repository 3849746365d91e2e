// What the search asks of sparse storage. Nothing here takes time for lines that it does not reach.
#pragma once

#include "tree.hpp"
#include "core/view.hpp"

namespace dap {

template <class Lanes>
class SparseGraph {
    using T = typename Lanes::T;

    struct Label {
        T distance;
        int source;  // the branch that gave it
    };
    struct Candidate {
        T distance;
        int line;
        // The heap's order. It is total, so every standard library pops alike.
        bool operator<(const Candidate& other) const {
            return other.distance < distance || (other.distance == distance && other.line < line);
        }
    };
    // Shared by all solvers of a thread. Only the labels in `reached` are below `far`.
    struct Scratch {
        std::vector<Label> labels;
        std::vector<int32_t> reached;
        std::vector<Candidate> heap;
        std::vector<Candidate> near;
    };

public:
    static constexpr bool reduces_columns = false;
    static constexpr bool packs_keys = false;

    SparseGraph(const View<Lanes>& view, const Adjacency& pairs, uint64_t& work)
        : view_(view), pairs_(pairs), work_(work) {
        static thread_local Scratch shared[2];
        scratch_ = shared;
        for (int s : {ROW, COL}) {
            std::vector<Label>& labels = scratch_[s].labels;
            const size_t count = pairs.slots(opposite(s));
            if (labels.size() < count) labels.resize(count, {view.lanes.far, NONE});
        }
    }

    void survey(int) {}
    void between_searches() {}
    Turns turns() const { return {tuning.first_turn, 2, false}; }  // most searches end nearby

    template <class F>
    auto apart(F&& f) const {
        return f();
    }

    // The highest dual that line i can have against the covered, or the uncovered, lines opposite.
    T ceiling(int s, int i, bool covered) const {
        const uint8_t* const flags = view_.state.side[opposite(s)].flags.data();
        const T* const prices = view_.dual[opposite(s)];
        T lowest = view_.lanes.far;
        for (const Link& link : pairs_.line(s, i)) {
            const T slack = view_.cost(s, i, link.other, link.cost) - prices[link.other];
            lowest = (flags[link.other] & STANDING) == standing(covered) && slack < lowest ? slack : lowest;
        }
        work_ += pairs_.degree(s, i);
        return lowest;
    }

    int free_and_tight(int, int) const { return NONE; }  // the search is as quick
    bool suits_both_ends(int) const { return true; }
    int source(int s, const Tree<T>&, int, int j) const { return scratch_[s].labels[j].source; }

    // The lines opposite a tree, by their distance from its root: a binary heap.
    class Frontier {
    public:
        Frontier(SparseGraph& graph, int side, bool covered)
            : graph_(graph),
              side_(side),
              scratch_(graph.scratch_[side]),
              wanted_(standing(covered)),
              bound_(graph.view_.lanes.far) {
            for (int j : scratch_.reached) {
                scratch_.labels[j].distance = bound_;
            }
            scratch_.reached.clear();
            scratch_.heap.clear();
        }

        void expect(int i) const { graph_.pairs_.line(side_, i).prefetch(); }

        // Scans the next line of the tree, and returns the least distance of a line outside it.
        T scan(Tree<T>& tree, const T&) {
            const View<Lanes>& view = graph_.view_;
            const int s = side_;
            const Side& others = view.state.side[opposite(s)];
            const T* const prices = view.dual[opposite(s)];
            const int source = tree.scanned++;
            const int i = tree[source].line;
            const T base = tree[source].distance - view.dual[s][i];
            // Few pairs lead anywhere within the bound. They are picked out first with no branch,
            // so that the cache misses of all the prices overlap.
            const Links& links = graph_.pairs_.line(s, i);
            if (scratch_.near.size() <= size_t(links.size())) scratch_.near.resize(links.size() + 1);
            Candidate* const near = scratch_.near.data();
            Label* const labels = scratch_.labels.data();
            const int incumbent = view.state.side[s].answer[i];
            int count = 0;
            for (const Link& link : links) {
                const int j = link.other;
                const T plain = view.lanes.of(link.cost);
                const T distance = (j == incumbent ? plain - view.penalty : plain) + base - prices[j];
                near[count] = {distance, j};
                count += distance < bound_;
            }
            // A free line lowers the bound, and so spares the heap most of the others.
            for (int k = 0; k < count; ++k) {
                const auto [distance, j] = near[k];
                const bool is_end = others.mate[j] == NONE && (others.flags[j] & STANDING) == wanted_;
                if (is_end && distance < bound_) {
                    bound_ = distance;
                    label(j, distance, source);
                }
            }
            for (int k = 0; k < count; ++k) {
                const auto [distance, j] = near[k];
                if (!(distance < bound_) || !(distance < labels[j].distance)) continue;
                if ((others.flags[j] & STANDING) != wanted_) continue;
                __builtin_prefetch(&graph_.pairs_.line(s, others.mate[j]));
                label(j, distance, source);
            }
            graph_.work_ += 1 + graph_.pairs_.degree(s, i);
            return nearest();
        }

        // Removes each line at this distance and calls f on it, until f returns false.
        template <class F>
        void take(const T& distance, F&& f) {
            while (nearest() == distance) {
                const int j = scratch_.heap.front().line;
                pop();
                if (!f(j)) return;
            }
        }

    private:
        void label(int j, const T& distance, int source) {
            Label& label = scratch_.labels[j];
            if (label.distance == graph_.view_.lanes.far) scratch_.reached.push_back(j);
            label = {distance, source};
            scratch_.heap.push_back({distance, j});
            std::push_heap(scratch_.heap.begin(), scratch_.heap.end());
        }

        void pop() {
            std::pop_heap(scratch_.heap.begin(), scratch_.heap.end());
            scratch_.heap.pop_back();
        }

        // A line that came nearer left its old candidate behind.
        T nearest() {
            while (!scratch_.heap.empty()) {
                const Candidate& top = scratch_.heap.front();
                if (top.distance == scratch_.labels[top.line].distance) return top.distance;
                pop();
            }
            return graph_.view_.lanes.far;
        }

        SparseGraph& graph_;
        const int side_;
        Scratch& scratch_;
        const uint8_t wanted_;
        T bound_;  // the distance of the nearest free line so far; the search gets no further
    };

private:
    const View<Lanes>& view_;
    const Adjacency& pairs_;
    uint64_t& work_;
    Scratch* scratch_;  // by the side of the tree
};

}  // namespace dap
