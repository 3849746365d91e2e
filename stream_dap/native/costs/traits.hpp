// What a line brings to its pairs.
#pragma once

#include <optional>
#include <string>

#include "metric.hpp"

namespace dap {

// A row offers these, and a column needs them. They are sorted, and each comes once.
using Tags = std::vector<std::string>;

struct LineTraits {
    std::optional<Place> place;
    std::shared_ptr<const Tags> tags;  // It is null for none.

    bool has_tags_of(const LineTraits& other) const {
        return tags == other.tags || (tags && other.tags && *tags == *other.tags);
    }
};

}  // namespace dap
