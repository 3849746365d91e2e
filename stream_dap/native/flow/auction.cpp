// Bertsekas's ε-relaxation with falling ε, for large problems on which shortest paths and the simplex both crawl.
//
// A line settles all its pairs in one step, so one with thousands of seats costs no more than its pairs. Levels stand
// in as large finite rewards. It is not exact, and need not be: it only supplies a start for the search.
#include <numeric>

#include "core/range.hpp"
#include "flow.hpp"
#include "residual.hpp"

namespace dap {
namespace {

class FlowAuction {
public:
    FlowAuction(State& state, const Storage& storage)
        : state_(state), bidders_(state.shorter_side()), goods_(opposite(bidders_)) {
        list_pairs(storage);
        measure_costs();
        for (const int side : {ROW, COL}) {
            dual_[side].resize(state.side[side].slots());
            is_waiting_[side].resize(state.side[side].slots());
            for (int line = 0; line < state.side[side].slots(); ++line) {
                dual_[side][line] = reward(side, line, state.side[side].occupancy[line].need() > 0);
            }
        }
    }

    void run() {
        const double below_grid = power_of_two(std::max(state_.exponent - 10, finest_exponent));
        const double finest = std::max(below_grid, spread_ * 0x1p-32);
        for (double step = 4 * spread_;; step = std::max(step / 5, finest)) {
            const std::vector<uint8_t> before = std::exchange(is_chosen_, std::vector<uint8_t>(is_chosen_.size()));
            for (const int side : {ROW, COL}) {
                load_[side].assign(dual_[side].size(), 0);
            }
            std::fill(dual_[bidders_].begin(), dual_[bidders_].end(), -forbidden<double>);
            settle(bidders_, step);
            settle(goods_, step);
            if (step <= finest || (step <= spread_ * 0x1p-12 && has_settled_since(before))) return;
        }
    }

    int exponent() const {
        Scale scale;
        int pairs = 1;
        for (const Arc& arc : arcs_[bidders_]) {
            if (is_chosen_[arc.pair] != 0) scale.add(arc.cost);
            pairs += is_chosen_[arc.pair];
        }
        return with_headroom(scale.exponent(pairs));
    }

    template <class Lanes>
    void hand_over(const Residual<Lanes>& graph) const {
        state_.touch_all();
        const double room = graph.view.lanes.to_double(graph.view.lanes.limit) / 4;
        const DoubleLanes grid(state_.exponent);
        for (int good = 0; good < state_.side[goods_].slots(); ++good) {
            if (!state_.side[goods_].active(good)) continue;
            // The search restores the rules from any duals, but least work is left if these keep their levels.
            const bool is_at_minimum = dual_[goods_][good] > reward(goods_, good, false) + level_;
            const int levels = is_at_minimum ? minimum_levels : 0;
            const double dual = grid.of(std::clamp(dual_[goods_][good] - levels * level_, -room, room));
            graph.set_dual(goods_, good, {state_.pair_level(goods_) + levels, graph.view.lanes.of(dual)});
            state_.set_standing(goods_, good, graph.view.priority_fits(goods_, good) ? LIVE | PENDING : LIVE | STALE);
        }
        for (int bidder = 0; bidder < state_.side[bidders_].slots(); ++bidder) {
            if (state_.side[bidders_].active(bidder)) state_.set_standing(bidders_, bidder, LIVE | STALE);
            for (int at = first_[bidders_][bidder]; at < first_[bidders_][bidder + 1]; ++at) {
                const Arc& arc = arcs_[bidders_][at];
                MarkedPair pair = state_.side[bidders_].marked[bidder].find(arc.other);
                if (((pair.marks & CHOSEN) != 0) == (is_chosen_[arc.pair] != 0)) continue;
                pair.cost = graph.view.storage.get(bidders_, bidder, arc.other);
                state_.flip(bidders_, bidder, pair);
            }
        }
    }

private:
    struct Arc {
        int32_t other;
        int32_t pair;
        double cost;
    };
    struct Bid {
        double value;
        Arc arc;

        bool operator<(const Bid& bid) const {
            return value != bid.value ? value < bid.value : arc.pair < bid.arc.pair;
        }
    };

    void list_pairs(const Storage& storage) {
        const Side& goods = state_.side[goods_];
        std::vector<Arc>& arcs = arcs_[bidders_];
        first_[goods_].resize(goods.slots() + 2);
        first_[bidders_].push_back(0);
        for (int bidder = 0; bidder < state_.side[bidders_].slots(); ++bidder) {
            each_held_pair(state_, storage, bidders_, bidder, [&](const MarkedPair& pair) {
                const bool is_open = state_.side[bidders_].active(bidder) && goods.active(pair.other);
                if (!is_open || (pair.marks & PINNED) != 0) return;
                const double rebate = pair.is_answered() ? state_.penalty : 0;
                arcs.push_back({pair.other, static_cast<int32_t>(arcs.size()), pair.cost - rebate});
                ++first_[goods_][pair.other + 2];
            });
            first_[bidders_].push_back(static_cast<int32_t>(arcs.size()));
        }
        std::partial_sum(first_[goods_].begin(), first_[goods_].end(), first_[goods_].begin());
        arcs_[goods_].resize(arcs.size());
        for (int bidder = 0; bidder < state_.side[bidders_].slots(); ++bidder) {
            for (int at = first_[bidders_][bidder]; at < first_[bidders_][bidder + 1]; ++at) {
                arcs_[goods_][first_[goods_][arcs[at].other + 1]++] = {bidder, at, arcs[at].cost};
            }
        }
        is_chosen_.resize(arcs.size());
    }

    // Quartiles of a sample, so that a few huge costs do not set the scale.
    void measure_costs() {
        std::vector<double> costs{0};
        for (size_t at = 0; at < arcs_[bidders_].size(); at += arcs_[bidders_].size() / 1021 + 1) {
            costs.push_back(arcs_[bidders_][at].cost);
        }
        std::sort(costs.begin(), costs.end());
        const double low = costs[costs.size() / 4];
        const double high = costs[3 * costs.size() / 4];
        spread_ = std::max({2 * (high - low), std::abs(high) * 0x1p-30, power_of_two(state_.exponent)});
        level_ = 32 * spread_;
        base_[ROW] = state_.threshold;
        if (!state_.has_threshold) base_[bidders_] = high + level_;
    }

    double reward(int side, int line, bool fills_minimum) const {
        return base_[side] + state_.favour(side, line) + (fills_minimum ? minimum_levels * level_ : 0);
    }

    bool has_settled_since(const std::vector<uint8_t>& before) const {
        int64_t chosen = 0;
        int64_t kept = 0;
        for (size_t pair = 0; pair < before.size(); ++pair) {
            chosen += is_chosen_[pair];
            kept += is_chosen_[pair] & before[pair];
        }
        return 64 * (chosen - kept) <= chosen;
    }

    // Lines of the rising side that are short take pairs, and overfull lines opposite give some back, in rounds.
    // A long tail of rounds moves few pairs, and is left to the next step or to the search.
    void settle(int rising, double step) {
        const int falling = opposite(rising);
        held_.assign(dual_[falling].size(), {});
        for (int line = 0; line < state_.side[falling].slots(); ++line) {
            for (int at = first_[falling][line]; at < first_[falling][line + 1]; ++at) {
                if (is_chosen_[arcs_[falling][at].pair] != 0) held_[line].push_back(arcs_[falling][at]);
            }
        }
        state_.each_line<&Side::active>([&](int side, int line) { wait(side, line); });
        const uint64_t most_work = state_.work + 64 * (arcs_[ROW].size() + state_.lines());
        for (int side = rising; !waiting_[ROW].empty() || !waiting_[COL].empty(); side = opposite(side)) {
            for (const int line : std::exchange(waiting_[side], {})) {
                is_waiting_[side][line] = 0;
                if (state_.work > most_work) continue;
                side == rising ? take_pairs(side, line, step) : give_back_pairs(side, line, step);
            }
        }
    }

    void wait(int side, int line) {
        if (std::exchange(is_waiting_[side][line], 1) == 0) waiting_[side].push_back(line);
    }

    // Sorts the best bids as far as `count`, and one more.
    void sort_bids(int count) {
        const auto sorted = static_cast<ptrdiff_t>(std::min(bids_.size(), static_cast<size_t>(count) + 1));
        std::partial_sort(bids_.begin(), bids_.begin() + sorted, bids_.end());
    }

    void flip(int side, int line, const Arc& arc) {
        const int change = (is_chosen_[arc.pair] ^= 1) != 0 ? 1 : -1;
        load_[side][line] += change;
        load_[opposite(side)][arc.other] += change;
        wait(opposite(side), arc.other);
    }

    // The line ends up `step` worse off than with the best pair that it has not taken.
    void take_pairs(int side, int line, double step) {
        const Occupancy& own = state_.side[side].occupancy[line];
        const int& load = load_[side][line];
        const auto wants = [&](double value) {
            return load < own.room() && value < reward(side, line, load < own.need());
        };
        if (!wants(dual_[side][line])) return;
        bids_.clear();
        for (int at = first_[side][line]; at < first_[side][line + 1]; ++at) {
            const Arc& arc = arcs_[side][at];
            if (is_chosen_[arc.pair] == 0) bids_.push_back({arc.cost - dual_[opposite(side)][arc.other], arc});
        }
        state_.work += 1 + first_[side][line + 1] - first_[side][line];
        sort_bids(own.room() - load);
        auto bid = bids_.begin();
        for (; bid != bids_.end() && wants(bid->value); ++bid) {
            flip(side, line, bid->arc);
            held_[bid->arc.other].push_back({line, bid->arc.pair, bid->arc.cost});
        }
        const double highest = reward(side, line, own.need() > 0 && load <= own.need());
        dual_[side][line] = bid == bids_.end() ? highest : std::min(bid->value + step, highest);
    }

    void give_back_pairs(int side, int line, double step) {
        const Occupancy& own = state_.side[side].occupancy[line];
        const int& load = load_[side][line];
        const auto refuses = [&](double value) {
            return load > own.room() || (load > 0 && value > reward(side, line, load <= own.need()));
        };
        if (!refuses(dual_[side][line])) return;
        const bool wants_all_its_room = dual_[side][line] <= reward(side, line, own.room() <= own.need());
        std::vector<Arc>& held = held_[line];
        bids_.clear();
        for (const Arc& arc : held) {  // The worst come first, so their values are negated.
            bids_.push_back({dual_[opposite(side)][arc.other] - arc.cost, arc});
        }
        state_.work += held.size();
        sort_bids(wants_all_its_room ? load - own.room() : load);
        auto bid = bids_.begin();
        for (; bid != bids_.end() && refuses(-bid->value) && (load > own.room() || !wants_all_its_room); ++bid) {
            flip(side, line, bid->arc);
        }
        held.clear();
        std::transform(bid, bids_.end(), std::back_inserter(held), [](const Bid& kept) { return kept.arc; });
        const double lowest = load < own.room() ? reward(side, line, load < own.need()) : -forbidden<double>;
        const double dual = bid == bids_.end() ? lowest : std::max(-bid->value - step, lowest);
        dual_[side][line] = std::min(dual_[side][line], dual);
    }

    State& state_;
    const int bidders_;
    const int goods_;
    double spread_ = 0;
    double level_ = 0;              // This much stands for one level.
    std::array<double, 2> base_{};  // This is a side's reward for a pair, before priorities and minimums.
    std::array<std::vector<Arc>, 2> arcs_;
    std::array<std::vector<int32_t>, 2> first_;  // A line's arcs start here.
    std::vector<uint8_t> is_chosen_;
    std::array<std::vector<double>, 2> dual_;
    std::array<std::vector<int>, 2> load_;
    std::array<std::vector<int32_t>, 2> waiting_;
    std::array<std::vector<uint8_t>, 2> is_waiting_;
    std::vector<std::vector<Arc>> held_;  // These are the chosen pairs of each line on the falling side.
    std::vector<Bid> bids_;
};

// Where partners are drawn as if at random, each pivot of the simplex moves a large part of its tree. On a map they are
// not: the partners of a line's partners are mostly the same few.
bool is_well_mixed(const State& state, const Storage& storage) {
    const int side = state.shorter_side();
    const Side& own = state.side[side];
    std::vector<int> seen_from(own.slots(), NONE);
    int64_t distinct = 0;
    int64_t most = 0;
    for (int at = 0; at < own.size(); at += own.size() / 8 + 1) {
        int64_t visits = 0;
        storage.each_pair(side, own.slot(at), [&](int partner, double /*cost*/) {
            storage.each_pair(opposite(side), partner, [&](int line, double /*cost*/) {
                ++visits;
                distinct += std::exchange(seen_from[line], at) != at;
            });
        });
        most += std::min<int64_t>(visits, own.size());
    }
    return 2 * distinct > most;
}

}  // namespace

bool Flow::run_auction(Effort& /*effort*/, const std::function<void(int)>& suggest_scale) {
    const bool is_large = std::min(state_.side[ROW].size(), state_.side[COL].size()) >= tuning.flow_auction_from;
    if (!is_large || state_.has_load_penalty() || storage_.layout().dense || !is_well_mixed(state_, storage_))
        return false;
    FlowAuction auction(state_, storage_);
    auction.run();
    suggest_scale(auction.exponent());
    with_residual<void>(state_, storage_, [&](const auto& graph) { auction.hand_over(graph); });
    return true;
}

}  // namespace dap
