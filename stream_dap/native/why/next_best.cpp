// The next best answers, by Murty's partition (1968) with the duals inherited (Miller, Stone and Cox, 1997).
//
// A branch is split by its departures in turn: each child takes one, and has the earlier ones ruled out. The lines that
// the branch has changed come first. With those closed, what is left is a part of the kernel's own graph, so a further
// departure costs at least what it did at the root. Only the few that were among the best there are tried again.
#include "core/range.hpp"
#include "cycles.hpp"

namespace dap {
namespace {

using Flips = std::vector<Flip>;

template <class Lanes>
class Ranking {
    using Graph = BranchGraph<Lanes>;
    using Price = typename Graph::Price;
    using T = typename Lanes::T;

public:
    Ranking(Graph& graph, int count) : graph_(graph), state_(graph.state), finder_(graph), wanted_(count) {}

    // Returns the flips of each next best matching from the kernel's, best first.
    std::vector<Flips> run() {
        split_root();
        std::vector<Flips> found;
        while (!queue_.empty()) {
            auto best = queue_.extract(queue_.begin());
            found.push_back(flips_of(best.mapped().branch));
            if (--wanted_ > 0) split(best.key(), std::move(best.mapped().branch));
        }
        return found;
    }

private:
    // Levels add up rightly only within one cycle, so a branch keeps its two losses apart.
    struct Loss {
        int minimums = 0;
        int pairs = 0;
        T value{};

        Loss operator+(const Loss& more) const {
            return {minimums + more.minimums, pairs + more.pairs, value + more.value};
        }
        bool operator<(const Loss& other) const {
            if (minimums != other.minimums) return minimums < other.minimums;
            return pairs != other.pairs ? pairs < other.pairs : value < other.value;
        }
    };
    struct Child {
        Departure departure;
        Branch branch;
    };

    bool is_full() const { return static_cast<int>(queue_.size()) >= wanted_; }
    bool is_wanted(const Loss& loss) const { return !is_full() || loss < queue_.rbegin()->first; }

    // Returns a cost that no wanted cycle reaches. One cycle loses one pair at most, and never gains one.
    Price cutoff_after(const Loss& loss) const {
        if (!is_full()) return Graph::endless;
        const Loss& worst = queue_.rbegin()->first;
        const int levels = minimum_levels * std::min(worst.minimums - loss.minimums, 3);
        const int pairs = worst.pairs - loss.pairs;
        if (pairs < 0 || pairs > 1) return {levels + (pairs < 0 ? 0 : minimum_levels), -graph_.lanes.limit};
        return {levels + pairs, worst.value - loss.value};
    }

    // The graph must have entered the branch.
    void try_child(const Loss& loss, const Branch& branch, const Departure& departure, double cost) {
        const auto cycle = finder_.through(departure, cost, cutoff_after(loss));
        if (!cycle) return;
        int pairs = 0;
        for (const Flip& flip : cycle->flips) {
            pairs += (flip.is_added ? -1 : 1) * state_.pair_level(ROW);
        }
        const Loss total = loss + Loss{(cycle->cost.level - pairs) / minimum_levels, pairs, cycle->cost.value};
        if (!is_wanted(total)) return;
        Child child{departure, branch};
        for (const Flip& flip : cycle->flips) {
            child.branch.flip(flip);
        }
        if (departure.is_gain()) {
            Branch::Line& own = child.branch.edit(departure.side, departure.line);
            own.least_gain = own.gain;
        } else {
            child.branch.freeze(cycle->flips[0].row, cycle->flips[0].col, cost);
        }
        graph_.baseline.spend(steps_to_keep * child.branch.size());
        if (is_full()) queue_.erase(std::prev(queue_.end()));
        queue_.emplace(total, std::move(child));
    }

    // Only under a threshold can a matching hold all the kernel's pairs and more.
    void split_root() {
        const Side& rows = state_.side[ROW];
        Branch root;
        graph_.enter(root);
        for (int row = 0; row < rows.slots(); ++row) {
            state_.each_marked(ROW, row, CHOSEN, [&](int col) {
                root.first_open = {ROW, row, col};
                try_child({}, root, root.first_open, graph_.baseline.kernel.storage().get(row, col));
            });
        }
        for (int row = 0; state_.has_threshold && row < rows.slots(); ++row) {
            root.first_open = {ROW, row, NONE};
            if (rows.active(row) && state_.spare_room(ROW, row) > 0) try_gain({}, root, ROW, row);
        }
        for (const auto& [loss, child] : queue_) {
            promising_.emplace(child.departure, loss);
        }
    }

    // The path must not take the line's load down again.
    void try_gain(const Loss& loss, const Branch& branch, int side, int line) {
        if (!(graph_.cost_to_gain(side, line) < Graph::endless)) return;
        const Branch::Line& before = branch.line(side, line);
        if (state_.load(side, line) + before.gain == 0) return try_child(loss, branch, {side, line, NONE}, 0);
        Branch bounded = branch;
        bounded.edit(side, line).least_gain = before.gain;
        graph_.enter(bounded);
        try_child(loss, bounded, {side, line, NONE}, 0);
        graph_.enter(branch);
    }

    void split(const Loss& loss, Branch branch) {
        std::vector<std::pair<int, int>> changed;
        for (const auto& [line, own] : branch.lines()) {
            if (own.has_changed) changed.push_back(line);
        }
        graph_.enter(branch);
        for (const auto& [side, line] : changed) {
            if (!is_wanted(loss)) return;
            close(loss, branch, side, line);
        }
        for (const auto& [departure, least] : promising_) {
            if (departure < branch.first_open || branch.line(ROW, departure.line).has_changed) continue;
            if (!is_wanted(loss + least)) continue;
            branch.first_open = departure;
            if (departure.is_gain()) {
                try_gain(loss, branch, ROW, departure.line);
            } else if (branch.line(ROW, departure.line).find(departure.other) == nullptr) {
                try_child(loss, branch, departure,
                          graph_.baseline.kernel.storage().get(departure.line, departure.other));
            }
        }
    }

    // Tries each departure of a line, and then rules it out.
    void close(const Loss& loss, Branch& branch, int side, int line) {
        std::vector<std::pair<int, double>> pairs;
        graph_.each_droppable(side, line, [&](int other, double cost) { pairs.emplace_back(other, cost); });
        for (const auto& [other, cost] : pairs) {
            try_child(loss, branch, {side, line, other}, cost);
            branch.freeze(side == ROW ? line : other, side == ROW ? other : line, cost);
        }
        try_gain(loss, branch, side, line);
        Branch::Line& own = branch.edit(side, line);
        own.most_gain = own.gain;
        own.least_gain = own.gain;
        for (const Branch::Pair& pair : own.pairs) {  // It can add no pair now, and so none counts as a credit.
            branch.freeze(side == ROW ? line : pair.other, side == ROW ? pair.other : line, pair.cost);
        }
        graph_.enter(branch);
    }

    Flips flips_of(const Branch& branch) const {
        Flips flips;
        for (const auto& [line, own] : branch.lines()) {
            for (const Branch::Pair& pair : own.pairs) {
                const bool was_chosen = (state_.marks(line.first, line.second, pair.other) & CHOSEN) != 0;
                if (line.first != ROW || pair.is_chosen == was_chosen) continue;
                flips.push_back({line.second, pair.other, pair.cost, pair.is_chosen});
            }
        }
        return flips;
    }

    static constexpr int steps_to_keep = 20;  // It bounds the memory of branches too.

    Graph& graph_;
    const State& state_;
    CycleFinder<Lanes> finder_;
    int wanted_;
    std::multimap<Loss, Child> queue_;  // Of equal losses the first to be found comes first.
    std::map<Departure, Loss> promising_;
};

// After a near tie of floats, the matching that the duals prove is not the answer. Returns the flips that lead to it.
Flips from_answer_to_matching(const Kernel& kernel) {
    const Side& rows = kernel.state().side[ROW];
    Flips flips;
    for (int row = 0; row < rows.slots(); ++row) {
        if (rows.mate[row] == rows.answer[row]) continue;
        for (const int col : {rows.answer[row], rows.mate[row]}) {
            if (col != NONE) flips.push_back({row, col, kernel.storage().get(row, col), col == rows.mate[row]});
        }
    }
    return flips;
}

// Returns what both do in turn, ascending.
Flips combined(const Flips& first, const Flips& second) {
    std::map<std::pair<int, int>, Flip> by_pair;
    for (const Flips* flips : {&first, &second}) {
        for (const Flip& flip : *flips) {
            if (!by_pair.emplace(std::pair(flip.row, flip.col), flip).second) by_pair.erase({flip.row, flip.col});
        }
    }
    Flips flips;
    for (const auto& entry : by_pair) {
        flips.push_back(entry.second);
    }
    return flips;
}

// Returns the flips from the kernel's answer to each of the best, among which may be that answer itself.
std::vector<Flips> rank(Kernel& kernel, int count, Steps& steps) {
    std::vector<Flips> ranked;
    kernel.with_proof([&](PairSource* source) {
        Baseline baseline(kernel, source, steps);
        ranked = with_branch_graph(baseline, [&](auto& graph) { return Ranking(graph, count).run(); });
    });
    ranked.emplace(ranked.begin());
    const Flips to_matching = from_answer_to_matching(kernel);
    for (Flips& flips : ranked) {
        flips = combined(to_matching, flips);
        steps.spend(20 * static_cast<int64_t>(flips.size()));
    }
    return ranked;
}

// Returns the flips that add all the pairs of the kernel's answer, or drop them.
Flips whole_answer(const Kernel& kernel, bool are_added) {
    Flips flips;
    for (int row = 0; row < kernel.storage().slots(ROW); ++row) {
        kernel.state().each_marked(ROW, row, ANSWERED, [&](int col) {
            flips.push_back({row, col, kernel.storage().get(row, col), are_added});
        });
    }
    return flips;
}

// The kernel's grid suits the weights of the best answer. Another may have far smaller ones, and need a finer grid.
void refine(Kernel& kernel, int count, Steps& steps, std::vector<Flips>& ranked) {
    for (int exponent = kernel.state().exponent; kernel.state().floats;) {
        int needed = exponent;
        for (const Flips& flips : ranked) {
            if (!flips.empty()) needed = std::min(needed, kernel.exponent_after(flips));
        }
        if (needed >= exponent) return;
        const Flips dropped = whole_answer(kernel, false);
        const uint64_t scans = kernel.scans();
        kernel.with_finer_answer(with_headroom(needed), [&] {
            steps.spend(100 * static_cast<int64_t>(kernel.scans() - scans));
            exponent = std::min(needed, kernel.state().exponent);
            ranked = rank(kernel, count, steps);
            const Flips to_finer = combined(dropped, whole_answer(kernel, true));
            for (Flips& flips : ranked) {
                flips = combined(to_finer, flips);
            }
        });
    }
}

}  // namespace

std::vector<Alternative> next_best(Kernel& kernel, int count, Steps& steps) {
    if (count <= 0) return {};
    std::vector<Flips> ranked = rank(kernel, count, steps);
    refine(kernel, count, steps, ranked);
    // The search ranks floats on their grid, so they are sorted again.
    std::multimap<std::tuple<int, int, double>, Alternative> sorted;
    const Baseline baseline(kernel, nullptr, steps);
    for (const Flips& flips : ranked) {
        if (flips.empty()) continue;
        const Margin margin = baseline.margin_of(flips);
        sorted.emplace(std::tuple(margin.minimums_lost, margin.pairs_lost, margin.value),
                       Alternative{kernel.answer_after(flips), margin});
    }
    std::vector<Alternative> found;
    found.reserve(sorted.size());
    for (const auto& entry : sorted) {
        found.push_back(entry.second);
    }
    found.resize(std::min<size_t>(found.size(), count));
    return found;
}

}  // namespace dap
