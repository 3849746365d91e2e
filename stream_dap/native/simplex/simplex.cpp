// The shortlist method (Gottschlich and Schuhmacher, 2014): pivots choose among a few pairs of each supply node, and
// now and then a sweep reads all pairs, to renew those lists. It ends with a sweep that finds nothing to improve.
#include "simplex.hpp"

#include <numeric>

#include "candidate_lists.hpp"
#include "core/range.hpp"

namespace dap {
namespace {

class Simplex {
public:
    Simplex(Network& network, const State& state, Storage& storage, PairSource* source)
        : network_(network),
          basis_(network.basis),
          lists_(network, state, storage, source, steps_),
          order_(network.nodes.root) {
        std::iota(order_.begin(), order_.end(), 0);
    }

    // Returns false if the potentials have outgrown the network's bound.
    bool run() {
        const auto few = static_cast<int64_t>(network_.nodes.priced[network_.nodes.supply].size() / 16);
        bool is_strict = has_run_;
        // The last answer's pairs come first. Only a gain then moves one, so ties cause no needless changes.
        if (!std::exchange(has_run_, true)) sweep(false, false);
        for (;;) {
            const int64_t start = steps_;
            const int64_t improvable = sweep(true, is_strict);
            if (network_.has_overflowed()) return false;
            if (improvable == 0 && is_strict) return true;
            is_strict = improvable <= few;
            const int64_t until = steps_ + steps_between_renewals * (steps_ - start);
            while (sweep(false, false) > 0 && (steps_ < until || is_strict)) {
                if (network_.has_overflowed()) return false;
            }
        }
    }

private:
    static constexpr int steps_between_renewals = 4;  // They are for each step of the renewal.
    static constexpr int sweeps_a_shuffle = 4;
    static constexpr size_t run_length = 16;  // Nodes are shuffled in runs, which spares the cache.

    // The search for a pivot is worth as many steps as the pivot will take.
    int64_t block() const { return 10 + static_cast<int64_t>(mean_visits_); }

    // Nodes that came together have been served alike. In the same order again, a pivot could need a whole sweep.
    void shuffle() {
        const size_t runs = order_.size() / run_length;
        for (size_t at = 1; at < runs; ++at) {
            const size_t other = uint64_t{tie_rank(static_cast<int>(sweeps_), static_cast<int>(at))} * (at + 1) >> 32;
            if (other != at)
                std::swap_ranges(&order_[run_length * at], &order_[run_length * at] + run_length,
                                 &order_[run_length * other]);
        }
    }

    // Returns the least reduced cost in the node's list and its index, or 0 and NONE if none is negative.
    DAP_INLINE std::pair<double, int> best_arc(int node) {
        const std::vector<Basis::Arc>& arcs = basis_.arcs(node);
        if (arcs.empty()) return {0, NONE};
        const double potential = basis_.potential(node);
        double least = 0;
        int index = NONE;
        for (size_t each = 0; each < arcs.size(); ++each) {
            const double cost = basis_.reduced_cost(potential, arcs[each]);
            index = cost < least ? static_cast<int>(each) : index;
            least = std::min(least, cost);
        }
        steps_ += 2 + static_cast<int64_t>(arcs.size());
        return {least, index};
    }

    // Pivots on the best arc of each block. Returns how many nodes had an arc that would improve the flow.
    int64_t sweep(bool renews_lists, bool is_strict) {
        ++sweeps_;
        int64_t improvable = 0;
        int best_owner = NONE;
        int best_index = NONE;
        double best = 0;
        int64_t block_end = steps_ + block();
        lists_.start_sweep();
        if (renews_lists || sweeps_ % sweeps_a_shuffle == 0) shuffle();
        for (size_t at = 0; at < order_.size(); ++at) {
            const int node = order_[at];
            if (at + 8 < order_.size()) __builtin_prefetch(&basis_.arcs(order_[at + 8]));
            if (at + 4 < order_.size()) __builtin_prefetch(basis_.arcs(order_[at + 4]).data());
            if (renews_lists && lists_.needs_renewal(node)) lists_.renew(node, is_strict);
            const auto [least, index] = best_arc(node);
            improvable += static_cast<int>(index != NONE);
            if (least < best) std::tie(best, best_owner, best_index) = std::tuple(least, node, index);
            if (best == 0 || (steps_ < block_end && at + 1 < order_.size())) continue;
            const int visits = basis_.pivot(best_owner, best_index);
            if (network_.has_overflowed()) break;
            steps_ += 10 + visits;
            mean_visits_ += (visits - mean_visits_) / 64;
            block_end = steps_ + block();
            best = 0;
        }
        return improvable;
    }

    Network& network_;
    Basis& basis_;
    int64_t steps_ = 0;
    CandidateLists lists_;
    std::vector<int32_t> order_;
    bool has_run_ = false;
    int64_t sweeps_ = 0;
    double mean_visits_ = 0;
};

// Returns the grid that would serve an answer like this. It gives up headroom to spare a change, or wide lanes.
int suitable_exponent(const Start& start, int present) {
    Scale scale;
    for (const Start::Pair& pair : start.chosen) {
        scale.add(pair.cost);
    }
    const int needed = scale.exponent(std::max(static_cast<int>(start.chosen.size()), 1));
    return present <= needed || scale.zero() ? present : exponent_holding(start.reach, needed);
}

}  // namespace

Start solve_by_simplex(State& state, Storage& storage, PairSource* source,
                       const std::function<void(int)>& suggest_scale) {
    Network network(state, storage, source);
    Simplex simplex(network, state, storage, source);
    const auto solve = [&] {
        for (;; network.set_bound(256 * network.bound())) {
            if (!simplex.run()) continue;
            Start start = network.read();
            if (start.reach <= network.bound()) return start;
        }
    };
    // A few huge costs make the first grid coarse. The duals then tell how low the bound can go.
    for (;;) {
        Start start = solve();
        const int before = state.exponent;
        suggest_scale(suitable_exponent(start, network.exponent()));
        const int exponent = network.exponent();
        if (exponent == state.exponent) return before == state.exponent ? start : network.read();
        start.stale_side = network.nodes.supply;  // Its duals are for another grid than the kernel now has.
        const double bound = std::max(4 * start.reach, DoubleLanes(state.exponent).limit);
        if (exponent > state.exponent && bound > network.bound() / 2) return start;
        network.set_bound(bound);
        if (!simplex.run() || network.read().reach > network.bound()) return start;
    }
}

}  // namespace dap
