// The points of one side in a k-d tree. Each node bounds the places, the prices and the tags of its lines, so that a
// search goes straight to the pairs of least value, however many others are in reach.
//
// The tree is a cache. Its shape depends on its history, so no answer may depend on the order of a search.
// Changes are only noted, and the next search brings the tree up to date.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "core/simd.hpp"
#include "core/pair_source.hpp"
#include "tags.hpp"
#include "time_cost.hpp"

namespace dap {

struct Probe {
    Point point;
    TagBits tags;
    Statuses statuses;
};

// Under a cost in time, this is what a tree knows of the lines that will search it. It only makes the bounds tighter.
struct Searchers {
    double factor = 0;     // This is the mean of their factors.
    double elevation = 0;  // One unit of the tree's own factors sets its lines as far apart as this span does.
};

DAP_BEGIN_VECTORISED

class KdTree {
public:
    void put(int line, const Point& point, TagBits tags);
    void erase(int line);
    // Under a cost in time, call the first before any search, and the second for each line that has a place.
    void expect(const Searchers& searchers);
    void put_terms(int line, const Terms& terms);
    void set_quote(int line, Quote quote);
    DAP_INLINE void prefetch(size_t line) const {
        if (line < entries_.size()) __builtin_prefetch(&entries_[line].has_moved);
    }

    // Calls `visit` with the line, the gap and the price of each line in reach whose distance less its price may be
    // at most `bound`, and of a few others. `visit` may lower the bound.
    template <class Visit>
    void search(const Metric& metric, const Probe& probe, const double& bound, Visit visit) {
        search_with(metric, bound, visit, [&](auto squares) { return ByDistance<squares()>{*this, metric, probe}; });
    }

    // It does the same for the weight in time of a line of this side and these terms, less the price.
    template <class Visit>
    void search(const Metric& metric, const Probe& probe, const TimeCost& time, int side, const Terms& terms,
                const double& bound, Visit visit) {
        const auto make = [&](auto squares) { return ByTime<squares()>(*this, metric, probe, time, side, terms); };
        search_with(metric, bound, visit, make);
    }

    uint64_t visits() const { return visits_; }  // It counts the nodes and the points that searches have read.

private:
    static constexpr int leaf_size = 32;
    static constexpr int deepest = 128;  // No child has over three quarters of its parent's lines.
    static constexpr double absent = -1e300;

    struct Entry {
        Point point{};
        TagBits tags = 0;
        double price = 0;
        int32_t node = NONE;  // This leaf holds it, perhaps still at its former place.
        uint8_t place = 0;    // This is its index there.
        Status status = HIDDEN;
        bool is_placed = false;
        bool has_moved = false;
    };

    struct Item {
        Point point;
        double factor;
        int32_t line;
    };

    struct Leaf {
        std::array<std::array<double, leaf_size>, 3> axes{};
        std::array<double, leaf_size> prices{};
        std::array<TagBits, leaf_size> tags{};
        std::array<int32_t, leaf_size> lines{};
        std::array<uint32_t, status_count> members{};  // For each status, it has a bit for each place.
    };

    struct Node {
        Point low{};
        Point high{};
        std::array<double, status_count> tops{};  // These are the highest prices, or `absent`.
        TagBits tags = 0;
        double split = 0;
        std::array<int32_t, 2> children{NONE, NONE};
        int32_t parent = NONE;
        int32_t leaf = NONE;
        int32_t count = 0;
        uint8_t axis = 0;
        bool has_old_prices = true;
        bool has_old_places = true;
    };

    // Under a cost in time, each leaf and each node has one of these too. A line's two "net prices" are its price less
    // each of its offsets, and less its factor times the searchers' mean one.
    struct TimeLeaf {
        std::array<double, leaf_size> factors{};
        std::array<double, leaf_size> inverse_factors{};
        std::array<std::array<double, leaf_size>, 2> offsets{};
    };

    struct TimeNode {
        std::array<std::array<double, 2>, status_count> tops{};  // These are the highest net prices, or `absent`.
        double least_factor = 0;
        double most_factor = 0;
        std::optional<double> split;  // If the node has this, its own `split` parts only the lines of just this factor.
    };

    template <bool Squares>
    struct ByDistance;
    template <bool Squares>
    struct ByTime;

    // Prices and bounds are raised by far more than any rounding, so that no search misses a line.
    static DAP_INLINE double raised(double value) { return value + std::abs(value) * 0x1p-40; }

    // Returns the gap to a node's box, or infinity if none of its lines is in reach or has tags that may agree.
    template <bool Squares>
    static DAP_INLINE double gap_to(const Metric& metric, const Probe& probe, const Node& node) {
        Point steps;
        for (int axis = 0; axis < 3; ++axis) {
            const double outside = greater(node.low[axis] - probe.point[axis], probe.point[axis] - node.high[axis]);
            steps[axis] = greater(outside, 0.0);
        }
        const double gap = Metric::gap<Squares>(steps[0], steps[1], steps[2]);
        return gap > metric.outer_gap() || !may_agree(probe.tags, node.tags) ? forbidden<double> : gap;
    }

    template <class Visit, class Make>
    void search_with(const Metric& metric, const double& bound, Visit& visit, Make make_bounds) {
        refresh();
        if (root_ == NONE) return;
        vectorised<double>([&](auto bytes) {
            if (metric.squares()) return descend<bytes(), true>(make_bounds(std::true_type{}), bound, visit);
            return descend<bytes(), false>(make_bounds(std::false_type{}), bound, visit);
        });
    }

    template <int Bytes, bool Squares, class Bounds, class Visit>
    void descend(const Bounds& bounds, const double& bound, Visit& visit) {
        struct Stop {
            double least;
            int node;
        };
        std::array<Stop, deepest> stack;
        int height = 0;
        stack[height++] = {bounds.least_value(root_), root_};
        while (height > 0) {
            const double allowed = bounds.allowed(raised(bound));
            Stop stop = stack[--height];
            while (stop.least <= allowed && nodes_[stop.node].leaf == NONE) {
                const auto [left, right] = nodes_[stop.node].children;
                const Stop first{bounds.least_value(left), left};
                const Stop second{bounds.least_value(right), right};
                const bool is_first_better = first.least <= second.least;
                stop = is_first_better ? first : second;
                stack[height] = is_first_better ? second : first;
                height += static_cast<int>(stack[height].least <= allowed);
                ++visits_;
            }
            if (stop.least <= allowed) scan<Bytes, Squares>(bounds, nodes_[stop.node], allowed, visit);
        }
    }

    template <int Bytes, bool Squares, class Bounds, class Visit>
    DAP_INLINE void scan(const Bounds& bounds, const Node& node, double allowed, Visit& visit) {
        using P = Pack<double, Bytes>;
        const Probe& probe = bounds.probe;
        const Leaf& leaf = leaves_[node.leaf];
        uint32_t wanted = 0;
        for (Statuses left = probe.statuses; left != 0; left &= left - 1) {
            wanted |= leaf.members[__builtin_ctz(left)];
        }
        visits_ += node.count;
        if (probe.tags != all_tag_bits) wanted &= agreeing<Bytes>(probe.tags, leaf);
        if (wanted == 0) return;
        const auto size_of = [](const auto& value) { return greater(value, -value); };
        std::array<double, leaf_size> gaps;
        uint32_t near = 0;
        for (int first = 0; first < node.count; first += P::size) {
            const auto x = P::load(&leaf.axes[0][first]) - probe.point[0];
            const auto y = P::load(&leaf.axes[1][first]) - probe.point[1];
            const auto z = P::load(&leaf.axes[2][first]) - probe.point[2];
            const auto gap = Squares ? x * x + y * y + z * z : size_of(x) + size_of(y) + size_of(z);
            const auto price = P::load(&leaf.prices[first]);
            const auto span =
                bounds.template widest_span<P>(node.leaf, first, price + size_of(price) * 0x1p-40, allowed);
            const auto widest = lesser(Squares ? span * size_of(span) : span, P::all(bounds.metric.outer_gap()));
            P::store(&gaps[first], gap);
            near |= P::bits(gap <= widest) << first;
        }
        for (near &= wanted; near != 0; near &= near - 1) {
            const int place = __builtin_ctz(near);
            visit(leaf.lines[place], gaps[place], leaf.prices[place]);
        }
    }

    // Returns a bit for each place whose tags may agree with these.
    template <int Bytes>
    static DAP_INLINE uint32_t agreeing(TagBits tags, const Leaf& leaf) {
        using P = Pack<double, Bytes>;
        uint32_t found = 0;
        for (int first = 0; first < leaf_size; first += P::size) {
            typename VectorOf<TagBits, P::size>::type some;
            std::memcpy(&some, &leaf.tags[first], sizeof some);
            found |= P::bits((some | tags) == all_tag_bits) << first;
        }
        return found;
    }

    Entry& entry(int line);
    void note_move(int line);
    void refresh() {
        if (!moved_.empty() || needs_building_) place_moved();
        if (root_ != NONE && nodes_[root_].has_old_prices) refit(root_);
    }
    void place_moved();
    void build_all();
    Item item_of(int line) const { return {entries_[line].point, searchers_ ? terms_[line].factor : 0, line}; }
    bool goes_left(int node, const Item& item) const;
    void insert(int line);
    void remove(int line);
    void write(int node, int place, int line);
    void mark_old(int node, bool has_moved);
    void rebalance(int leaf_node, int new_line);
    void take_apart(int node, std::vector<Item>& items);
    std::pair<int, bool> widest_axis(const Item* first, const Item* past) const;
    void build(int node, Item* first, Item* past);
    int new_node(int parent);
    void refit(int node);
    void refit_leaf(Node& node);
    void refit_times(int node);

    std::vector<Entry> entries_;  // It goes by slot.
    std::vector<int32_t> moved_;
    std::vector<Node> nodes_;
    std::vector<Leaf> leaves_;
    std::vector<int32_t> spare_nodes_;
    std::vector<int32_t> spare_leaves_;
    int root_ = NONE;
    uint64_t visits_ = 0;

    // These are empty unless the cost is time. The last three go by slot, by leaf and by node.
    std::optional<Searchers> searchers_;
    std::vector<Terms> terms_;
    std::vector<TimeLeaf> time_leaves_;
    std::vector<TimeNode> time_nodes_;
    bool needs_building_ = false;
};

DAP_END_VECTORISED

}  // namespace dap
