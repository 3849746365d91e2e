// How much work the searches of one solve may do before the simplex takes over.
//
// Searches are far quicker on most problems, and far slower on some. The budget is about what the simplex
// would take. So a problem that suits the searches keeps them, and no other takes much longer than the simplex.
#pragma once

#include <cmath>

#include "core/algorithm.hpp"
#include "core/pair_source.hpp"
#include "core/progress.hpp"
#include "core/view.hpp"

namespace dap {

class Budget {
public:
    // With a source, a solve gets the rest of its budget only when it proves to need more than the least.
    Budget(const State& state, const Storage& storage, const PairSource* source, Effort& effort)
        : state_(state), storage_(storage), source_(source), effort_(effort) {
        renew();
    }

    void renew() {
        is_whole_ = source_ == nullptr;
        effort_.steps_left = tuning.least_budget + (is_whole_ ? simplex_steps() : 0);
    }

    // Returns false if nothing was left to grant.
    bool grant_rest() {
        if (std::exchange(is_whole_, true)) return false;
        for (const int side : {ROW, COL}) {
            alike_[side] = typical_count(side, &PairSource::are_alike);
            tied_[side] = typical_count(side, &PairSource::cost_the_same);
        }
        effort_.steps_left += simplex_steps();
        return true;
    }

    // Searches would find few pairs in each round for a line of many seats. With no duals to go by, they would also
    // find the same ones for each line of a crowd.
    bool is_hopeless() {
        const int stale = state_.side[ROW].stale.size() + state_.side[COL].stale.size();
        if (2 * stale <= state_.lines() || 500.0 * stale < tuning.least_budget) return false;
        grant_rest();
        const auto is_new = [&](int side) { return 2 * state_.side[side].stale.size() > state_.side[side].size(); };
        const auto has_many_seats = [&](int side) {
            return state_.seats(side) > int64_t{6} * state_.side[side].size();
        };
        const bool has_crowd = std::max(tied_[ROW], tied_[COL]) > 8;
        return has_many_seats(ROW) || has_many_seats(COL) || (has_crowd && is_new(ROW) && is_new(COL));
    }

    // Returns false if the source cannot be asked about so many lines of this side, each for so many pairs.
    bool pay_for_inquiries(int side, double lines, double pairs) {
        if (lines > 8) grant_rest();
        effort_.steps_left -= lines * (source_->looks_at_ties() ? 400 + 10 * tied_[opposite(side)] : 400) + 30 * pairs;
        return effort_.steps_left >= 0 || (grant_rest() && effort_.steps_left >= 0);
    }

    // Call this before each search, as the storage and the dual type may have changed.
    void price_scans() {
        const int shorter = state_.shorter_side();
        const Lane lane = state_.lane();
        const double degree = static_cast<double>(storage_.pairs()) / std::max(state_.side[shorter].size(), 1);
        const double whole_line = state_.side[opposite(shorter)].size() * (lane == INT32    ? 0.06
                                                                           : lane == DOUBLE ? 0.2
                                                                                            : 0.8);
        effort_.steps_a_scan = 40 + (storage_.layout().dense ? whole_line : 3 * degree);
    }

    // A problem that suits a flow's auction does not suit the simplex, so the searches get longer to finish its work.
    void note_auction() {
        if (state_.capacitated()) effort_.steps_left += 20 * simplex_steps();
    }

    bool is_lifted() const { return effort_.steps_left == forbidden<double>; }
    void lift() {
        is_whole_ = true;
        effort_.steps_left = forbidden<double>;
    }

private:
    // Its sweeps read every pair, and its pivots take longer the more partners there are to choose from.
    double simplex_steps() const {
        const auto [few, many] =
            std::minmax({state_.side[ROW].size() / alike_[ROW], state_.side[COL].size() / alike_[COL]});
        const double degree = source_ != nullptr ? few : static_cast<double>(storage_.pairs()) / std::max(many, 1.0);
        const double sweeps = many * (source_ != nullptr ? std::min(8 * degree, 5000.0) : 2 * degree);
        const double pivots = 25 * many * std::min(degree, 30.0) * std::sqrt(few);
        // A matching's searches and its auction are often quicker still, if they are given the time.
        const double share = state_.capacitated() ? 0.15 : suits_auction(storage_) ? 2 : 0.6;
        return tuning.budget_share * share * (600.0 * state_.lines() + sweeps + pivots);
    }

    // Returns about with how many lines, itself included, a line has this relation. It goes by a sample.
    double typical_count(int side, bool (PairSource::*are_related)(int, int, int) const) const {
        const Side& own = state_.side[side];
        const int count = std::min(own.size(), 64);
        std::array<int, 64> sample{};
        int alike = 0;
        for (int at = 0; at < count; ++at) {
            const int stretch = own.size() / count;
            sample[at] = own.slot(at * stretch + static_cast<int>(tie_rank(side, at) % stretch));
            for (int earlier = 0; earlier < at; ++earlier) {
                alike += static_cast<int>((source_->*are_related)(side, sample[earlier], sample[at]));
            }
        }
        return alike < 4 ? 1 : 1 + 2.0 * alike / (count * (count - 1)) * (own.size() - 1);
    }

    const State& state_;
    const Storage& storage_;
    const PairSource* source_;
    Effort& effort_;
    bool is_whole_ = false;
    std::array<double, 2> alike_{1, 1};  // The simplex takes so many lines as one.
    std::array<double, 2> tied_{1, 1};   // An inquiry cannot rule out any of so many lines without a look at each.
};

}  // namespace dap
