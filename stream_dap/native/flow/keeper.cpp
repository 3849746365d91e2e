// From the optimal flow to a stable answer.
//
// Where the flow differs from the last answer, each pair with no slack is an arc that would undo that difference: from
// row to column for a pair that was lost, and back for one that is new. A cycle of such arcs costs nothing. Nor does a
// path, if the lines at its ends are content with their new loads. All of those are undone.
#include "flow.hpp"
#include "residual.hpp"

namespace dap {
namespace {

template <class Lanes>
class FlowKeeper {
    using Price = typename Residual<Lanes>::Price;

public:
    explicit FlowKeeper(const Residual<Lanes>& graph) : graph_(graph), state_(graph.state) {}

    // Undoing a path may open one that a walk has given up, so it goes on until none is left.
    void run() {
        do {
            find_arcs();
            has_undone_ = false;
            for (const bool seeks_ends : {true, false}) {
                for (size_t first = 0; first < arcs_.size(); ++first) {
                    if (first == 0 || arcs_[first].tail != arcs_[first - 1].tail) walk_from(first, seeks_ends);
                }
            }
        } while (has_undone_);
    }

private:
    // A node is twice a slot, plus the side.
    struct Arc {
        int tail;
        int head;
        // Only the first arc of each tail uses these.
        size_t tried = 0;
        bool is_on_path = false;

        bool operator<(const Arc& other) const { return std::tie(tail, head) < std::tie(other.tail, other.head); }
    };

    void find_arcs() {
        const Side& rows = state_.side[ROW];
        arcs_.clear();
        for (int row = rows.review.first(); row != NONE; row = rows.review.after(row)) {
            for (const MarkedPair& pair : rows.marked[row]) {
                const bool is_open = rows.active(row) && state_.side[COL].active(pair.other);
                if (pair.is_in_use() == pair.is_answered() || (pair.marks & PINNED) != 0 || !is_open) continue;
                if (pair.cost == forbidden<double> || !(graph_.slack(ROW, row, pair) == Price{})) continue;
                const int ends[2] = {2 * row + ROW, 2 * pair.other + COL};
                arcs_.push_back(pair.is_answered() ? Arc{ends[ROW], ends[COL]} : Arc{ends[COL], ends[ROW]});
            }
        }
        // Without a threshold no pair is given up for nothing, so every path takes a lost pair back.
        const auto is_lost = [](const Arc& arc) { return arc.tail % 2 == ROW; };
        if (state_.pair_level(ROW) > 0 && std::none_of(arcs_.begin(), arcs_.end(), is_lost)) arcs_.clear();
        std::sort(arcs_.begin(), arcs_.end());
    }

    // A row gains a pair at the start of a path, and a column at its end. Otherwise the line loses one.
    bool may_change(int node, bool is_start) const {
        const int side = node % 2;
        const int load = graph_.occupancy(side, node / 2).load;
        if ((side == ROW) == is_start) return graph_.fall_to_take(side, node / 2, load + 1) == Price{};
        return graph_.rise_to_keep(side, node / 2, load - 1) == Price{};
    }

    // The path holds the first arc of each of its tails. Each tail's next arc to try is the one that it is on.
    void walk_from(size_t first, bool seeks_ends) {
        while (!path_.empty() || (has_arc_left(first) && (!seeks_ends || may_change(arcs_[first].tail, true)))) {
            if (path_.empty()) enter(first);
            if (!has_arc_left(path_.back())) {
                retreat();
                continue;
            }
            const int head = arcs_[path_.back() + arcs_[path_.back()].tried].head;
            const size_t next = std::lower_bound(arcs_.begin(), arcs_.end(), Arc{head, NONE}) - arcs_.begin();
            const bool has_arcs = next < arcs_.size() && arcs_[next].tail == head;
            if (has_arcs && arcs_[next].is_on_path) {
                undo_back_to(next);
            } else if (seeks_ends && may_change(head, false)) {
                undo_back_to(first);
            } else if (has_arcs) {
                enter(next);
            } else {
                ++arcs_[path_.back()].tried;
            }
        }
    }

    bool has_arc_left(size_t first) const {
        const size_t next = first + arcs_[first].tried;
        return next < arcs_.size() && arcs_[next].tail == arcs_[first].tail;
    }

    void enter(size_t first) {
        arcs_[first].is_on_path = true;
        path_.push_back(first);
    }

    void retreat() {
        arcs_[path_.back()].is_on_path = false;
        path_.pop_back();
        if (!path_.empty()) ++arcs_[path_.back()].tried;
    }

    void undo_back_to(size_t first) {
        has_undone_ = true;
        while (arcs_[first].is_on_path) {
            Arc& leading = arcs_[path_.back()];
            const Arc& arc = arcs_[path_.back() + leading.tried++];
            state_.flip(arc.tail % 2, arc.tail / 2, state_.side[arc.tail % 2].marked[arc.tail / 2].find(arc.head / 2));
            leading.is_on_path = false;
            path_.pop_back();
        }
    }

    const Residual<Lanes>& graph_;
    State& state_;
    std::vector<Arc> arcs_;
    std::vector<size_t> path_;
    bool has_undone_ = false;
};

}  // namespace

void Flow::keep_last_answer() {
    with_residual<void>(state_, storage_, [](const auto& graph) { FlowKeeper(graph).run(); });
}

std::vector<Move> Flow::answer(const Effort& /*effort*/) {
    keep_last_answer();
    const Side& rows = state_.side[ROW];
    std::vector<Move> moves;
    std::vector<MarkedPair> pairs;
    for (int row = rows.review.first(); row != NONE; row = rows.review.after(row)) {
        if (!rows.alive(row)) moves.push_back({row, NONE, NONE, 0});
        pairs.assign(rows.marked[row].begin(), rows.marked[row].end());
        state_.work += pairs.size();
        for (MarkedPair pair : pairs) {
            if (pair.is_in_use() == pair.is_answered() && (pair.marks & REPRICED) == 0) continue;
            moves.push_back({row, pair.is_answered() ? pair.other : NONE, pair.is_in_use() ? pair.other : NONE, 0});
            pair.marks = pair.is_in_use() ? (pair.marks & (CHOSEN | PINNED)) | ANSWERED : 0;
            state_.put_pair(ROW, row, pair);
        }
        state_.unmark(ROW, row, REVIEW);
    }
    return moves;
}

}  // namespace dap
