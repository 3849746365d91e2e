// Who may pair with one line: the lines opposite that are within the radius, and whose tags agree with its own.
#pragma once

#include "traits.hpp"

namespace dap {

struct Eligibility {
    int side;
    const Tags* tags;
    const LineTraits* others;
    double radius;
    bool are_tags_needed;  // Knowing that no column needs one spares a row the look at each.

    // Returns why the pair is not allowed, or null if it is.
    const char* refusal(int other, double distance) const {
        if (distance > radius) return "too_far";
        return tags_agree(other) ? nullptr : "missing_tags";
    }

    bool checks_tags() const { return side == ROW ? are_tags_needed : tags != nullptr; }

    bool tags_agree(int other) const {
        if (!checks_tags()) return true;
        const Tags* const offered = side == ROW ? tags : others[other].tags.get();
        const Tags* const needed = side == COL ? tags : others[other].tags.get();
        return dap::tags_agree(offered, needed);
    }
};

inline TagBits tag_bits(int side, const LineTraits& line) { return tag_bits(side == ROW, line.tags); }

}  // namespace dap
