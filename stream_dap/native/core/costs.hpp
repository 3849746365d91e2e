// The costs of one line on their way into the kernel.
#pragma once

#include <algorithm>
#include <vector>

#include "basics.hpp"

namespace dap {

// A full line has a cost for every slot of the other side, in one of the two cell types.
// A listed line names its allowed pairs in `others`, ascending. The default forbids every pair.
struct Costs {
    const int32_t* narrow = nullptr;
    const double* wide = nullptr;
    const int32_t* others = nullptr;
    int count = 0;
    int allowed = 0;
    double magnitude = 0;  // bounds the size of every allowed cost
    bool floats = false;

    bool full() const { return !others && count > 0; }
    bool needs_wide_cells() const { return floats || magnitude >= forbidden<int32_t>; }

    double with(int other) const {
        if (narrow) return cell_cast<double>(narrow[other]);
        if (full()) return wide[other];
        const int32_t* found = std::lower_bound(others, others + count, other);
        const bool listed = found != others + count && *found == other;
        return listed ? wide[found - others] : forbidden<double>;
    }

    // The same as a listed line, good until the next call on this thread.
    Costs listed() const;

    // Calls f with the other line and the cost of each allowed pair, in order.
    template <class F>
    void each(F&& f) const {
        for (int k = 0; k < count; ++k) {
            const double cost = narrow ? cell_cast<double>(narrow[k]) : wide[k];
            if (cost != forbidden<double>) f(others ? others[k] : k, cost);
        }
    }
};

// A listed line that owns its memory.
struct PairList {
    std::vector<int32_t> others;
    std::vector<double> costs;

    void clear() {
        others.clear();
        costs.clear();
    }

    void add(int other, double cost) {
        others.push_back(other);
        costs.push_back(cost);
    }

    Costs view(double magnitude = 0, bool floats = false) const {
        const int count = int(others.size());
        return {nullptr, costs.data(), others.data(), count, count, magnitude, floats};
    }
};

// A line as its storage held it: listed, or in full in either type of cell.
struct LineCopy {
    std::vector<int32_t> narrow;
    PairList pairs;  // A full line of wide cells has only the costs.
    int allowed = 0;

    Costs view() const {
        if (!narrow.empty()) return {narrow.data(), nullptr, nullptr, int(narrow.size()), allowed};
        if (pairs.others.empty()) return {nullptr, pairs.costs.data(), nullptr, int(pairs.costs.size()), allowed};
        return pairs.view();
    }
};

// New costs for some pairs of a line, in order. Unlike a line, it lists the pairs that it forbids.
struct Amendment {
    PairList pairs;
    double magnitude = 0;
    bool floats = false;

    static Amendment of_pair(int other, double cost, bool is_float) {
        return {{{other}, {cost}}, cost == forbidden<double> ? 0 : std::abs(cost), is_float};
    }
};

// The pairs of both lists, at the cost of `top` where it has one. Those that it forbids are usually left out.
inline PairList overlaid(const PairList& base, const PairList& top, bool keeps_forbidden = false) {
    PairList merged;
    size_t next = 0;
    const auto take_base_below = [&](int end) {
        for (; next < base.others.size() && base.others[next] < end; ++next) {
            merged.add(base.others[next], base.costs[next]);
        }
    };
    for (size_t k = 0; k < top.others.size(); ++k) {
        take_base_below(top.others[k]);
        if (next < base.others.size() && base.others[next] == top.others[k]) ++next;
        if (keeps_forbidden || top.costs[k] != forbidden<double>) merged.add(top.others[k], top.costs[k]);
    }
    take_base_below(INT32_MAX);
    return merged;
}

inline Costs Costs::listed() const {
    if (!full()) return *this;
    static thread_local PairList shared;
    shared.others.resize(allowed + 1);
    shared.costs.resize(allowed + 1);
    int32_t* const slots = shared.others.data();
    double* const costs = shared.costs.data();
    int found = 0;
    for (int j = 0; j < count; ++j) {  // every cell is written, as a branch would be mispredicted
        const double cost = narrow ? cell_cast<double>(narrow[j]) : wide[j];
        slots[found] = j;
        costs[found] = cost;
        found += cost != forbidden<double>;
    }
    return {nullptr, costs, slots, allowed, allowed, magnitude, floats};
}

}  // namespace dap
