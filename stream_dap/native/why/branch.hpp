// A part of Murty's partition: some constraints, and the best matching that keeps them, as its differences from the
// kernel's.
#pragma once

#include <bitset>
#include <map>

#include "why.hpp"

namespace dap {

// A way in which another matching can differ: the line drops its pair with `other`, or with NONE gains one more pair.
struct Departure {
    int side;
    int line;
    int other;

    bool is_gain() const { return other == NONE; }
    bool operator<(const Departure& next) const {
        return std::tuple(is_gain(), line, other) < std::tuple(next.is_gain(), next.line, next.other);
    }
};

class Branch {
public:
    struct Pair {
        int other;
        double cost;
        bool is_chosen;
        bool is_frozen;
    };
    struct Line {
        std::vector<Pair> pairs;  // These are the ones that have been flipped or frozen.
        int gain = 0;             // This and its bounds are relative to the kernel's load.
        int least_gain = -max_lines;
        int most_gain = max_lines;
        bool has_changed = false;

        const Pair* find(int other) const {
            const auto is_it = [&](const Pair& pair) { return pair.other == other; };
            const auto found = std::find_if(pairs.begin(), pairs.end(), is_it);
            return found == pairs.end() ? nullptr : &*found;
        }
    };
    using Lines = std::map<std::pair<int, int>, Line>;  // They go by side and slot.

    // The rows' departures from the kernel's matching are ruled out before this one.
    Departure first_open{ROW, 0, 0};

    const Lines& lines() const { return lines_; }

    Line& edit(int side, int line) {
        may_have_.set(filter_bit(side, line));
        return lines_[{side, line}];
    }

    const Line& line(int side, int line) const {
        static const Line untouched;
        if (!may_have_[filter_bit(side, line)]) return untouched;
        const auto found = lines_.find({side, line});
        return found == lines_.end() ? untouched : found->second;
    }

    void flip(const Flip& flip) {
        for (const auto& [side, line, other] : ends(flip.row, flip.col)) {
            pair_of(side, line, other, flip.cost).is_chosen = flip.is_added;
            edit(side, line).gain += flip.is_added ? 1 : -1;
            edit(side, line).has_changed = true;
        }
    }

    // A pair that has not been flipped must be a chosen one.
    void freeze(int row, int col, double cost) {
        for (const auto& [side, line, other] : ends(row, col)) {
            pair_of(side, line, other, cost).is_frozen = true;
        }
    }

    int64_t size() const {
        int64_t size = 0;
        for (const auto& entry : lines_) {
            size += 1 + static_cast<int64_t>(entry.second.pairs.size());
        }
        return size;
    }

private:
    static constexpr int filter_bits = 512;

    static size_t filter_bit(int side, int line) { return static_cast<size_t>(2 * line + side) % filter_bits; }
    static std::array<std::array<int, 3>, 2> ends(int row, int col) { return {{{ROW, row, col}, {COL, col, row}}}; }

    Pair& pair_of(int side, int line, int other, double cost) {
        Line& own = edit(side, line);
        if (const Pair* found = own.find(other)) return own.pairs[found - own.pairs.data()];
        return own.pairs.emplace_back(Pair{other, cost, true, false});
    }

    Lines lines_;
    std::bitset<filter_bits> may_have_;  // It spares most lookups, as a search mostly meets other lines.
};

}  // namespace dap
