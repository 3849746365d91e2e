// Who may pair with one line: the lines opposite that are within the radius, and whose tags agree with its own.
#pragma once

#include "kd_tree.hpp"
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
        if (needed == nullptr) return true;
        return offered != nullptr && std::includes(offered->begin(), offered->end(), needed->begin(), needed->end());
    }
};

// With these, the k-d tree passes over the lines whose tags cannot agree.
inline TagBits tag_bits(int side, const LineTraits& line) {
    TagBits bits = 0;
    for (size_t k = 0; line.tags && k < line.tags->size(); ++k) {
        const size_t hash = std::hash<std::string>()((*line.tags)[k]);
        bits |= TagBits{1} << hash % 64 | TagBits{1} << hash / 64 % 64;
    }
    return side == ROW ? bits : ~bits;
}

}  // namespace dap
