// What a line holds once its problem has capacities. flow/residual.hpp has the rules.
#pragma once

#include <algorithm>
#include <vector>

#include "basics.hpp"

namespace dap {

struct Capacity {
    int32_t most = 1;
    int32_t least = 0;

    bool operator==(const Capacity& other) const { return most == other.most && least == other.least; }
    bool is_valid() const { return 0 <= least && least <= most; }
    // No line can have more pairs than the other side has lines.
    int extra_seats() const { return std::clamp(most, 1, max_lines) - 1; }
};

struct Occupancy {
    Capacity capacity;
    int32_t pins = 0;
    int32_t load = 0;   // It counts the chosen pairs, which leaves out the pinned ones.
    int32_t level = 0;  // This is the part of the dual that outranks every cost.
    int64_t turn = 0;   // While ties rotate, it is the number of a row's last new pair.

    // These are the capacity and the minimum that the pins leave over.
    int room() const { return std::max(capacity.most - pins, 0); }
    int need() const { return std::max(capacity.least - pins, 0); }
};

enum Mark : uint8_t {
    CHOSEN = 1,  // The duals prove it, and it is not pinned.
    PINNED = 2,
    ANSWERED = 4,  // It is in the last answer. It may have been forbidden since, or lost a line.
    REPRICED = 8,  // It is in the last answer at another cost.
};

struct MarkedPair {
    int32_t other;
    uint8_t marks;
    double cost;

    bool is_in_use() const { return (marks & (CHOSEN | PINNED)) != 0; }
    bool is_answered() const { return (marks & ANSWERED) != 0; }
};

// A line's pairs that have a mark, ascending.
class MarkedPairs {
public:
    const MarkedPair* begin() const { return pairs_.data(); }
    const MarkedPair* end() const { return pairs_.data() + pairs_.size(); }
    size_t bytes() const { return sizeof *this + pairs_.capacity() * sizeof(MarkedPair); }

    MarkedPair find(int other) const {
        const size_t at = place_of(other);
        return at < pairs_.size() && pairs_[at].other == other ? pairs_[at] : MarkedPair{other, 0, forbidden<double>};
    }

    void put(const MarkedPair& pair) {
        const auto place = pairs_.begin() + static_cast<ptrdiff_t>(place_of(pair.other));
        const bool is_present = place != pairs_.end() && place->other == pair.other;
        if (pair.marks == 0) {
            if (is_present) pairs_.erase(place);
        } else if (is_present) {
            *place = pair;
        } else {
            pairs_.insert(place, pair);
        }
    }

private:
    size_t place_of(int other) const {
        if (pairs_.empty() || pairs_.back().other < other) return pairs_.size();
        const auto is_before = [](const MarkedPair& pair, int wanted) { return pair.other < wanted; };
        return std::lower_bound(pairs_.begin(), pairs_.end(), other, is_before) - pairs_.begin();
    }

    std::vector<MarkedPair> pairs_;
};

}  // namespace dap
