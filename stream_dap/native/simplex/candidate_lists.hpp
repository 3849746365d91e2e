// Each supply node offers the pivots only its most promising pairs. This reads all its pairs, to choose those anew.
#pragma once

#include "core/simd.hpp"
#include "derived_pairs.hpp"

namespace dap {

DAP_BEGIN_VECTORISED

// Calls f on each slot from `first` to `past` whose cost and potential add up to less than `limit`, which f may lower.
template <int Bytes, class Cell, class F>
void each_cell_below(const Cell* cells, const double* potentials, int first, int past, DoubleLanes grid,
                     const double& limit, F& f) {
    using P = Pack<double, Bytes>;
    for (; first < past; first += padded(1)) {
        unsigned found = 0;
        for (int at = 0; at < padded(1); at += P::size) {
            typename VectorOf<Cell, P::size>::type some;
            std::memcpy(&some, cells + first + at, sizeof some);
            auto costs = __builtin_convertvector(some, typename P::V);
            if constexpr (std::is_same_v<Cell, double>) costs = (costs + grid.rounder) - grid.rounder;
            found |= P::bits(costs + P::load(potentials + first + at) < P::all(limit)) << at;
        }
        for (; found != 0; found &= found - 1) {
            const int slot = first + __builtin_ctz(found);
            if (cells[slot] != forbidden<Cell>) f(slot, static_cast<double>(cells[slot]));
        }
    }
}

DAP_END_VECTORISED

class CandidateLists {
public:
    // It adds its work to `steps`, of which one reads about one pair.
    CandidateLists(Network& network, const State& state, Storage& storage, PairSource* source, int64_t& steps)
        : network_(network),
          nodes_(network.nodes),
          basis_(network.basis),
          state_(state),
          storage_(storage),
          derived_(nodes_, source),
          source_(derived_.empty() ? source : nullptr),
          potentials_(basis_.potentials() + nodes_.first_demand),
          length_(storage.slots(nodes_.demand) <= few_partners ? (tuning.listed_pairs + 2) / 3 : tuning.listed_pairs),
          steps_(steps) {
        for (int node = 0; node < nodes_.root; ++node) {
            needs_renewal_.push_back(static_cast<uint8_t>(nodes_.has_supply_pairs(node)));
        }
        for (int line = 0; source_ != nullptr && line < storage.slots(nodes_.demand); ++line) {
            source_->set_quote(nodes_.demand, line, {});
            quotes_.push_back(forbidden<double>);
        }
        storage.read_by(nodes_.supply);
    }

    void start_sweep() { quote_at_ = 0; }
    bool needs_renewal(int node) const { return needs_renewal_[node] != 0; }

    // Of the pairs outside the tree that are not chosen, the node keeps the best. A strict renewal takes new ones only
    // if they improve the flow, which is quicker.
    void renew(int node, bool is_strict) {
        if (source_ != nullptr && steps_ >= quote_at_) send_quotes();
        std::vector<Basis::Arc>& arcs = basis_.arcs(node);
        const int line = nodes_.line[node];
        const double potential = basis_.potential(node);
        wanted_ = length_ + std::min<size_t>(nodes_.seats[node] - 1, most_at_once);
        choices_.clear();
        old_.clear();
        size_t kept = 0;
        for (const Basis::Arc arc : arcs) {
            if (arc.is_permanent || arc.room < 0) {
                arcs[kept++] = arc;
            } else {
                old_.push_back({arc.cost + basis_.potential(arc.other), arc.cost, arc.other});
            }
            hide(arc.other);
        }
        arcs.resize(kept);
        basis_.each_neighbour(node, [&](int other) { hide(other); });
        if (state_.capacitated() && state_.side[nodes_.supply].occupancy[line].pins > 0) {
            state_.each_marked(nodes_.supply, line, PINNED, [&](int other) { hide(nodes_.first_demand + other); });
        }
        limit_ = is_strict ? potential : potential + 2 * network_.bound();
        if (const size_t degree = degree_of(node); degree <= wanted_ + tuning.listed_pairs * 2 / 3) {
            needs_renewal_[node] = 0;
            wanted_ = degree + 1;
            limit_ = forbidden<double>;
        }
        for (const Choice& choice : old_) {
            if (choices_.size() < wanted_ || choice.value < choices_.back().value) add(choice);
        }
        read_pairs(node);
        arcs.reserve(kept + choices_.size() + 1);
        for (const Choice& choice : choices_) {
            arcs.push_back({choice.other, false, network_.capacity(node, choice.other), choice.cost});
        }
        for (; !hidden_.empty(); hidden_.pop_back()) {
            potentials_[hidden_.back().first] = hidden_.back().second;
        }
    }

private:
    struct Choice {
        double value;
        double cost;
        int32_t other;
    };

    static constexpr int few_partners = 128;
    static constexpr size_t most_at_once = 64;
    static constexpr int steps_an_inquiry = 300;
    static constexpr int steps_a_quote = 20;

    // The result may be too high.
    size_t degree_of(int node) const {
        if (!derived_.empty()) return derived_.of(node).count;
        if (source_ != nullptr || storage_.layout().dense) return storage_.slots(nodes_.demand);
        return storage_.degree(nodes_.supply, nodes_.line[node]);
    }

    void hide(int node) {
        if (node < nodes_.first_demand || node == nodes_.root) return;
        const int slot = node - nodes_.first_demand;
        hidden_.emplace_back(slot, std::exchange(potentials_[slot], forbidden<double>));
    }

    // The choices stay in order, best first. A full list lowers the limit to its last.
    DAP_INLINE void add(const Choice& choice) {
        if (choices_.size() < wanted_) choices_.push_back(choice);
        size_t at = choices_.size() - 1;
        for (; at > 0 && choice.value < choices_[at - 1].value; --at) {
            choices_[at] = choices_[at - 1];
        }
        choices_[at] = choice;
        if (choices_.size() == wanted_) limit_ = std::min(limit_, choices_.back().value);
    }

    void read_pairs(int node) {
        const int line = nodes_.line[node];
        const int slots = storage_.slots(nodes_.demand);
        const auto consider = [&](int slot, double plain) {
            const double cost = network_.on_grid(plain);
            if (cost + potentials_[slot] < limit_) add({cost + potentials_[slot], cost, nodes_.first_demand + slot});
        };
        if (source_ != nullptr) {
            const std::function<bool(const Offer&)> accepts = [&](const Offer& offer) {
                return network_.on_grid(offer.cost) + potentials_[offer.other] < limit_;
            };
            offers_.clear();
            const double limit = limit_ - power_of_two(network_.exponent()) / 2;
            source_->find_best({nodes_.supply, line, only(FREE), static_cast<int>(wanted_), limit, accepts}, offers_);
            for (const Offer& offer : offers_) {
                consider(offer.other, offer.cost);
            }
            steps_ += steps_an_inquiry;
            return;
        }
        // Each line starts at another place, so that lines with many ties do not all list the same partners.
        const uint32_t start = tie_rank(line, 0);
        const auto read_cells = [&](const auto* cells) {
            const int middle = static_cast<int>(start % std::max(slots, 1) / padded(1)) * padded(1);
            vectorised<double>([&](auto bytes) {
                each_cell_below<bytes()>(cells, potentials_, middle, slots, network_.grid(), limit_, consider);
                each_cell_below<bytes()>(cells, potentials_, 0, middle, network_.grid(), limit_, consider);
            });
            steps_ += 20 + slots / 4;
        };
        const auto read_list = [&](int count, auto read) {
            const int middle = static_cast<int>(uint64_t{start} * count >> 32);
            for (int at = middle; at < count; ++at) {
                read(at);
            }
            for (int at = 0; at < middle; ++at) {
                read(at);
            }
            steps_ += 20 + count;
        };
        if (!derived_.empty()) {
            const Costs costs = derived_.of(node);
            return costs.full() ? read_cells(costs.wide)
                                : read_list(costs.count, [&](int at) { consider(costs.others[at], costs.wide[at]); });
        }
        storage_.visit([&](const auto& form) {
            if constexpr (std::is_same_v<decltype(form), const Adjacency&>) {
                const Links& links = form.line(nodes_.supply, line);
                read_list(links.size(), [&](int at) { consider(links.begin()[at].other, links.begin()[at].cost); });
            } else {
                read_cells(form.line(nodes_.supply, line, nullptr));
            }
        });
    }

    // Between two calls the source goes by old prices. Those are right in a sweep without a pivot, as the last one is.
    void send_quotes() {
        for (const int node : nodes_.priced[nodes_.demand]) {
            const int slot = nodes_.line[node];
            if (quotes_[slot] == potentials_[slot]) continue;
            quotes_[slot] = potentials_[slot];
            source_->set_quote(nodes_.demand, slot, {FREE, -potentials_[slot]});
        }
        quote_at_ = steps_ + steps_a_quote * static_cast<int64_t>(nodes_.priced[nodes_.demand].size());
    }

    Network& network_;
    const Nodes& nodes_;
    Basis& basis_;
    const State& state_;
    const Storage& storage_;
    const DerivedPairs derived_;
    PairSource* source_;  // It is null unless the sweeps must ask it.
    double* potentials_;  // They go by the demand side's slots.
    size_t length_;
    int64_t& steps_;
    int64_t quote_at_ = 0;
    std::vector<double> quotes_;
    std::vector<uint8_t> needs_renewal_;  // By node, it says whether there may be pairs that its list lacks.

    // These last for one renewal.
    size_t wanted_ = 0;
    double limit_ = 0;
    std::vector<Choice> choices_;
    std::vector<Choice> old_;
    std::vector<Offer> offers_;
    std::vector<std::pair<int, double>> hidden_;
};

}  // namespace dap
