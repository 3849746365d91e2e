// Bertsekas's auction with falling ε, for large problems on which shortest paths crawl.
//
// It is not exact, and need not be: it only supplies duals and pairs for the search to start from.
#include "core/range.hpp"
#include "matching.hpp"
#include "passes.hpp"

namespace dap {
namespace {

// The two least values among a line's pairs, and the other end of the first.
struct Choice {
    double best;
    double second;
    int other = NONE;

    void consider(int line, double value) {
        other = value < best ? line : other;
        second = std::min(second, std::max(best, value));
        best = std::min(best, value);
    }
};

DAP_INLINE void choose(const Adjacency& pairs, int s, int i, const DoubleLanes& grid, const double* prices,
                       Choice& choice) {
    for (const Link& link : pairs.line(s, i)) {
        choice.consider(link.other, grid.of(link.cost) - prices[link.other]);
    }
}

// Vectors find the least of each block, and only the best block is then read cell by cell.
// Each line starts at another block, so that lines with many ties do not all fight for the first.
template <class Cell>
void choose(const Matrix<Cell>& matrix, int s, int i, const DoubleLanes& grid, const double* prices, Choice& choice) {
    constexpr int block = 32;
    static thread_local std::vector<Cell> gathered;
    const int width = matrix.width(s);
    const int blocks = (width + block - 1) / block;
    gathered.resize(std::max<size_t>(gathered.size(), width));
    const Cell* const cells = matrix.line(s, i, gathered.data());
    vectorised<double>([&](auto bytes) {
        using Pass = Passes<DoubleLanes, bytes()>;
        const DoubleLanes lanes = grid;
        Choice among_blocks = choice;
        int first = i % std::max(blocks, 1) * block;
        for (int k = 0; k < blocks; ++k, first = first + block < width ? first + block : 0) {
            const int count = std::min(block, width - first);
            among_blocks.consider(first, Pass::lowest(lanes, cells + first, prices + first, count));
        }
        if (among_blocks.other == NONE) return;
        for (int j = among_blocks.other; j < std::min(width, among_blocks.other + block); ++j) {
            choice.consider(j, lanes.of(cells[j]) - prices[j]);
        }
        choice.second = std::min(choice.second, among_blocks.second);
    });
}

template <class Form>
class Auction {
public:
    Auction(State& state, const Form& pairs, Effort& effort)
        : state_(state),
          effort_(effort),
          pairs_(pairs),
          grid_(state.exponent),
          bidders_(state.shorter_side()),
          goods_(opposite(bidders_)) {
        measure_costs();
        cap_[ROW] = state.threshold;
        // Without a threshold a bidder still gives up somewhere, or one that cannot be matched would never stop.
        if (!state.has_threshold) cap_[bidders_] = typical_best_ + 64 * spread_;
        for (int s : {ROW, COL}) {
            mate_[s].assign(state.side[s].slots(), NONE);
            dual_[s].assign(padded(state.side[s].slots()), -forbidden<double>);
        }
        state.each_line<&Side::active>([&](int s, int i) { dual_[s][i] = cap(s, i); });
        bids_left_ = 300 * int64_t(state.lines());
    }

    // Costs that are all alike leave nothing to bid on.
    bool run() {
        if (!(spread_ > 0)) return false;
        // Among ties the matching never settles. Then the duals must round to the right step of the grid nearly always,
        // since each that does not starts a search over all the ties around it.
        const double below_grid = power_of_two(std::max(state_.exponent - std::ilogb(state_.lines()), finest_exponent));
        const double finest = std::max(below_grid, spread_ * 0x1p-40);
        for (double step = 4 * spread_; may_bid(); step = std::max(step / 5, finest)) {
            const std::vector<int32_t> before = mate_[bidders_];
            for (auto& mates : mate_) {
                std::fill(mates.begin(), mates.end(), NONE);
            }
            // Goods that are left over bid in their turn, to climb back to their cap.
            for (int s : {bidders_, goods_}) {
                place_all(s, step);
            }
            if (step <= finest || (step <= spread_ * 0x1p-12 && has_settled_since(before))) break;
        }
        return true;
    }

    // A grid that would serve an answer like this matching.
    int exponent() const {
        Scale scale;
        for (int i = 0; i < state_.side[ROW].slots(); ++i) {
            if (mate_[ROW][i] != NONE) scale.add(pairs_.get(i, mate_[ROW][i]));
        }
        return exponent_holding(reach(), scale.exponent(state_.side[bidders_].size()));
    }

    // The size of the largest dual that it would hand over.
    double reach() const {
        const double shift = shift_to_cap();
        double largest = 0;
        for (double dual : dual_[goods_]) {
            if (dual != -forbidden<double>) largest = std::max(largest, std::abs(dual + shift));
        }
        return largest;
    }

    template <class Lanes>
    void hand_over(const View<Lanes>& view) const {
        const double room = view.lanes.to_double(view.lanes.limit) / 2;
        const double shift = shift_to_cap();
        const std::vector<bool> is_scarce = scarce_goods();
        state_.touch_all();
        state_.each_line<&Side::active>([&](int s, int i) {
            state_.side[s].mate[i] = mate_[s][i];
            const bool covered = state_.has_threshold ? s == ROW : s == goods_ && is_scarce[i];
            const uint8_t priced = standing(covered) | (mate_[s][i] == NONE ? PENDING : 0);
            state_.set_standing(s, i, s == goods_ ? priced : LIVE | STALE);
            if (s == ROW) state_.mark(ROW, i, REVIEW);
            if (s != goods_) return;
            // For scarce goods, the cover takes the place of the bidders' cap.
            const double dual = std::clamp(dual_[s][i] + (is_scarce[i] ? cap_[bidders_] : shift), -room, room);
            auto on_grid = view.lanes.of(DoubleLanes(state_.exponent).of(dual));
            if (!is_scarce[i]) on_grid = std::min(on_grid, view.cap(s, i));
            // The search widens the lanes for a line whose cap they cannot hold.
            if (!view.can_price(s, i, on_grid)) return state_.set_standing(s, i, LIVE | STALE);
            view.dual[s][i] = on_grid;
        });
    }

private:
    static constexpr bool is_sparse = std::is_same_v<Form, Adjacency>;

    bool may_bid() const { return bids_left_ > 0 && effort_.steps_left > 0; }

    bool has_settled_since(const std::vector<int32_t>& before) const {
        int64_t moved = 0;
        for (size_t i = 0; i < before.size(); ++i) {
            moved += before[i] != mate_[bidders_][i];
        }
        return 8 * moved < state_.side[bidders_].size();
    }

    // Marks the goods to which alternating paths lead from the free lines of side s, without passing a barred one.
    std::vector<bool> goods_reached_from(int s, const std::vector<bool>& is_barred) const {
        std::vector<bool> is_reached(is_barred.size());
        std::vector<int32_t> lines;
        const auto reach = [&](int good, int next) {
            if (good == NONE || is_reached[good] || is_barred[good]) return;
            is_reached[good] = true;
            if (next != NONE) lines.push_back(next);
        };
        for (int i = 0; i < state_.side[s].slots(); ++i) {
            if (!state_.side[s].active(i) || mate_[s][i] != NONE) continue;
            s == goods_ ? reach(i, i) : lines.push_back(i);
        }
        for (size_t k = 0; k < lines.size(); ++k) {
            pairs_.each_pair(s, lines[k], [&](int j, double) {
                const int mate = mate_[opposite(s)][j];
                reach(s == goods_ ? mate : j, mate);
            });
        }
        return is_reached;
    }

    // Goods are scarce if a bidder who has given up leads to them, and no free good does (Dulmage and Mendelsohn).
    // They start in the cover, which spares the search one long walk over them for each such bidder.
    std::vector<bool> scarce_goods() const {
        const std::vector<bool> none(state_.side[goods_].slots());
        bool has_given_up = false;
        for (int i = 0; i < state_.side[bidders_].slots(); ++i) {
            has_given_up |= state_.side[bidders_].active(i) && mate_[bidders_][i] == NONE;
        }
        if (state_.has_threshold || !has_given_up) return none;
        return goods_reached_from(bidders_, goods_reached_from(goods_, none));
    }

    // Without a threshold only the differences between duals matter.
    double shift_to_cap() const {
        if (state_.has_threshold) return 0;
        double shift = forbidden<double>;
        for (int i = 0; i < state_.side[goods_].slots(); ++i) {
            shift = std::min(shift, cap(goods_, i) - dual_[goods_][i]);
        }
        return std::max(0.0, shift);
    }

    double cap(int s, int i) const { return cap_[s] + state_.favour(s, i); }

    // Medians over some lines, so that a few huge costs do not set the scale.
    void measure_costs() {
        const Side& side = state_.side[bidders_];
        std::vector<double> bests;
        std::vector<double> spreads;
        std::vector<double> costs;
        for (int i = 0; i < side.slots(); i += side.slots() / 128 + 1) {
            costs.clear();
            pairs_.each_pair(bidders_, i, [&](int, double cost) { costs.push_back(cost); });
            if (costs.size() < 2) continue;
            bests.push_back(*std::min_element(costs.begin(), costs.end()));
            spreads.push_back(2 * (median(costs) - bests.back()));
        }
        if (bests.empty()) return;
        typical_best_ = median(bests);
        spread_ = median(spreads);
    }

    static double median(std::vector<double>& values) {
        const auto middle = values.begin() + values.size() / 2;
        std::nth_element(values.begin(), middle, values.end());
        return *middle;
    }

    // In rounds, so that the lists of the next bidders can be fetched while one bids.
    void place_all(int s, double step) {
        std::vector<int32_t> waiting;
        for (int i = 0; i < state_.side[s].slots(); ++i) {
            const bool content = mate_[s][i] != NONE || (s == goods_ && dual_[s][i] >= cap(s, i));
            if (state_.side[s].active(i) && !content) waiting.push_back(i);
        }
        while (!waiting.empty() && may_bid()) {
            size_t outbid = 0;
            for (size_t k = 0; k < waiting.size(); ++k) {
                if constexpr (is_sparse) {
                    if (k + 8 < waiting.size()) __builtin_prefetch(&pairs_.line(s, waiting[k + 8]));
                    if (k + 4 < waiting.size()) pairs_.line(s, waiting[k + 4]).prefetch();
                }
                const int loser = bid(s, waiting[k], step);
                if (loser != NONE) waiting[outbid++] = loser;
            }
            bids_left_ -= waiting.size();
            waiting.resize(outbid);
        }
    }

    // Takes the line's best pair, at a price that leaves it `step` worse than its second best.
    // Returns the line that has lost its pair, or NONE.
    int bid(int s, int i, double step) {
        const int other = opposite(s);
        const int kept = state_.penalty > 0 ? state_.side[s].answer[i] : NONE;
        const double highest = cap(s, i);
        const double kept_price = kept == NONE ? 0 : dual_[other][kept];
        if (kept != NONE) dual_[other][kept] += state_.penalty;
        Choice choice{highest, highest};
        choose(pairs_, s, i, grid_, dual_[other].data(), choice);
        if (kept != NONE) dual_[other][kept] = kept_price;
        const auto [best, second, chosen] = choice;
        const int read = is_sparse ? pairs_.degree(s, i) : pairs_.slots(other);
        state_.work += read;
        effort_.steps_left -= 20 + (is_sparse ? 2 : 0.25) * read;
        if (chosen == NONE) {
            dual_[s][i] = highest;
            return NONE;
        }
        dual_[s][i] = std::min(second + step, highest);
        dual_[other][chosen] -= dual_[s][i] - best;
        const int loser = std::exchange(mate_[other][chosen], i);
        mate_[s][i] = chosen;
        if (loser != NONE) mate_[s][loser] = NONE;
        return loser;
    }

    State& state_;
    Effort& effort_;
    const Form& pairs_;
    const DoubleLanes grid_;
    const int bidders_;
    const int goods_;
    double typical_best_ = 0;
    double spread_ = 0;  // of a line's costs
    double cap_[2] = {};
    std::vector<double> dual_[2];  // minus infinity hides a line
    std::vector<int32_t> mate_[2];
    int64_t bids_left_;
};

}  // namespace

// A bid on a matrix takes as long with any dual type, and a sweep does not.
double Matching::crawl_limit() const {
    if (!storage_.layout().dense) return 0.5;
    if (state_.lane() == INT32) return 2 * tuning.dense_crawl;
    return state_.lane() == DOUBLE ? tuning.dense_crawl : tuning.dense_crawl / 10;
}

bool Matching::run_auction(Effort& effort, const std::function<void(int)>& suggest_scale) {
    if (!suits_auction(storage_)) return false;
    storage_.visit([&](const auto& pairs) {
        Auction auction(state_, pairs, effort);
        if (!auction.run()) return;
        suggest_scale(auction.exponent());
        if (state_.lane() == INT32 && 2 * auction.reach() > Int32Lanes::limit) widen(state_);
        with_view(state_, storage_, [&](const auto& view) { auction.hand_over(view); });
    });
    return true;
}

}  // namespace dap
