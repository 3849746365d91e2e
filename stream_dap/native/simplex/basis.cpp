#include "basis.hpp"

#include <cmath>

namespace dap {

// A vector pass may read the potentials past the root's.
Basis::Basis(int lazy, int nodes)
    : lazy_(lazy), nodes_(nodes), potentials_(nodes + padded(1), forbidden<double>), arcs_(nodes), queue_(nodes) {
    potentials_[root()] = 0;
}

void Basis::attach(int node, int parent, int32_t up, int32_t down, double cost) {
    nodes_[node].up = up;
    nodes_[node].down = down;
    nodes_[node].cost = cost;
    nodes_[node].is_permanent = true;
    hang(node, parent);
    derive(node);
}

void Basis::derive(int node) {
    Node& own = nodes_[node];
    potentials_[node] = potentials_[own.parent] + own.cost;
    own.depth = nodes_[own.parent].depth + 1;
}

void Basis::list(int node) {
    Node& own = nodes_[node];
    own.previous = NONE;
    own.next = std::exchange(nodes_[own.parent].first_child, node);
    if (own.next != NONE) nodes_[own.next].previous = node;
}

void Basis::unlist(int node) {
    const Node& own = nodes_[node];
    (own.previous == NONE ? nodes_[own.parent].first_child : nodes_[own.previous].next) = own.next;
    if (own.next != NONE) nodes_[own.next].previous = own.previous;
}

void Basis::hang(int node, int parent) {
    if (!is_listed(parent)) list(parent);
    ++nodes_[parent].children;
    nodes_[node].parent = parent;
    if (is_listed(node)) list(node);
}

void Basis::cut(int node) {
    const int parent = nodes_[node].parent;
    if (is_listed(node)) unlist(node);
    --nodes_[parent].children;
    if (!is_listed(parent)) unlist(parent);
}

// The arc to the node's parent is empty or full, and goes back to its owner's list.
void Basis::retire(int node) {
    const Node& own = nodes_[node];
    const int32_t room = own.up - own.down;
    if (node < own.parent) {
        arcs_[node].push_back({own.parent, own.is_permanent, room, own.cost});
    } else {
        arcs_[own.parent].push_back({node, own.is_permanent, -room, -own.cost});
    }
}

int Basis::pivot(int owner, int index) {
    std::vector<Arc>& listed = arcs_[owner];
    const Arc arc = listed[index];
    const int tail = arc.room > 0 ? owner : arc.other;
    const int head = arc.room > 0 ? arc.other : owner;
    const int32_t room = std::abs(arc.room);
    for (const int end : {tail, head}) {
        if (end < lazy_) derive(end);
    }

    // The cycle runs down from its apex to the tail, and up from the head. Of its narrowest arcs the last one leaves.
    int32_t down = INT32_MAX;
    int32_t up = INT32_MAX;
    int narrowest_down = NONE;
    int narrowest_up = NONE;
    int apex = tail;
    int visits = 1;
    for (int other = head; apex != other; ++visits) {
        if (nodes_[apex].depth >= nodes_[other].depth) {
            if (nodes_[apex].down < down) down = nodes_[narrowest_down = apex].down;
            apex = nodes_[apex].parent;
        } else {
            if (nodes_[other].up <= up) up = nodes_[narrowest_up = other].up;
            other = nodes_[other].parent;
        }
    }
    const int32_t amount = std::min({down, room, up});
    const auto send_up = [&](int node, int32_t flow) {
        for (; node != apex && flow != 0; node = nodes_[node].parent) {
            nodes_[node].up -= flow;
            nodes_[node].down += flow;
        }
    };
    send_up(tail, -amount);
    send_up(head, amount);
    if (up > amount && room == amount) {
        listed[index].room = -arc.room;
        return visits;
    }

    listed[index] = listed.back();
    listed.pop_back();
    const bool is_head_cut_off = up == amount;
    const int last = is_head_cut_off ? narrowest_up : narrowest_down;
    const int first = is_head_cut_off ? head : tail;
    retire(last);

    Node entering{};
    entering.parent = is_head_cut_off ? tail : head;
    entering.up = is_head_cut_off ? amount : room - amount;
    entering.down = room - entering.up;
    entering.cost = first == owner ? arc.cost : -arc.cost;
    entering.is_permanent = arc.is_permanent;
    turn_path(first, last, entering);
    derive(first);
    return visits + derive_below(first);
}

// Each node from `first` up to `last` takes the arc of the one before, and the first takes the entering one.
void Basis::turn_path(int first, int last, Node entering) {
    for (int node = first;;) {
        const Node old = nodes_[node];
        cut(node);
        Node& own = nodes_[node];
        own.up = entering.up;
        own.down = entering.down;
        own.cost = entering.cost;
        own.is_permanent = entering.is_permanent;
        hang(node, entering.parent);
        if (node == last) break;
        entering.parent = std::exchange(node, old.parent);
        entering.up = old.down;
        entering.down = old.up;
        entering.cost = -old.cost;
        entering.is_permanent = old.is_permanent;
    }
}

// Each potential is derived anew, where adding their common change could round.
int Basis::derive_below(int top) {
    int32_t* const queue = queue_.data();
    Node* const nodes = nodes_.data();
    double* const potentials = potentials_.data();
    double largest = largest_potential_;
    int count = 0;
    queue[count++] = top;
    for (int at = 0; at < count; ++at) {
        const double potential = potentials[queue[at]];
        const int32_t depth = nodes[queue[at]].depth + 1;
        largest = std::max(largest, std::abs(potential));
        for (int child = nodes[queue[at]].first_child; child != NONE; child = nodes[child].next) {
            potentials[child] = potential + nodes[child].cost;
            nodes[child].depth = depth;
            queue[count++] = child;
        }
    }
    largest_potential_ = largest;
    return count;
}

void Basis::set_costs(const std::function<double(int, int, double)>& cost_of) {
    for (int node = 0; node < root(); ++node) {
        Node& own = nodes_[node];
        if (own.parent > node) own.cost = cost_of(node, own.parent, own.cost);
        if (own.parent < node && own.parent != NONE) own.cost = -cost_of(own.parent, node, -own.cost);
        for (Arc& arc : arcs_[node]) {
            arc.cost = cost_of(node, arc.other, arc.cost);
        }
    }
    largest_potential_ = 0;
    derive_below(root());
}

}  // namespace dap
