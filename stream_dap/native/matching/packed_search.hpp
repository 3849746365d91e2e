// Dijkstra's search on a small full matrix of integers, where each step must wait for the one before.
//
// A key packs a line's distance above its slot, so one minimum gives the next line, and the only branch is the test
// for the end. Among lines at one distance a free one comes first. The keys are exact, so all widths agree to the bit.
#pragma once

#include <array>

#include "core/simd.hpp"
#include "core/view.hpp"
#include "tree.hpp"

namespace dap {

template <int Bytes>
class PackedSearch {
    using P = Pack<uint32_t, Bytes>;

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
        const bool is_short = tuning.packed_from <= others.slots() && width_ <= most_lines;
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
            offsets_[line] = (1 - is_free) * most_lines + line + 1 - (static_cast<uint32_t>(prices[line]) << shift);
        }
        // The search gets no further than the root's pair with a free line, and then adds one slack.
        const double root_slack = state.magnitude - view_.dual[side_][root] - lowest;
        const double other_slack = 2 * state.magnitude + highest - lowest;
        return ends > 0 && root_slack + other_slack < UINT32_MAX >> shift;
    }

    End run(int root, Tree<int32_t>& tree) {
        const int32_t* const mates = view_.state.side[opposite(side_)].mate.data();
        const int32_t* const duals = view_.dual[side_];
        std::array<int32_t, most_lines> gathered;
        int line = root;
        End next{NONE, 0};
        while (line != NONE) {
            tree.add(line, next.line, next.distance);
            ++tree.scanned;
            const auto base = static_cast<uint32_t>(next.distance - duals[line]) << shift;
            const uint32_t key = relax(matrix_.line(side_, line, gathered.data()), base);
            next = {static_cast<int>(key % most_lines), static_cast<int32_t>(key >> shift)};
            keys_[next.line] = taken;
            line = mates[next.line];
        }
        return next;
    }

private:
    static constexpr int most_lines = 128;
    static constexpr int shift = 8;  // Below the distance are a bit for having a mate, and the slot.
    // A key is stored plus one. So this value outlasts every minimum, and is the highest once the one is taken off.
    static constexpr uint32_t taken = 0;

    // The sums may wrap around on the way, but those of open lines end in range.
    DAP_INLINE uint32_t relax(const int32_t* costs, uint32_t base) {
        const auto bases = P::all(base);
        auto least = P::all(UINT32_MAX);
        for (int first = 0; first < width_; first += P::size) {
            const auto reach = (P::load(costs + first) << shift) + P::load(&offsets_[first]) + bases;
            const auto keys = lesser(reach, P::load(&keys_[first]));
            P::store(&keys_[first], keys);
            least = lesser(least, keys - 1);
        }
        return P::least(least);
    }

    const View<Int32Lanes>& view_;
    const Matrix<int32_t>& matrix_;
    const int side_;
    const int width_;
    alignas(32) std::array<uint32_t, most_lines> keys_;
    alignas(32) std::array<uint32_t, most_lines> offsets_;  // A line's is its key less the cost and the base.
};

}  // namespace dap
