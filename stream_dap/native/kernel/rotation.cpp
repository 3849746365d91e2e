// Of equally good rows, each new pair goes to the one that has gone longest without one.
//
// A column can change its row for nothing if both pairs have no slack, and both rows are content with their new loads.
// So the duals stay as they are, and still prove the answer.
#include <map>
#include <set>

#include "flow/residual.hpp"
#include "kernel.hpp"

namespace dap {
namespace {

template <class Lanes>
class Rotation {
    using Price = typename Residual<Lanes>::Price;
    using Turn = std::pair<int64_t, int>;  // Of rows that have never had a pair, the oldest is first.

public:
    Rotation(const Residual<Lanes>& graph, Pricing* pricing)
        : graph_(graph), state_(graph.state), pricing_(pricing), next_turn_(state_.turns) {}

    void run() {
        const Side& rows = state_.side[ROW];
        std::vector<std::pair<int, int>> new_pairs;  // Each has its column first.
        for (int row = rows.review.first(); row != NONE; row = rows.review.after(row)) {
            for (const MarkedPair& pair : rows.marked[row]) {
                if (pair.marks == CHOSEN) new_pairs.emplace_back(pair.other, row);
            }
        }
        if (new_pairs.empty()) return;
        std::sort(new_pairs.begin(), new_pairs.end());
        for (int row = 0; row < rows.slots(); ++row) {
            if (may_gain(row)) takers_.insert(turn_of(row));
        }
        state_.work += rows.slots();
        for (const auto& [col, row] : new_pairs) {
            hand_over(col, row, longest_waiting(col, row));
        }
    }

private:
    static constexpr int few = 32;

    Turn turn_of(int row) const {
        const auto taken = turns_.find(row);
        return {taken == turns_.end() ? graph_.occupancy(ROW, row).turn : taken->second, row};
    }

    bool may_gain(int row) const {
        return state_.side[ROW].priced(row) && graph_.fall_to_take(ROW, row, state_.load(ROW, row) + 1) == Price{};
    }

    double cost_of(int row, int col) const {
        const double held = graph_.view.storage.get(row, col);
        return held != forbidden<double> || pricing_ == nullptr ? held : pricing_->source().derived_cost(ROW, row, col);
    }

    bool is_tight(int row, int col) const {
        const MarkedPair pair{col, state_.marks(ROW, row, col), cost_of(row, col)};
        return pair.cost != forbidden<double> && graph_.slack(ROW, row, pair) == Price{};
    }

    // Where many rows tie, one of the first will do. Where few do, they are found among the column's pairs.
    int longest_waiting(int col, int row) {
        const bool may_lose = graph_.rise_to_keep(ROW, row, state_.load(ROW, row) - 1) == Price{};
        if (!may_lose || !is_tight(row, col)) return row;
        Turn best = turn_of(row);
        const auto consider = [&](int other) {
            const bool is_unused = (state_.marks(ROW, other, col) & (CHOSEN | PINNED)) == 0;
            if (turn_of(other) < best && is_unused && may_gain(other) && is_tight(other, col)) best = turn_of(other);
        };
        auto next = takers_.begin();
        for (int tried = 0; tried < few && next != takers_.end() && *next < best; ++tried) {
            consider((next++)->second);
        }
        if (next == takers_.end() || !(*next < best)) return best.second;
        graph_.view.storage.each_pair(COL, col, [&](int other, double /*cost*/) { consider(other); });
        if (pricing_ == nullptr) return best.second;
        const std::function<bool(const Offer&)> look = [&](const Offer& offer) {
            consider(offer.other);
            return false;
        };
        const double limit = graph_.view.lanes.to_double(graph_.dual(COL, col).value) + power_of_two(state_.exponent);
        std::vector<Offer> none;
        pricing_->quoted_source().find_best({COL, col, at_height(1 - state_.height(COL, col)), 1, limit, look}, none);
        return best.second;
    }

    void hand_over(int col, int from, int to) {
        if (from != to) {
            const double cost = cost_of(to, col);
            if (pricing_ != nullptr) pricing_->hold(COL, col, {to, cost, 0});
            state_.flip(ROW, from, state_.side[ROW].marked[from].find(col));
            state_.flip(ROW, to, {col, state_.marks(ROW, to, col), cost});
            if (may_gain(from)) takers_.insert(turn_of(from));
        }
        takers_.erase(turn_of(to));
        turns_[to] = ++next_turn_;
        if (may_gain(to)) takers_.insert(turn_of(to));
    }

    const Residual<Lanes>& graph_;
    State& state_;
    Pricing* pricing_;
    std::set<Turn> takers_;         // These rows can take another pair for nothing.
    std::map<int, int64_t> turns_;  // These count only once the answer is given.
    int64_t next_turn_;
};

}  // namespace

void Kernel::rotate_ties() {
    flow_.keep_last_answer();
    with_residual<void>(state_, storage_, [&](const auto& graph) { Rotation(graph, pricing_.get()).run(); });
    if (pricing_) pricing_->trim();
}

void Kernel::note_turns(const std::vector<Move>& moves) {
    std::vector<std::pair<int, int>> new_pairs;
    for (const Move& move : moves) {
        if (move.from == NONE && move.to != NONE) new_pairs.emplace_back(move.to, move.row);
    }
    std::sort(new_pairs.begin(), new_pairs.end());
    for (const auto& [col, row] : new_pairs) {
        state_.touch(ROW, row);
        state_.side[ROW].occupancy[row].turn = ++state_.turns;
    }
}

}  // namespace dap
