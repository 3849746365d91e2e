// Successive shortest paths (Ahuja, Magnanti and Orlin, 1993), from one line at a time.
//
// A search raises the duals of one side and lowers those of the other. It leaves a rising line by a pair that is not
// chosen, and a falling line by one that is. It starts from a rising line that is short or a falling one that is
// overfull, and ends on a rising line that can spare a pair or a falling one that can take another.
#include "flow.hpp"
#include "residual.hpp"

namespace dap {
namespace {

template <class Lanes>
class FlowSearch {
    using T = typename Lanes::T;
    using Price = Tiered<T>;

public:
    FlowSearch(const Residual<Lanes>& graph, Effort& effort)
        : graph_(graph), state_(graph.state), storage_(graph.view.storage), effort_(effort), scratch_(shared()) {
        for (const int side : {ROW, COL}) {
            std::vector<Label>& labels = scratch_.labels[side];
            labels.resize(std::max<size_t>(labels.size(), state_.side[side].slots()));
        }
    }

    // New lines of the shorter side come in one at a time, so that no line is ever overfull by much.
    Progress run() {
        if (!fits(graph_.view.lanes, graph_.view.penalty) || !graph_.rewards_are_sound()) return Progress::OUT_OF_RANGE;
        const int shorter = state_.shorter_side();
        if (!reprice_stale(opposite(shorter), 0) || !reprice_stale(shorter, 1)) return Progress::OUT_OF_RANGE;
        Progress progress = bring_in(shorter);
        for (const int side : {shorter, opposite(shorter)}) {
            const SlotSet& pending = state_.side[side].pending;
            for (int line = pending.first(); line != NONE && progress == Progress::OPTIMAL;
                 line = pending.after(line)) {
                progress = balance(side, line);
            }
        }
        return progress;
    }

private:
    struct Node {
        int side;
        int line;
    };
    struct Label {
        Price distance{Residual<Lanes>::unreachable};
        int from = NONE;
    };
    struct Candidate {
        Price distance;
        Node node;

        // The heap's order is total, so every standard library pops alike.
        bool operator<(const Candidate& other) const {
            if (!(distance == other.distance)) return other.distance < distance;
            return std::tie(other.node.side, other.node.line) < std::tie(node.side, node.line);
        }
    };
    struct Bid {
        Price value;
        int preference;  // Of equal values a line keeps what it has, and then takes a partner with room.
        MarkedPair pair;

        bool operator<(const Bid& other) const {
            if (!(value == other.value)) return value < other.value;
            return std::tie(preference, pair.other) < std::tie(other.preference, other.pair.other);
        }
    };
    // All solvers of a thread share it, so that a small problem stays small.
    struct Scratch {
        std::array<std::vector<Label>, 2> labels;
        std::vector<Node> labelled;
        std::vector<Node> scanned;  // It also queues the lines at the present distance, which spares the heap ties.
        std::vector<Candidate> heap;
        std::vector<Bid> bids;
        std::vector<int> taken;
    };

    static Scratch& shared() {
        static thread_local Scratch scratch;
        return scratch;
    }

    bool reprice_stale(int side, int least_load) {
        const SlotSet& stale = state_.side[side].stale;
        for (int line = stale.first(); line != NONE; line = stale.after(line)) {
            if (graph_.occupancy(side, line).load >= least_load && !reprice(side, line)) return false;
        }
        return true;
    }

    Progress bring_in(int side) {
        const SlotSet& stale = state_.side[side].stale;
        for (int line = stale.first(); line != NONE; line = stale.after(line)) {
            if (!reprice(side, line)) return Progress::OUT_OF_RANGE;
            for (const int partner : scratch_.taken) {
                const bool is_overfull = graph_.is_overfull(opposite(side), partner);
                const Progress progress = is_overfull ? balance(opposite(side), partner) : Progress::OPTIMAL;
                if (progress != Progress::OPTIMAL) return progress;
            }
        }
        return Progress::OPTIMAL;
    }

    // Lists the pairs that a line has or might want, the best first as far as its room goes, and one further.
    void gather_bids(int side, int line) {
        const Side& others = state_.side[opposite(side)];
        const Occupancy& own = graph_.occupancy(side, line);
        const Price most = graph_.reward(side, line, 1);
        const size_t wanted = static_cast<size_t>(own.room()) + 1;
        std::vector<Bid>& bids = scratch_.bids;
        bids.clear();
        Price cutoff = most;  // Enough pairs are known to be as good as this.
        Price worst{-Residual<Lanes>::unreachable};
        if (own.load == 0 && others.stale.size() == others.size()) return;
        int64_t read = 0;
        each_held_pair(state_, storage_, side, line, [&](const MarkedPair& pair) {
            ++read;
            const bool is_chosen = (pair.marks & CHOSEN) != 0;
            if (!others.priced(pair.other) || (pair.marks & PINNED) != 0) {
                if (is_chosen) bids.push_back({{Residual<Lanes>::unreachable}, 0, pair});
                return;
            }
            const Price value = graph_.cost(pair) - graph_.dual(opposite(side), pair.other);
            const Occupancy& partner = others.occupancy[pair.other];
            if (is_chosen) bids.push_back({value, 0, pair});
            if (is_chosen || !(value < most) || cutoff < value) return;
            bids.push_back({value, partner.load < partner.room() ? 1 : 2, pair});
            if (bids.size() <= wanted) worst = std::max(worst, value);
            if (bids.size() == wanted && own.load == 0) cutoff = worst;
        });
        state_.work += storage_.span(side, static_cast<int>(read));
        const auto sorted = static_cast<ptrdiff_t>(std::min(bids.size(), wanted));
        std::partial_sort(bids.begin(), bids.begin() + sorted, bids.end());
    }

    // Gives a stale line its best pairs and a dual that suits them. That may leave its partners short or overfull.
    bool reprice(int side, int line) {
        gather_bids(side, line);
        const std::vector<Bid>& bids = scratch_.bids;
        const int room = graph_.occupancy(side, line).room();
        const auto is_worth_it = [&](int rank) {
            const Price reward = graph_.reward(side, line, rank + 1);
            return bids[rank].value < reward || (bids[rank].value == reward && bids[rank].preference == 0);
        };
        const int offered = static_cast<int>(bids.size());
        int count = 0;
        while (count < std::min(room, offered) && is_worth_it(count)) {
            ++count;
        }

        Price low = count < room ? graph_.reward(side, line, count + 1) : bids[count - 1].value;
        if (count > 0) low = std::max(low, bids[count - 1].value);
        Price high = graph_.reward(side, line, std::max(count, 1));
        if (count < offered) high = std::min(high, bids[count].value);
        // A high dual puts the line far from a search that comes by one of its pairs.
        const Price dual = high.level == low.level && fits(graph_.view.lanes, high.value) ? high : low;
        if (!graph_.view.can_price(side, line, dual.value)) return false;

        ++effort_.scans;
        graph_.set_dual(side, line, dual);
        state_.set_standing(side, line, LIVE);
        scratch_.taken.clear();
        for (int rank = 0; rank < offered; ++rank) {
            const MarkedPair& pair = bids[rank].pair;
            if ((rank < count) == ((pair.marks & CHOSEN) != 0)) continue;
            state_.flip(side, line, pair);
            if (rank < count) scratch_.taken.push_back(pair.other);
            if (state_.side[opposite(side)].priced(pair.other)) state_.mark(opposite(side), pair.other, PENDING);
        }
        std::sort(scratch_.taken.begin(), scratch_.taken.end());
        return true;
    }

    Progress balance(int side, int line) {
        for (;;) {
            const bool is_short = graph_.is_short(side, line);
            if (!is_short && !graph_.is_overfull(side, line)) break;
            if (would_overspend(side, line)) return effort_.give_up_at > 0 ? Progress::CRAWLING : Progress::SPENT;
            rising_ = is_short ? side : opposite(side);
            if (!search({side, line})) return Progress::OUT_OF_RANGE;
        }
        state_.unmark(side, line, PENDING);
        return Progress::OPTIMAL;
    }

    // It judges the searches to come by the latest, each time that those have taken a part of what is left.
    bool would_overspend(int side, int line) {
        ++window_searches_;
        if (16 * window_steps_ < effort_.steps_left) return false;
        const Occupancy& own = graph_.occupancy(side, line);
        const int shorter = state_.shorter_side();
        const double seats_a_line = static_cast<double>(state_.seats(shorter)) / state_.side[shorter].size();
        double left = std::min(std::abs(own.room() - own.load), storage_.degree(side, line));
        left += state_.side[shorter].stale.size() * std::min<double>(seats_a_line, storage_.degree(side, line));
        left += state_.side[ROW].pending.size() + state_.side[COL].pending.size();
        const double each = std::exchange(window_steps_, 0) / std::exchange(window_searches_, 0);
        return effort_.steps_left < 0 || each * left > 4 * effort_.steps_left;
    }

    void spend(int64_t pairs_read) {
        const double steps = 80 + 10 * static_cast<double>(pairs_read);
        window_steps_ += steps;
        effort_.steps_left -= steps;
    }

    Label& label(Node node) { return scratch_.labels[node.side][node.line]; }

    // Dijkstra's search. Returns false, with nothing changed, if the duals would not fit their lanes.
    bool search(Node root) {
        for (const Node node : scratch_.labelled) {
            label(node) = {};
        }
        scratch_.labelled.clear();
        scratch_.scanned.clear();
        scratch_.heap.clear();
        reached_ = {};
        length_ = {Residual<Lanes>::unreachable};
        reach(root, NONE, reached_);
        size_t count = 0;
        while (reached_ < length_ && (count < scratch_.scanned.size() || advance())) {
            if (!is_in_range(reached_)) return false;
            scan(scratch_.scanned[count++]);
        }
        scratch_.scanned.resize(count);
        effort_.scans += static_cast<int64_t>(count);
        if (length_.level >= Residual<Lanes>::unreachable) throw std::logic_error("an overfull line has no way out");
        if (!is_in_range(length_) || !shift_duals()) return false;
        for (Node node = end_; label(node).from != NONE; node = {opposite(node.side), label(node).from}) {
            const int from = label(node).from;
            MarkedPair pair = state_.side[node.side].marked[node.line].find(from);
            if (pair.marks == 0) pair.cost = storage_.get(node.side, node.line, from);
            state_.flip(node.side, node.line, pair);
        }
        return true;
    }

    // Within this, every cost on a path is small enough for its lanes to round it to the grid.
    bool is_in_range(const Price& distance) const { return fits(graph_.view.lanes, distance.value + distance.value); }

    // Queues the nearest line, unless the search ends before it.
    bool advance() {
        std::vector<Candidate>& heap = scratch_.heap;
        while (!heap.empty() && heap.front().distance < length_) {
            const Candidate nearest = heap.front();
            std::pop_heap(heap.begin(), heap.end());
            heap.pop_back();
            if (!(nearest.distance == label(nearest.node).distance)) continue;
            reached_ = nearest.distance;
            scratch_.scanned.push_back(nearest.node);
            return true;
        }
        return false;
    }

    void reach(Node node, int from, const Price& distance) {
        Label& own = label(node);
        if (!(distance < own.distance)) return;
        if (distance < reached_) throw std::logic_error("the duals are not feasible");
        if (own.distance.level == Residual<Lanes>::unreachable) scratch_.labelled.push_back(node);
        own = {distance, from};

        const int load = graph_.occupancy(node.side, node.line).load;
        const int step = from == NONE ? 0 : 1;
        const Price to_end = node.side == rising_ ? graph_.rise_to_keep(node.side, node.line, load - step)
                                                  : graph_.fall_to_take(node.side, node.line, load + step);
        if (to_end.level < Residual<Lanes>::unreachable && distance + to_end < length_) {
            length_ = distance + to_end;
            end_ = node;
        }
        if (!(distance < length_)) return;
        if (distance == reached_) return scratch_.scanned.push_back(node);
        scratch_.heap.push_back({distance, node});
        std::push_heap(scratch_.heap.begin(), scratch_.heap.end());
    }

    void scan(Node node) {
        const int across = opposite(node.side);
        const Side& others = state_.side[across];
        const Price dual = graph_.dual(node.side, node.line);
        int read = 1;
        if (node.side == rising_) {
            const Price base = reached_ - dual;
            each_held_pair(state_, storage_, node.side, node.line, [&](const MarkedPair& pair) {
                ++read;
                const Price distance = base + graph_.cost(pair) - graph_.dual(across, pair.other);
                if (!(distance < length_) || pair.is_in_use() || !others.priced(pair.other)) return;
                reach({across, pair.other}, node.line, distance);
            });
            state_.work += storage_.span(node.side, read);
        } else {
            const Price base = reached_ + dual;
            for (const MarkedPair& pair : state_.side[node.side].marked[node.line]) {
                ++read;
                if ((pair.marks & CHOSEN) == 0) continue;
                const Price distance = base + graph_.dual(across, pair.other) - graph_.cost(pair);
                if (distance < length_) reach({across, pair.other}, node.line, distance);
                if (length_ == reached_) break;
            }
            state_.work += read;
        }
        spend(read);
    }

    bool shift_duals() {
        const auto shifted = [&](Node node) {
            const Price shift = length_ - label(node).distance;
            const Price dual = graph_.dual(node.side, node.line);
            return node.side == rising_ ? dual + shift : dual - shift;
        };
        const auto has_room = [&](Node node) { return fits(graph_.view.lanes, shifted(node).value); };
        if (!std::all_of(scratch_.scanned.begin(), scratch_.scanned.end(), has_room)) return false;
        for (const Node node : scratch_.scanned) {
            if (label(node).distance < length_) graph_.set_dual(node.side, node.line, shifted(node));
        }
        return true;
    }

    const Residual<Lanes>& graph_;
    State& state_;
    const Storage& storage_;
    Effort& effort_;
    Scratch& scratch_;
    double window_steps_ = 0;
    int window_searches_ = 0;

    // These last for one search.
    int rising_ = ROW;
    Price reached_;
    Price length_;  // This is the shortest way to an end so far.
    Node end_{};
};

}  // namespace

Progress Flow::search(Effort& effort) {
    return with_residual<Progress>(state_, storage_,
                                   [&](const auto& graph) { return FlowSearch(graph, effort).run(); });
}

}  // namespace dap
