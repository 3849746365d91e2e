// A number for each of some pairs, which may be a forbidden cost. It takes no memory until it has a pair.
#pragma once

#include <optional>

#include "core/adjacency.hpp"
#include "undo_log.hpp"

namespace dap {

using SlotMaps = std::vector<int32_t>[2];  // By side and old slot, they give the new slot or NONE.

class PairTable {
public:
    explicit PairTable(UndoLog& undo) : undo_(undo) {}

    int64_t size() const { return size_; }
    int degree(int side, int own) const { return size_ > 0 && own < lists_.slots(side) ? lists_.degree(side, own) : 0; }
    bool has(int side, int own, int other) const { return find(side, own, other).has_value(); }

    std::optional<double> find(int side, int own, int other) const {
        const double stored = degree(side, own) > 0 ? lists_.line(side, own).cost(other) : forbidden<double>;
        return stored == forbidden<double> ? std::nullopt : std::optional(cost_of(stored));
    }

    PairList of(int side, int own) const {
        PairList pairs;
        if (degree(side, own) == 0) return pairs;
        lists_.each_pair(side, own, [&](int other, double stored) { pairs.add(other, cost_of(stored)); });
        return pairs;
    }

    void put(int side, int own, int other, std::optional<double> cost) {
        const std::optional<double> old = find(side, own, other);
        if (old == cost) return;
        const std::pair<int, int> pair = row_and_col(side, own, other);
        undo_.record([this, pair, old] { write(pair.first, pair.second, old); });
        write(pair.first, pair.second, cost);
    }

    // It goes from the last pair, so that a long list never has to close up.
    void replace(int side, int own, const PairList& fresh) {
        const std::vector<int32_t> old = of(side, own).others;
        for (auto other = old.rbegin(); other != old.rend(); ++other) {
            if (!std::binary_search(fresh.others.begin(), fresh.others.end(), *other)) put(side, own, *other, {});
        }
        for (size_t k = 0; k < fresh.others.size(); ++k) {
            put(side, own, fresh.others[k], fresh.costs[k]);
        }
    }

    void renumber(const SlotMaps& fresh, const int (&counts)[2]) {
        if (size_ == 0) {
            lists_ = {};
        } else {
            lists_.resize(static_cast<int>(fresh[ROW].size()), static_cast<int>(fresh[COL].size()));
            lists_.renumber(fresh, counts);
        }
    }

private:
    // A forbidden cost is stored as this, since in the lists it stands for no entry.
    static constexpr double declined = -forbidden<double>;

    static double cost_of(double stored) { return stored == declined ? forbidden<double> : stored; }

    void write(int row, int col, std::optional<double> cost) {
        size_ += static_cast<int>(cost.has_value()) - static_cast<int>(has(ROW, row, col));
        lists_.resize(std::max(lists_.slots(ROW), row + 1), std::max(lists_.slots(COL), col + 1));
        lists_.set(row, col, cost == forbidden<double> ? declined : cost.value_or(forbidden<double>));
    }

    UndoLog& undo_;
    Adjacency lists_;
    int64_t size_ = 0;
};

inline std::optional<double> find(const PairList& pairs, int other) {
    const auto found = std::lower_bound(pairs.others.begin(), pairs.others.end(), other);
    if (found == pairs.others.end() || *found != other) return {};
    return pairs.costs[found - pairs.others.begin()];
}

}  // namespace dap
