// What a line brings to its pairs.
#pragma once

#include <optional>
#include <string>

#include "time_cost.hpp"

namespace dap {

// A row offers these, and a column needs them. They are sorted, and each comes once.
using Tags = std::vector<std::string>;

inline const Timing no_timing;

struct LineTraits {
    std::optional<Place> place;
    std::shared_ptr<const Tags> tags;          // It is null for none.
    std::shared_ptr<const Timing> own_timing;  // It is null unless something of it has been set.

    const Timing& timing() const { return own_timing ? *own_timing : no_timing; }
    // Others may share the timing, so this makes a copy for the caller to change.
    Timing& change_timing() {
        const auto copy = std::make_shared<Timing>(timing());
        own_timing = copy;
        return *copy;
    }
    const std::optional<Place>& reported_place() const { return timing().trips > 0 ? own_timing->reported : place; }

    bool has_tags_of(const LineTraits& other) const {
        return tags == other.tags || (tags && other.tags && *tags == *other.tags);
    }
};

}  // namespace dap
