// A basis of the network simplex method (Ahuja, Magnanti and Orlin, 1993, chapter 11): a spanning tree of arcs with no
// reduced cost, and the arcs outside it, each of which is empty or full.
//
// The tree is strongly feasible (Cunningham, 1976): every node can send more flow to the root. So pivots never cycle.
//
// Where many lines share a few partners, nearly all nodes are leaves. A lazy node is left out of its parent's children
// while it is a leaf, and its potential is derived when it is read. A pivot then takes time only for the few others.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "core/basics.hpp"

namespace dap {

class Basis {
public:
    static constexpr int32_t unbounded = 1 << 30;

    // An arc outside the tree is listed at its lower node, which is its owner.
    struct Arc {
        int32_t other : 31;
        bool is_permanent : 1;  // The basis only carries this along.
        int32_t room;           // So much more can flow from the owner, or if it is negative, to the owner.
        double cost;            // It is that of a unit from the owner.
    };

    // The first `lazy` nodes are lazy, and the last is the root. A node that is never attached has no finite potential.
    Basis(int lazy, int nodes);

    // Adds a leaf to the first tree, by a permanent arc. So much more can flow `up` to its parent at this cost, and so
    // much `down`.
    void attach(int node, int parent, int32_t up, int32_t down, double cost);

    std::vector<Arc>& arcs(int owner) { return arcs_[owner]; }
    // A lazy node's own entry is out of date.
    double* potentials() { return potentials_.data(); }

    double potential(int node) const { return node < lazy_ ? potential_of_lazy(node) : potentials_[node]; }

    // It is negative if the arc would improve the flow.
    double reduced_cost(double owner_potential, const Arc& arc) const {
        const double forwards = arc.cost + potential(arc.other) - owner_potential;
        return arc.room > 0 ? forwards : -forwards;
    }

    // Brings the owner's arc at this index into the tree. Returns how many nodes it has visited.
    int pivot(int owner, int index);

    // It bounds the size of every potential since the costs were last set, but for lazy leaves'.
    double largest_potential() const { return largest_potential_; }

    // Calls f on the node's parent, and on its children that are not lazy leaves.
    template <class F>
    void each_neighbour(int node, F f) const {
        f(nodes_[node].parent);
        for (int child = nodes_[node].first_child; child != NONE; child = nodes_[child].next) {
            f(child);
        }
    }

    // Calls f on the owner and the other node of every arc, and on how much more can flow from each to the other.
    template <class F>
    void each_arc(F f) const {
        for (int node = 0; node < root(); ++node) {
            const Node& own = nodes_[node];
            if (own.parent > node) f(node, own.parent, own.up, own.down);
            if (own.parent < node && own.parent != NONE) f(own.parent, node, own.down, own.up);
            for (const Arc& arc : arcs_[node]) {
                f(node, static_cast<int>(arc.other), std::max(arc.room, 0), std::max(-arc.room, 0));
            }
        }
    }

    // `cost_of` gets the owner, the other node and the old cost of every arc. The tree and the flow stay.
    void set_costs(const std::function<double(int, int, double)>& cost_of);

private:
    // It holds the arc to its parent too.
    struct Node {
        int32_t first_child = NONE;
        int32_t next = NONE;
        int32_t parent = NONE;
        int32_t depth = 0;
        double cost = 0;
        int32_t up = 0;
        int32_t down = 0;
        int32_t previous = NONE;
        int32_t children : 31;  // It counts the lazy leaves too.
        bool is_permanent : 1;
    };

    int root() const { return static_cast<int>(nodes_.size()) - 1; }
    bool is_listed(int node) const { return node >= lazy_ || nodes_[node].children > 0; }

    // A lazy node's parent has a child, so it is listed.
    double potential_of_lazy(int node) const { return potentials_[nodes_[node].parent] + nodes_[node].cost; }

    void derive(int node);
    void list(int node);
    void unlist(int node);
    void hang(int node, int parent);
    void cut(int node);
    void retire(int node);
    void turn_path(int first, int last, Node entering);
    int derive_below(int top);

    int lazy_;
    std::vector<Node> nodes_;
    std::vector<double> potentials_;
    std::vector<std::vector<Arc>> arcs_;
    std::vector<int32_t> queue_;
    double largest_potential_ = 0;
};

}  // namespace dap
