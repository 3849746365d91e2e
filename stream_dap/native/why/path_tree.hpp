// Dijkstra's search from one line, which can be paused. It stops short of the hub, whose arcs reach every free line.
//
// It leaves a line of the rising side by adding a pair, and a line of the other side by dropping one. With the rows
// rising it follows the arcs, and with the columns rising it goes against them. A line whose label a negative arc
// improves is scanned again. Pairs that only the source knows are fetched a few at a time, as the search gets that far.
#pragma once

#include "graph.hpp"

namespace dap {

template <class Lanes>
class PathTree {
public:
    using Graph = BranchGraph<Lanes>;
    using Price = typename Graph::Price;

    struct Label {
        int side;
        int line;
        int parent;   // It is another label's number, or NONE at the root and after the hub.
        int version;  // It counts the improvements, which outdate the label's tasks.
        double cost;  // This is that of the pair with the parent.
        Price distance;
    };

    explicit PathTree(const Graph& graph) : graph_(graph), state_(graph.state) {}

    // No path that must end at `cutoff` or beyond is followed.
    void start(int side, int line, int rising, const Price& cutoff) {
        for (const Label& label : labels_) {
            numbers_[label.side][label.line] = NONE;
        }
        for (const int each : {ROW, COL}) {
            numbers_[each].resize(state_.side[each].slots(), NONE);
        }
        labels_.clear();
        scans_.clear();
        fetches_.clear();
        rising_ = rising;
        cutoff_ = cutoff + graph_.credit();
        to_hub_ = Graph::endless;
        has_crossed_hub_ = false;
        reach(side, line, NONE, 0, {});
    }

    // Goes on until no path shorter than `limit()` is left to find.
    template <class Limit>
    void grow(Limit limit) {
        for (;;) {
            // The held pairs nearly always have the path, and a fetch is far cheaper once that bounds it.
            const bool is_fetch_due = size() > labels_before_fetching && !fetches_.empty() && !scans_.empty() &&
                                      scans_.front() < fetches_.front();
            if (!do_next(is_fetch_due ? fetches_ : scans_, limit()) && !do_next(fetches_, limit())) return;
        }
    }

    // Goes on until the way to the hub is known, or past the cutoff. The search cannot be taken further afterwards.
    void grow_to_hub() {
        grow([&] {
            cutoff_ = std::min(cutoff_, to_hub_ + graph_.credit());
            return cutoff_ - graph_.credit();
        });
    }

    // Lets paths go on from the hub. No arc may be negative.
    void cross_hub() {
        grow([&] { return to_hub_; });
        has_crossed_hub_ = true;
        if (!(to_hub_ < Graph::endless)) return;
        state_.template each_line<&Side::active>([&](int side, int line) {
            const Price arc = side == rising_ ? graph_.cost_to_gain(side, line) : graph_.cost_to_lose(side, line);
            if (arc < Graph::endless && improves(side, line, to_hub_ + arc)) reach(side, line, NONE, 0, to_hub_ + arc);
        });
    }

    // Returns about how many steps a search of the whole graph takes.
    int64_t steps_for_all() const {
        const int64_t each = steps_to_reach + (graph_.baseline.source == nullptr ? 0 : steps_to_fetch);
        return graph_.baseline.kernel.storage().pairs() + each * state_.lines();
    }

    // Gives the lines that have been scanned all their pairs that lead below `limit`, and scans no further line.
    void fetch_below(const Price& limit) {
        while (do_next(fetches_, limit)) {
        }
    }

    int rising() const { return rising_; }
    const Price& to_hub() const { return to_hub_; }
    bool has_crossed_hub() const { return has_crossed_hub_; }
    int hub_label() const { return hub_label_; }
    int find(int side, int line) const { return numbers_[side][line]; }
    int size() const { return static_cast<int>(labels_.size()); }
    const Label& label(int number) const { return labels_[number]; }

    Price distance(int side, int line) const {
        return find(side, line) == NONE ? Graph::endless : labels_[find(side, line)].distance;
    }

    void append_path(int number, std::vector<Flip>& flips) const {
        for (; labels_[number].parent != NONE; number = labels_[number].parent) {
            const Label& own = labels_[number];
            const int other = labels_[own.parent].line;
            const bool is_row = own.side == ROW;
            flips.push_back({is_row ? own.line : other, is_row ? other : own.line, own.cost, own.side != rising_});
        }
        if (number != 0) append_path(hub_label_, flips);
    }

private:
    static constexpr int held_pairs = highest_height + 1;
    static constexpr int fetched_at_once = 8;
    static constexpr int labels_before_fetching = 1000;
    static constexpr int steps_to_reach = 8;
    static constexpr int steps_to_fetch = 200;

    struct Task {
        Price distance;
        int label;
        int version;
        int height;  // It asks for the source's pairs with lines of this height, or else for the held pairs.

        // The heap's order is total, so every standard library pops alike.
        bool operator<(const Task& other) const {
            if (!(distance == other.distance)) return other.distance < distance;
            return std::tie(other.label, other.height, other.version) < std::tie(label, height, version);
        }
    };

    void plan(const Price& distance, int number, int height) {
        if (!(distance < cutoff_)) return;
        std::vector<Task>& tasks = height == held_pairs ? scans_ : fetches_;
        tasks.push_back({distance, number, labels_[number].version, height});
        std::push_heap(tasks.begin(), tasks.end());
    }

    // Returns false if the first task cannot lead below `limit`.
    bool do_next(std::vector<Task>& tasks, const Price& limit) {
        if (tasks.empty() || !(tasks.front().distance - graph_.credit() < limit)) return false;
        const Task task = tasks.front();
        std::pop_heap(tasks.begin(), tasks.end());
        tasks.pop_back();
        if (task.version != labels_[task.label].version) return true;
        task.height == held_pairs ? scan(task.label) : fetch(task.label, task.height, limit + graph_.credit());
        return true;
    }

    bool improves(int side, int line, const Price& distance) const {
        return distance < cutoff_ && distance < this->distance(side, line);
    }

    void reach(int side, int line, int parent, double cost, const Price& distance) {
        graph_.baseline.spend(steps_to_reach);
        int32_t& number = numbers_[side][line];
        if (number == NONE) {
            number = static_cast<int32_t>(labels_.size());
            labels_.emplace_back();
        }
        labels_[number] = {side, line, parent, labels_[number].version + 1, cost, distance};
        plan(distance, number, held_pairs);
        const Price last_arc = side == rising_ ? graph_.cost_to_lose(side, line) : graph_.cost_to_gain(side, line);
        if (last_arc < Graph::endless && distance + last_arc < to_hub_) {
            to_hub_ = distance + last_arc;
            hub_label_ = number;
        }
    }

    void scan(int number) {
        const Label own = labels_[number];
        const int across = opposite(own.side);
        const Price dual = graph_.dual(own.side, own.line);
        const auto follow = [&](int other, double cost) {
            const Price slack = graph_.value(own.side, own.line, other, cost) - dual;
            const Price distance = own.side == rising_ ? own.distance + slack : own.distance - slack;
            if (improves(across, other, distance)) reach(across, other, number, cost, distance);
        };
        if (own.side != rising_) return graph_.each_droppable(own.side, own.line, follow);
        graph_.each_addable(own.side, own.line, cutoff_ - own.distance + dual, follow);
        if (graph_.baseline.source == nullptr) return;
        const int matching_height = 1 - state_.height(own.side, own.line);
        for (int height = state_.capacitated() ? lowest_height : 0; height <= matching_height; ++height) {
            const int levels = matching_height - height;  // With any of these, a slack's value has no lower bound.
            plan({own.distance.level + levels, levels == 0 ? own.distance.value : -graph_.lanes.limit}, number, height);
        }
    }

    // The source goes by rounded values, so its limits and its order are trusted only to within the rounding.
    void fetch(int number, int height, const Price& wanted) {
        const Price bound = std::min(wanted, cutoff_);
        const Label own = labels_[number];
        const int across = opposite(own.side);
        const Branch::Line& changes = graph_.branch().line(own.side, own.line);
        const Price base = own.distance - graph_.dual(own.side, own.line);
        const auto distance_of = [&](const Offer& offer) {
            return base + graph_.value(own.side, own.line, offer.other, offer.cost);
        };
        const std::function<bool(const Offer&)> accepts = [&](const Offer& offer) {
            const Price distance = distance_of(offer);
            return distance < bound && improves(across, offer.other, distance) &&
                   changes.find(offer.other) == nullptr &&
                   graph_.baseline.kernel.storage().get(own.side, own.line, offer.other) == forbidden<double>;
        };
        const double step = power_of_two(state_.exponent);
        const bool is_bounded = base.level - (height - across) == bound.level;
        const double room = std::clamp(graph_.lanes.to_double(bound.value - base.value), -no_limit, no_limit);
        const double limit = is_bounded ? room + step : no_limit;
        offers_.clear();
        graph_.baseline.source->find_best({own.side, own.line, at_height(height), fetched_at_once, limit, accepts},
                                          offers_);
        // The source may pass every line that has a label.
        graph_.baseline.spend(steps_to_fetch + (is_bounded ? 0 : static_cast<int64_t>(labels_.size()) / 4));
        for (const Offer& offer : offers_) {
            reach(across, offer.other, number, offer.cost, distance_of(offer));
        }
        if (offers_.size() < fetched_at_once) {
            if (is_bounded) plan(bound, number, height);
            return;
        }
        const Offer& last = offers_.back();
        const double rounding = (state_.floats ? 2 * step : 0) + 0x1p-48 * (std::abs(last.value) + std::abs(last.cost));
        plan(distance_of(last) - Price{0, graph_.number(rounding)}, number, height);
    }

    const Graph& graph_;
    const State& state_;
    std::array<std::vector<int32_t>, 2> numbers_;  // By side and slot, it has each label's number.
    std::vector<Label> labels_;
    std::vector<Task> scans_;  // Both are heaps.
    std::vector<Task> fetches_;
    std::vector<Offer> offers_;
    int rising_ = ROW;
    Price cutoff_;
    Price to_hub_;
    int hub_label_ = NONE;
    bool has_crossed_hub_ = false;
};

}  // namespace dap
