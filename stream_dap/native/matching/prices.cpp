// The prices of a matching, in which the cover's infinite reward becomes a finite one.
#include "least_duals.hpp"
#include "matching.hpp"

namespace dap {
namespace {

// Number is double, or __int128 for integers.
template <class Number, class Lanes>
class PriceReader {
    using T = typename Lanes::T;

public:
    PriceReader(const View<Lanes>& view, const PreviousAnswer& previous, PairSource* source)
        : view_(view), state_(view.state), previous_(previous), source_(source) {
        std::array<std::vector<T>, 2> duals;
        for (int s : {ROW, COL}) {
            duals[s].assign(view.dual[s], view.dual[s] + state_.side[s].slots());
            dual_[s].resize(state_.side[s].slots());
        }
        // The search would need every pair, and derived ones are distances, which are not huge.
        if (state_.floats && !source_ && dwarf_the_weights()) {
            raise_uncovered(view, ROW, duals, previous);
            raise_uncovered(view, COL, duals, previous);
        }
        state_.each_line<&Side::active>([&](int s, int i) {
            dual_[s][i] = exactly<Number>(view.lanes, duals[s][i] - view.lanes.of(state_.favour(s, i)));
        });
        if (state_.floats) undo_rounding();
    }

    Prices<Number> read() const {
        const Number reward = least_reward();
        return list_prices(state_, view_.storage, reward, [&](int s, int i) -> std::optional<Number> {
            const Side& side = state_.side[s];
            if (!side.active(i)) return {};
            if (s == ROW) return dual_[ROW][i] + (side.covered(i) ? 0 : reward);
            return dual_[COL][i] - (side.covered(i) ? reward : 0);
        });
    }

private:
    bool dwarf_the_weights() const {
        const Side& rows = state_.side[ROW];
        double largest_dual = 0;
        double largest_weight = 0;
        for (int i = 0; i < rows.slots(); ++i) {
            if (!rows.active(i) || rows.mate[i] == NONE) continue;
            largest_dual = std::max(largest_dual, std::abs(view_.lanes.to_double(view_.dual[ROW][i])));
            largest_weight = std::max(largest_weight, std::abs(view_.storage.get(i, rows.mate[i])));
        }
        return largest_dual > 0x1p10 * largest_weight;
    }

    // The covered end of each chosen pair takes up what the grid has rounded off its cost.
    // A free row takes up what it has rounded off the threshold.
    void undo_rounding() {
        const Side& rows = state_.side[ROW];
        for (int i = 0; i < rows.slots(); ++i) {
            const int j = rows.mate[i];
            if (j == NONE && state_.has_threshold) dual_[ROW][i] = Number(state_.threshold);
            if (!rows.active(i) || j == NONE) continue;
            const double cost = view_.storage.get(i, j);
            const double rounded_off = cost - view_.lanes.to_double(view_.lanes.of(cost));
            (rows.covered(i) ? dual_[ROW][i] : dual_[COL][j]) += Number(rounded_off);
        }
    }

    // The cover's infinite reward becomes the least finite one that keeps every inequality true.
    Number least_reward() const {
        const Side& rows = state_.side[ROW];
        const Side& cols = state_.side[COL];
        Number highest_covered = 0;
        bool uncovered_rows = false;
        bool covered_cols = false;
        for (int s : {ROW, COL}) {
            for (int i = 0; i < state_.side[s].slots(); ++i) {
                uncovered_rows |= s == ROW && !state_.has_threshold && rows.waiting(i) && rows.mate[i] == NONE;
                if (!state_.side[s].active(i)) continue;
                const bool covered = state_.side[s].covered(i);
                if (covered) highest_covered = std::max(highest_covered, dual_[s][i]);
                uncovered_rows |= s == ROW && !covered;
                covered_cols |= s == COL && covered;
            }
        }
        Number reward = uncovered_rows ? highest_covered : 0;
        for (int i = 0; covered_cols && i < rows.slots(); ++i) {
            if (!rows.active(i) || !rows.covered(i)) continue;
            const auto allow_for = [&](int j, double cost) {
                if (!cols.active(j) || !cols.covered(j)) return;
                const Number rebate = Number(previous_.bonus(ROW, i, j));
                const Number favour = rebate + Number(state_.favour(ROW, i)) + Number(state_.favour(COL, j));
                reward = std::max(reward, dual_[ROW][i] + dual_[COL][j] - Number(cost) + favour);
            };
            view_.storage.each_pair(ROW, i, allow_for);
            if (source_) each_derived_pair_above(i, double(reward), allow_for);
        }
        return reward;
    }

    // Calls f on at least those pairs of row i with a covered column whose duals pass their cost by this reward.
    template <class F>
    void each_derived_pair_above(int i, double reward, F&& f) const {
        const double dual = view_.lanes.to_double(view_.dual[ROW][i]);
        const double rounding = (std::abs(dual) + reward + state_.priority_size) * 0x1p-40;
        const std::function<bool(const Offer&)> look = [&](const Offer& offer) {
            f(offer.other, offer.cost);
            return false;
        };
        std::vector<Offer> none;
        source_->find_best({ROW, i, at_height(0), 1, dual - reward + rounding, look}, none);
    }

    const View<Lanes>& view_;
    const State& state_;
    const PreviousAnswer& previous_;
    PairSource* source_;  // of the pairs that are not held, or null
    std::vector<Number> dual_[2];
};

}  // namespace

AnyPrices Matching::prices(bool are_whole, const PreviousAnswer& previous, PairSource* source) {
    return with_view(state_, storage_, [&](const auto& view) -> AnyPrices {
        using Lanes = typename std::decay_t<decltype(view)>::Lanes;
        if (are_whole) return PriceReader<__int128, Lanes>(view, previous, source).read();
        return PriceReader<double, Lanes>(view, previous, source).read();
    });
}

}  // namespace dap
