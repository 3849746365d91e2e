// The cheapest cycle of the residual graph through a given arc, which is the best matching with that arc flipped.
//
// The rest of the cycle is a path between the arc's ends. It either avoids the hub, or is made of the shortest way to
// the hub from each end. So both searches stay near the arc. Where they do not, one search through the hub serves
// many arcs of a line.
#pragma once

#include "path_tree.hpp"

namespace dap {

template <class Lanes>
class CycleFinder {
public:
    using Graph = BranchGraph<Lanes>;
    using Price = typename Graph::Price;

    struct Cycle {
        Price cost;
        std::vector<Flip> flips;
    };

    explicit CycleFinder(const Graph& graph) : graph_(graph), near_(graph), far_(graph) {}

    // Gets ready for cycles that add, or else drop, a pair of this line. One search then serves all those pairs.
    void start(int side, int line, bool adds, const Price& cutoff) {
        side_ = side;
        line_ = line;
        far_steps_ = 0;
        far_searches_ = 0;
        near_.start(side, line, adds ? opposite(side) : side, cutoff);
    }

    // Returns the cycle that flips the line's pair with `other`, unless the rest of it would reach the cutoff.
    std::optional<Cycle> through_pair(int other, double cost, Price cutoff) {
        cutoff = std::min(cutoff, Graph::endless);
        const int across = opposite(side_);
        const auto direct = [&] { return std::min(cutoff, near_.distance(across, other)); };
        const auto to_hub = [&] { return near_.has_crossed_hub() ? Graph::endless : near_.to_hub(); };
        near_.grow([&] { return std::min(direct(), to_hub()); });
        Path path{direct(), near_.find(across, other), NONE};
        if (to_hub() < Graph::endless && to_hub() - graph_.credit() < path.length) {
            const int64_t steps = graph_.baseline.steps_left();
            shorten_from(across, other, path);
            far_steps_ += steps - graph_.baseline.steps_left();
            ++far_searches_;
        }
        const Price& length = path.length;
        if (!(length < cutoff)) return std::nullopt;

        const bool adds = near_.rising() != side_;
        const Price slack = graph_.slack(side_, line_, other, cost);
        const Flip first{side_ == ROW ? line_ : other, side_ == ROW ? other : line_, cost, adds};
        Cycle cycle{adds ? length + slack : length - slack, {first}};
        append(path, cycle.flips);
        graph_.baseline.spend(static_cast<int64_t>(cycle.flips.size()));
        return cycle;
    }

    // The same in a graph with no negative arc, where so many pairs are still to be asked for.
    std::optional<Cycle> through_one_of(int64_t pairs, int other, double cost) {
        const bool asks_for_most = pairs > 32 && 2 * pairs > graph_.state.side[opposite(side_)].size();
        const bool are_far = far_searches_ > 0 && far_steps_ / far_searches_ * pairs > near_.steps_for_all();
        if ((asks_for_most || are_far) && !near_.has_crossed_hub()) near_.cross_hub();
        return through_pair(other, cost, Graph::endless);
    }

    // Returns the cheapest cycle that departs in this way, if it costs less than `cutoff`. `cost` is that of its pair.
    std::optional<Cycle> through(const Departure& departure, double cost, const Price& cutoff) {
        const auto [side, line, other] = departure;
        const Price first =
            departure.is_gain() ? graph_.cost_to_gain(side, line) : Price{} - graph_.slack(side, line, other, cost);
        const Price rest = cutoff - first;
        if (!(Price{} - graph_.credit() < rest)) return std::nullopt;
        start(side, line, false, rest);
        if (!departure.is_gain()) return through_pair(other, cost, rest);
        near_.grow_to_hub();
        if (!(near_.to_hub() < std::min(rest, Graph::endless))) return std::nullopt;
        Cycle cycle{first + near_.to_hub(), {}};
        near_.append_path(near_.hub_label(), cycle.flips);
        return cycle;
    }

private:
    // It ends on a label of each tree, and those are either of one line or next to the hub.
    struct Path {
        Price length;
        int near_end;
        int far_end;  // It is NONE if the near tree has the whole path.
    };

    // Both searches go as far as the hub. A path that is shorter than their sum has a line that both have labelled.
    void shorten_from(int side, int line, Path& path) {
        const Price rest = path.length - near_.to_hub();
        far_.start(side, line, opposite(near_.rising()), rest);
        far_.grow_to_hub();
        if (far_.to_hub() < std::min(rest, Graph::endless)) {
            path = {near_.to_hub() + far_.to_hub(), near_.hub_label(), far_.hub_label()};
        }
        near_.fetch_below(path.length);
        for (int at = 0; at < far_.size(); ++at) {
            const auto& label = far_.label(at);
            const int met = near_.find(label.side, label.line);
            if (met == NONE || !(near_.label(met).distance + label.distance < path.length)) continue;
            path = {near_.label(met).distance + label.distance, met, at};
        }
    }

    // Halves that cross are joined there, which costs no more and keeps the path simple.
    void append(Path path, std::vector<Flip>& flips) const {
        std::map<std::pair<int, int>, int> on_far_half;
        for (int at = path.far_end; at != NONE; at = far_.label(at).parent) {
            on_far_half[{far_.label(at).side, far_.label(at).line}] = at;
        }
        for (int at = path.near_end; at != NONE; at = near_.label(at).parent) {
            const auto met = on_far_half.find({near_.label(at).side, near_.label(at).line});
            if (met == on_far_half.end()) continue;
            path.near_end = at;
            path.far_end = met->second;
        }
        near_.append_path(path.near_end, flips);
        if (path.far_end != NONE) far_.append_path(path.far_end, flips);
    }

    const Graph& graph_;
    PathTree<Lanes> near_;
    PathTree<Lanes> far_;
    int side_ = ROW;
    int line_ = 0;
    int64_t far_steps_ = 0;
    int64_t far_searches_ = 0;
};

}  // namespace dap
