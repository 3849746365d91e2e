// The residual graph of a branch, in reduced costs under the kernel's duals. It serves matchings and flows alike.
//
// Beside the pairs it has a hub, which stands for both source and sink: a path enters or leaves it where a line gains
// or loses a pair. The rules of flow/residual.hpp make every arc of the kernel's own matching cost at least nothing. So
// only an arc that takes back one of the branch's flips can be negative.
#pragma once

#include "baseline.hpp"
#include "branch.hpp"
#include "flow/residual.hpp"

namespace dap {

struct TooWide : std::exception {};  // It is thrown when a number does not fit the lanes.

template <class Lanes>
class BranchGraph {
public:
    using T = typename Lanes::T;
    using Price = Tiered<T>;

    static constexpr Price endless{Residual<Lanes>::unreachable};

    explicit BranchGraph(Baseline& baseline)
        : baseline(baseline),
          state(baseline.state),
          lanes(state.exponent),
          largest_(std::ldexp(1.0, state.exponent + Lanes::bits - 32)),
          rebate_(rebate_of(state, lanes, number(state.penalty))) {}

    void enter(const Branch& branch) {
        branch_ = &branch;
        credit_ = {};
        const auto add_if_negative = [&](const Price& cost) { credit_ = credit_ - std::min(cost, Price{}); };
        for (const auto& [key, own] : branch.lines()) {
            if (!own.has_changed) continue;
            add_if_negative(cost_to_lose(key.first, key.second));
            add_if_negative(cost_to_gain(key.first, key.second));
            for (const Branch::Pair& pair : own.pairs) {
                if (key.first != ROW || pair.is_frozen) continue;
                const Price gap = slack(ROW, key.second, pair.other, pair.cost);
                add_if_negative(pair.is_chosen ? Price{} - gap : gap);
            }
        }
        baseline.spend(branch.size());
    }

    const Branch& branch() const { return *branch_; }
    // No path can get shorter by more than this as it goes on.
    const Price& credit() const { return credit_; }

    T number(double value) const {
        if (std::abs(value) > largest_) throw TooWide{};
        return lanes.of(value);
    }

    Price dual(int side, int line) const {
        const auto read = [&](const auto& duals) { return widened(duals[line]); };
        return {state.height(side, line) - side, std::visit(read, state.side[side].duals)};
    }

    // This is a pair's slack, but for the dual of the line itself.
    Price value(int side, int line, int other, double cost) const {
        T own = number(cost);
        if (!(rebate_ == T{}) && baseline.previous.has(side, line, other)) own = own - rebate_;
        return Price{0, own} - dual(opposite(side), other);
    }

    Price slack(int side, int line, int other, double cost) const {
        return value(side, line, other, cost) - dual(side, line);
    }

    Price cost_to_lose(int side, int line) const {
        const Branch::Line& own = branch_->line(side, line);
        const int load = state.load(side, line) + own.gain;
        if (load == 0 || own.gain <= own.least_gain) return endless;
        return reward(side, line, load) - dual(side, line);
    }

    Price cost_to_gain(int side, int line) const {
        const Branch::Line& own = branch_->line(side, line);
        const bool is_ruled_out = side == ROW && own.gain >= 0 && Departure{ROW, line, NONE} < branch_->first_open;
        if (own.gain >= std::min(state.spare_room(side, line), own.most_gain) || is_ruled_out) return endless;
        return dual(side, line) - reward(side, line, state.load(side, line) + own.gain + 1);
    }

    // Calls f on the other end and the cost of each pair that the line may drop.
    template <class F>
    void each_droppable(int side, int line, F f) const {
        const Branch::Line& own = branch_->line(side, line);
        state.each_marked(side, line, CHOSEN, [&](int other) {
            const Departure drop{ROW, side == ROW ? line : other, side == ROW ? other : line};
            if (own.find(other) != nullptr || drop < branch_->first_open) return;
            f(other, baseline.kernel.storage().get(side, line, other));
        });
        for (const Branch::Pair& pair : own.pairs) {
            if (pair.is_chosen && !pair.is_frozen) f(pair.other, pair.cost);
        }
        baseline.spend((1 + state.load(side, line)) * static_cast<int64_t>(1 + own.pairs.size()));
    }

    // Calls f likewise on each pair that the line may add, but for those that only the source knows. It may leave
    // out those whose value is not below `room`, where doubles can tell that at a fraction of the cost.
    template <class F>
    void each_addable(int side, int line, const Price& room, F f) const {
        const Branch::Line& own = branch_->line(side, line);
        const Side& others = state.side[opposite(side)];
        const Storage& storage = baseline.kernel.storage();
        const auto* const doubles = std::get_if<DOUBLE>(&others.duals);
        const auto* const integers = std::get_if<INT32>(&others.duals);
        const int height = opposite(side) - room.level;
        const int top = state.top_height();
        const double rough = lanes.to_double(room.value + rebate_);
        const double highest = rough + 0x1p-48 * std::abs(rough) + power_of_two(state.exponent);
        int read = 1;
        storage.each_pair(side, line, [&](int other, double cost) {
            ++read;
            const double dual = doubles ? (*doubles)[other] : integers ? (*integers)[other] : forbidden<double>;
            if (cost - dual > highest && (height >= top || state.height(opposite(side), other) <= height)) return;
            const bool is_in_use = (state.marks(side, line, other) & (CHOSEN | PINNED)) != 0;
            if (others.active(other) && !is_in_use && own.find(other) == nullptr) f(other, cost);
        });
        for (const Branch::Pair& pair : own.pairs) {
            if (!pair.is_chosen && !pair.is_frozen) f(pair.other, pair.cost);
        }
        baseline.spend(storage.span(side, read) * static_cast<int64_t>(1 + own.pairs.size() / 16));
    }

    Baseline& baseline;
    const State& state;
    const Lanes lanes;

private:
    // This is what the line earns for its pair of this number, from 1.
    Price reward(int side, int line, int pair) const {
        if (state.load_penalty[side] * (state.count_pins(side, line) + pair) > largest_) throw TooWide{};
        const T cap = number(side == ROW ? state.threshold : 0) + number(state.favour(side, line));
        return {state.reward_level(side, line, pair), cap - state.load_cost(lanes, side, line, pair)};
    }

    T widened(double dual) const { return T::from(dual, state.exponent); }

    template <int Words>
    T widened(const Fixed<Words>& dual) const {
        if constexpr (std::is_same_v<Lanes, FullLanes>) {
            return T::extend(dual);
        } else {
            throw TooWide{};
        }
    }

    const double largest_;  // A sum of any number of these fits.
    const T rebate_;
    const Branch* branch_ = nullptr;
    Price credit_;
};

// Calls f on the graph, in the narrowest lanes that hold all the numbers that it meets.
template <class F>
auto with_branch_graph(Baseline& baseline, F f) {
    try {
        BranchGraph<LongLanes> graph(baseline);
        return f(graph);
    } catch (const TooWide&) {
        BranchGraph<FullLanes> graph(baseline);
        return f(graph);
    }
}

}  // namespace dap
