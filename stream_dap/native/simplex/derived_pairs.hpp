// A table of a source's pairs, for one solve. A sweep reads it several times as fast as the source finds the best.
#pragma once

#include "network.hpp"

namespace dap {

class DerivedPairs {
public:
    // It stays empty if the pairs would take more memory than the lines do, or than a small problem may have.
    DerivedPairs(const Nodes& nodes, PairSource* source) : slots_(nodes.root - nodes.first_demand) {
        if (source == nullptr) return;
        const std::vector<int32_t>& priced = nodes.priced[nodes.supply];
        const auto most = static_cast<size_t>(
            std::max<int64_t>(tuning.derived_pairs_a_line * int64_t{nodes.root}, tuning.derived_pairs));
        const size_t step = priced.size() / 32 + 1;
        size_t expected = 0;
        for (size_t at = 0; at < priced.size() && expected <= most; at += step) {
            find(nodes, *source, priced[at]);
            expected += found_.size() * step;
        }
        if (expected > most) return;
        is_full_ = 3 * expected > priced.size() * slots_ && priced.size() * slots_ <= 2 * most;
        costs_.reserve(is_full_ ? priced.size() * padded(slots_) : expected + expected / 4);
        starts_.resize(nodes.first_demand + 1);
        for (int node = 0; node < nodes.first_demand; ++node) {
            if (nodes.has_supply_pairs(node)) add(nodes, *source, node);
            starts_[node + 1] = costs_.size();
            if (costs_.size() <= 4 * most) continue;
            *this = DerivedPairs(nodes, nullptr);
            return;
        }
    }

    bool empty() const { return starts_.empty(); }

    // A full line is padded, and has forbidden costs for the pairs that it lacks.
    Costs of(int node) const {
        const size_t start = starts_[node];
        const auto count = static_cast<int>(starts_[node + 1] - start);
        if (is_full_) return {nullptr, costs_.data() + start, nullptr, slots_, slots_};
        return {nullptr, costs_.data() + start, others_.data() + start, count, count};
    }

private:
    // The source lists every member of a group, so a few nodes are quicker to ask for one by one.
    void find(const Nodes& nodes, PairSource& source, int node) {
        const std::vector<int32_t>& others = nodes.priced[nodes.demand];
        if (others.size() > 256 || 4 * static_cast<int>(others.size()) > slots_)
            return source.list_pairs(nodes.supply, nodes.line[node], found_);
        found_.clear();
        for (const int other : others) {
            const double cost = source.derived_cost(nodes.supply, nodes.line[node], nodes.line[other]);
            if (cost != forbidden<double>) found_.push_back({nodes.line[other], cost, 0});
        }
    }

    void add(const Nodes& nodes, PairSource& source, int node) {
        find(nodes, source, node);
        if (is_full_) {
            const size_t start = costs_.size();
            costs_.resize(start + padded(slots_), forbidden<double>);
            for (const Offer& pair : found_) {
                costs_[start + pair.other] = pair.cost;
            }
            return;
        }
        std::sort(found_.begin(), found_.end(), [](const Offer& a, const Offer& b) { return a.other < b.other; });
        for (const Offer& pair : found_) {
            others_.push_back(pair.other);
            costs_.push_back(pair.cost);
        }
    }

    int slots_;
    bool is_full_ = false;
    std::vector<size_t> starts_;
    std::vector<int32_t> others_;
    std::vector<double> costs_;
    std::vector<Offer> found_;
};

}  // namespace dap
