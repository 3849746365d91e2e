// Who may pair with one line: the lines opposite that are within the radius, and whose tags agree with its own.
#pragma once

#include "kd_tree.hpp"
#include "traits.hpp"

namespace dap {

class Eligibility {
public:
    // Knowing that no column needs a tag spares a row the look at each.
    Eligibility(int side, const LineTraits& own, const std::vector<LineTraits>& others, double radius,
                bool are_tags_needed)
        : side_(side),
          tags_(own.tags.get()),
          others_(others.data()),
          radius_(radius),
          checks_tags_(side == ROW ? are_tags_needed : tags_ != nullptr) {}

    // Returns why the pair is not allowed, or null if it is.
    const char* refusal(int other, double distance) const {
        if (distance > radius_) return "too_far";
        return tags_agree(other) ? nullptr : "missing_tags";
    }

    bool checks_tags() const { return checks_tags_; }

    bool tags_agree(int other) const {
        if (!checks_tags_) return true;
        const Tags* const offered = side_ == ROW ? tags_ : others_[other].tags.get();
        const Tags* const needed = side_ == COL ? tags_ : others_[other].tags.get();
        if (needed == nullptr) return true;
        return offered != nullptr && std::includes(offered->begin(), offered->end(), needed->begin(), needed->end());
    }

private:
    int side_;
    const Tags* tags_;
    const LineTraits* others_;
    double radius_;
    bool checks_tags_;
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
