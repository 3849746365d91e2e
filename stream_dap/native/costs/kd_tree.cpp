// The tree is kept in shape as a scapegoat tree is (Galperin and Rivest, 1993): a lopsided branch is built anew.
#include "kd_tree.hpp"

namespace dap {
namespace {

// Returns the index of an element that nobody uses, with its default value.
template <class T>
int allocate(std::vector<T>& pool, std::vector<int32_t>& spare) {
    if (spare.empty()) {
        pool.emplace_back();
        return static_cast<int>(pool.size()) - 1;
    }
    const int index = spare.back();
    spare.pop_back();
    pool[index] = T{};
    return index;
}

}  // namespace

KdTree::Entry& KdTree::entry(int line) {
    if (entries_.size() <= static_cast<size_t>(line)) entries_.resize(line + 1);
    return entries_[line];
}

void KdTree::put(int line, const Point& point, TagBits tags) {
    Entry& own = entry(line);
    own.point = point;
    own.tags = tags;
    own.is_placed = true;
    note_move(line);
}

void KdTree::erase(int line) {
    entry(line).is_placed = false;
    note_move(line);
}

void KdTree::expect(const Searchers& searchers) {
    searchers_ = searchers;
    needs_building_ = true;
}

void KdTree::put_terms(int line, const Terms& terms) {
    if (terms_.size() <= static_cast<size_t>(line)) terms_.resize(line + 1);
    const Terms old = std::exchange(terms_[line], terms);
    if (old.factor != terms.factor) return note_move(line);
    if (!(old == terms)) set_quote(line, {entries_[line].status, entries_[line].price});
}

void KdTree::note_move(int line) {
    if (!std::exchange(entries_[line].has_moved, true)) moved_.push_back(line);
}

void KdTree::set_quote(int line, Quote quote) {
    Entry& own = entry(line);
    own.status = quote.status;
    own.price = quote.price;
    if (own.node == NONE || own.has_moved || needs_building_) return;
    write(own.node, own.place, line);
    mark_old(own.node, false);
}

void KdTree::write(int node, int place, int line) {
    Entry& own = entries_[line];
    Leaf& leaf = leaves_[nodes_[node].leaf];
    own.node = node;
    own.place = static_cast<uint8_t>(place);
    for (int axis = 0; axis < 3; ++axis) {
        leaf.axes[axis][place] = own.point[axis];
    }
    leaf.prices[place] = own.price;
    leaf.tags[place] = own.tags;
    leaf.lines[place] = line;
    for (uint32_t& members : leaf.members) {
        members &= ~(1U << place);
    }
    leaf.members[own.status] |= 1U << place;
    if (!searchers_) return;
    TimeLeaf& times = time_leaves_[nodes_[node].leaf];
    const Terms& terms = terms_[line];
    times.factors[place] = terms.factor;
    times.inverse_factors[place] = terms.factor > 0 ? 1 / terms.factor : 0;
    times.offsets[0][place] = terms.offsets[0];
    times.offsets[1][place] = terms.offsets[1];
}

void KdTree::mark_old(int node, bool has_moved) {
    for (; node != NONE && (has_moved || !nodes_[node].has_old_prices); node = nodes_[node].parent) {
        nodes_[node].has_old_prices = true;
        nodes_[node].has_old_places |= has_moved;
    }
}

// All moved lines leave before any comes back, so that a branch is never built from places that are out of date.
void KdTree::place_moved() {
    const std::vector<int32_t> moved = std::exchange(moved_, {});
    for (const int line : moved) {
        entries_[line].has_moved = false;
    }
    if (std::exchange(needs_building_, false) || root_ == NONE ||
        3 * moved.size() > static_cast<size_t>(nodes_[root_].count)) {
        build_all();
        return;
    }
    for (const int line : moved) {
        if (entries_[line].node != NONE) remove(line);
    }
    for (const int line : moved) {
        if (entries_[line].is_placed) insert(line);
    }
    // Lines that leave make no branch lopsided at once, but they leave empty leaves behind.
    const size_t used_leaves = leaves_.size() - spare_leaves_.size();
    if (used_leaves > 4 + static_cast<size_t>(nodes_[root_].count) / (leaf_size / 8)) build_all();
}

void KdTree::build_all() {
    std::vector<Item> items;
    items.reserve(entries_.size());
    for (size_t line = 0; line < entries_.size(); ++line) {
        entries_[line].node = NONE;
        if (entries_[line].is_placed) items.push_back(item_of(static_cast<int>(line)));
    }
    nodes_.clear();
    leaves_.clear();
    spare_nodes_.clear();
    spare_leaves_.clear();
    root_ = new_node(NONE);
    build(root_, items.data(), items.data() + items.size());
}

void KdTree::remove(int line) {
    const int node = std::exchange(entries_[line].node, NONE);
    Leaf& leaf = leaves_[nodes_[node].leaf];
    const int last = nodes_[node].count - 1;
    if (leaf.lines[last] != line) write(node, entries_[line].place, leaf.lines[last]);
    for (uint32_t& members : leaf.members) {
        members &= ~(1U << last);
    }
    for (int above = node; above != NONE; above = nodes_[above].parent) {
        --nodes_[above].count;
    }
    mark_old(node, true);
}

bool KdTree::goes_left(int node, const Item& item) const {
    const Node& branch = nodes_[node];
    const std::optional<double> factor = searchers_ ? time_nodes_[node].split : std::nullopt;
    if (factor && *factor != item.factor) return item.factor < *factor;
    if (item.point[branch.axis] != branch.split) return item.point[branch.axis] < branch.split;
    return nodes_[branch.children[0]].count < nodes_[branch.children[1]].count;
}

void KdTree::insert(int line) {
    const Item item = item_of(line);
    int node = root_;
    while (nodes_[node].leaf == NONE) {
        ++nodes_[node].count;
        node = nodes_[node].children[goes_left(node, item) ? 0 : 1];
    }
    mark_old(node, true);
    if (nodes_[node].count < leaf_size) {
        write(node, nodes_[node].count++, line);
    } else {
        rebalance(node, line);
    }
}

// Only a full leaf can make the tree deeper, so only then is the highest lopsided branch above it looked for.
void KdTree::rebalance(int leaf_node, int new_line) {
    int highest = leaf_node;
    for (int node = leaf_node; nodes_[node].parent != NONE; node = nodes_[node].parent) {
        const int parent = nodes_[node].parent;
        if (4 * int64_t{nodes_[node].count} > 3 * int64_t{nodes_[parent].count}) highest = parent;
    }
    std::vector<Item> items{item_of(new_line)};
    take_apart(highest, items);
    build(highest, items.data(), items.data() + items.size());
}

// It collects the lines below a node, and gives back all that was below it.
void KdTree::take_apart(int node, std::vector<Item>& items) {
    Node& own = nodes_[node];
    if (own.leaf == NONE) {
        for (const int child : own.children) {
            take_apart(child, items);
            spare_nodes_.push_back(child);
        }
        return;
    }
    for (int place = 0; place < own.count; ++place) {
        items.push_back(item_of(leaves_[own.leaf].lines[place]));
    }
    spare_leaves_.push_back(std::exchange(own.leaf, NONE));
}

int KdTree::new_node(int parent) {
    const int node = allocate(nodes_, spare_nodes_);
    nodes_[node].parent = parent;
    if (searchers_) time_nodes_.resize(nodes_.size());
    return node;
}

void KdTree::build(int node, Item* first, Item* past) {
    const int count = static_cast<int>(past - first);
    nodes_[node].count = count;
    if (count <= leaf_size * 7 / 8) {
        nodes_[node].leaf = allocate(leaves_, spare_leaves_);
        if (searchers_) time_leaves_.resize(leaves_.size());
        for (int place = 0; place < count; ++place) {
            write(node, place, first[place].line);
        }
        return;
    }
    const std::pair<int, bool> widest = widest_axis(first, past);
    const int axis = widest.first;
    Item* const middle = first + count / 2;
    const auto by_place = [=](const Item& a, const Item& b) { return a.point[axis] < b.point[axis]; };
    const auto by_factor = [=](const Item& a, const Item& b) {
        return a.factor != b.factor ? a.factor < b.factor : by_place(a, b);
    };
    widest.second ? std::nth_element(first, middle, past, by_factor) : std::nth_element(first, middle, past, by_place);
    if (searchers_) time_nodes_[node].split = widest.second ? std::optional(middle->factor) : std::nullopt;
    const std::array<int32_t, 2> children{new_node(node), new_node(node)};
    nodes_[node].axis = static_cast<uint8_t>(axis);
    nodes_[node].split = middle->point[axis];
    nodes_[node].children = children;
    build(children[0], first, middle);
    build(children[1], middle, past);
}

// It also returns whether the factors differ more than that. A sample tells both well enough.
std::pair<int, bool> KdTree::widest_axis(const Item* first, const Item* past) const {
    const ptrdiff_t stride = (past - first) / 32 + 1;
    Point low = first->point;
    Point high = low;
    double least_factor = first->factor;
    double most_factor = least_factor;
    for (ptrdiff_t at = stride; at < past - first; at += stride) {
        least_factor = std::min(least_factor, first[at].factor);
        most_factor = std::max(most_factor, first[at].factor);
        for (int axis = 0; axis < 3; ++axis) {
            low[axis] = std::min(low[axis], first[at].point[axis]);
            high[axis] = std::max(high[axis], first[at].point[axis]);
        }
    }
    const Point spread{high[0] - low[0], high[1] - low[1], high[2] - low[2]};
    const auto axis = static_cast<int>(std::max_element(spread.begin(), spread.end()) - spread.begin());
    return {axis, searchers_ && (most_factor - least_factor) * searchers_->elevation > spread[axis]};
}

void KdTree::refit(int node) {
    Node& own = nodes_[node];
    if (own.leaf != NONE) {
        refit_leaf(own);
    } else {
        for (const int child : own.children) {
            if (nodes_[child].has_old_prices) refit(child);
        }
        const Node& left = nodes_[own.children[0]];
        const Node& right = nodes_[own.children[1]];
        for (int status = 0; status < status_count; ++status) {
            own.tops[status] = std::max(left.tops[status], right.tops[status]);
        }
        for (int axis = 0; axis < 3; ++axis) {
            own.low[axis] = std::min(left.low[axis], right.low[axis]);
            own.high[axis] = std::max(left.high[axis], right.high[axis]);
        }
        own.tags = left.tags | right.tags;
    }
    if (searchers_) refit_times(node);
    own.has_old_prices = false;
    own.has_old_places = false;
}

void KdTree::refit_times(int node) {
    const Node& own = nodes_[node];
    TimeNode& times = time_nodes_[node];
    if (own.leaf == NONE) {
        const TimeNode& left = time_nodes_[own.children[0]];
        const TimeNode& right = time_nodes_[own.children[1]];
        for (int status = 0; status < status_count; ++status) {
            for (const int sum : {0, 1}) {
                times.tops[status][sum] = std::max(left.tops[status][sum], right.tops[status][sum]);
            }
        }
        times.least_factor = std::min(left.least_factor, right.least_factor);
        times.most_factor = std::max(left.most_factor, right.most_factor);
        return;
    }
    const Leaf& leaf = leaves_[own.leaf];
    const TimeLeaf& terms = time_leaves_[own.leaf];
    times.least_factor = -absent;
    times.most_factor = 0;
    for (int status = 0; status < status_count; ++status) {
        std::array<double, 2> tops{absent, absent};
        for (uint32_t members = leaf.members[status]; members != 0; members &= members - 1) {
            const int place = __builtin_ctz(members);
            const double factor = terms.factors[place];
            for (const int sum : {0, 1}) {
                const double cost = terms.offsets[sum][place] + factor * present(searchers_).factor;
                tops[sum] = std::max(tops[sum], raised(leaf.prices[place]) + raised(-cost));
            }
            times.least_factor = std::min(times.least_factor, factor);
            times.most_factor = std::max(times.most_factor, factor);
        }
        times.tops[status] = tops;
    }
}

void KdTree::refit_leaf(Node& node) {
    const Leaf& leaf = leaves_[node.leaf];
    for (int status = 0; status < status_count; ++status) {
        double top = absent;
        for (uint32_t members = leaf.members[status]; members != 0; members &= members - 1) {
            top = std::max(top, leaf.prices[__builtin_ctz(members)]);
        }
        node.tops[status] = top;
    }
    if (!node.has_old_places) return;
    for (int axis = 0; axis < 3; ++axis) {
        double low = -absent;
        double high = absent;
        for (int place = 0; place < node.count; ++place) {
            low = std::min(low, leaf.axes[axis][place]);
            high = std::max(high, leaf.axes[axis][place]);
        }
        node.low[axis] = low;
        node.high[axis] = high;
    }
    node.tags = 0;
    for (int place = 0; place < node.count; ++place) {
        node.tags |= leaf.tags[place];
    }
}

}  // namespace dap
