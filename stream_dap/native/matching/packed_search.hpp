// Dijkstra's search on a small full matrix of integers, where each step must wait for the one before.
//
// A key packs a line's distance above its mate's slot, or its own if it is free. So one minimum gives the next line to
// scan, and the only branch is the test for the end. Among lines at one distance a free one comes first. The keys are
// exact, so all widths agree to the bit.
#pragma once

#include <array>

#include "core/simd.hpp"
#include "core/view.hpp"
#include "tree.hpp"

namespace dap {

DAP_BEGIN_VECTORISED

template <int Bytes>
class PackedSearch {
    using P = Pack<uint32_t, Bytes>;
    using Signed = Pack<int32_t, Bytes>;

public:
    struct End {
        int line;
        int32_t distance;
    };

    PackedSearch(const View<Int32Lanes>& view, const Matrix<int32_t>& matrix, int side)
        : view_(view), matrix_(matrix), side_(side), width_(matrix.width(side)) {}

    // Returns false unless a search from this root is sure to end on a free line, at a distance that fits a key.
    bool prepare(int root) {
        const State& state = view_.state;
        const Side& others = state.side[opposite(side_)];
        const bool is_full = view_.storage.pairs() == int64_t{state.side[ROW].size()} * state.side[COL].size();
        const bool is_short =
            tuning.packed_from <= others.slots() && std::max(width_, matrix_.slots(side_)) <= most_lines;
        if (!is_full || !is_short || state.capped(side_, root) || state.penalty > 0) return false;

        const int32_t* const prices = view_.dual[opposite(side_)];
        const uint8_t* const flags = others.flags.data();
        const int32_t* const mates = others.mate.data();
        int32_t lowest = Int32Lanes::far;
        int32_t highest = -Int32Lanes::far;
        int32_t ends = 0;
        const int count = others.slots();
        std::fill_n(&keys_[width_ - 8], 8, taken);
        std::fill_n(&offsets_[width_ - 8], 8, 0);
        for (int line = 0; line < count; ++line) {
            const int32_t open = -static_cast<int32_t>((flags[line] & STANDING) == standing(false));
            const int32_t is_free = static_cast<int32_t>(mates[line] == NONE);
            lowest = lesser(lowest, (prices[line] & open) | (Int32Lanes::far & ~open));
            highest = greater(highest, (prices[line] & open) | (-Int32Lanes::far & ~open));
            ends += is_free & open;
            keys_[line] = open;
            const int32_t name = is_free != 0 ? line : most_lines + mates[line];
            offsets_[line] = open_bit + name - (static_cast<uint32_t>(prices[line]) << shift);
        }
        // The search gets no further than the root's pair with a free line, and then adds one slack.
        const double root_slack = state.magnitude - view_.dual[side_][root] - lowest;
        const double other_slack = 2 * state.magnitude + highest - lowest;
        return ends > 0 && root_slack + other_slack < open_bit >> shift;
    }

    End run(int root, Tree<int32_t>& tree) {
        const int32_t* const mates = view_.state.side[side_].mate.data();
        const int32_t* const duals = view_.dual[side_];
        std::array<int32_t, most_lines> gathered;
        Tree<int32_t> grown = tree;
        int line = root;
        int32_t distance = 0;
        uint32_t key = taken;
        do {
            grown.add(line, mates[line], distance);
            ++grown.scanned;
            const auto base = static_cast<uint32_t>(distance - duals[line]) << shift;
            key = relax(matrix_.line(side_, line, gathered.data()), base, key);
            line = static_cast<int>(key % most_lines);
            distance = static_cast<int32_t>((key - open_bit) >> shift);
        } while ((key & most_lines) != 0);
        tree = grown;
        return {line, distance};
    }

private:
    static constexpr int most_lines = 128;
    static constexpr int shift = 8;  // Below the distance are a bit for having a mate, and the slot.
    // The key of an open line has the top bit. So that of a taken one outlasts every unsigned minimum, and loses every
    // signed one.
    static constexpr uint32_t open_bit = 1U << 31;
    static constexpr uint32_t taken = 0;

    // The sums may wrap around on the way, but those of open lines end in range.
    // The last key is taken by a comparison, since storing one lane would stall the load of its whole vector.
    DAP_INLINE uint32_t relax(const int32_t* costs, uint32_t base, uint32_t last_key) {
        const auto bases = P::all(base);
        const auto lasts = P::all(last_key);
        const auto lower = [&](int first) {
            const auto old = P::load(&keys_[first]);
            const auto reach = (P::load(costs + first) << shift) + (P::load(&offsets_[first]) + bases);
            const auto keys = lesser(reach, old == lasts ? P::all(taken) : old);
            P::store(&keys_[first], keys);
            return Signed::load(&keys);
        };
        auto least = Signed::all(taken);
        int first = 0;
        for (; first + 4 * P::size <= width_; first += 4 * P::size) {
            const auto front = lesser(lower(first), lower(first + P::size));
            const auto back = lesser(lower(first + 2 * P::size), lower(first + 3 * P::size));
            least = lesser(least, lesser(front, back));
        }
        for (; first < width_; first += P::size) {
            least = lesser(least, lower(first));
        }
        return Signed::least(least);
    }

    const View<Int32Lanes>& view_;
    const Matrix<int32_t>& matrix_;
    const int side_;
    const int width_;
    alignas(32) std::array<uint32_t, most_lines> keys_;
    alignas(32) std::array<uint32_t, most_lines> offsets_;  // A line's is its key less the cost and the base.
};

DAP_END_VECTORISED

}  // namespace dap
