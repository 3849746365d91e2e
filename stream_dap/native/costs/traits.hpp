// What a line brings to its pairs.
#pragma once

#include <optional>

#include "tags.hpp"
#include "time_cost.hpp"

namespace dap {

inline const Timing no_timing;

struct LineTraits {
    std::optional<Place> place;
    SharedTags tags;
    std::shared_ptr<const Timing> own_timing;  // It is null unless something of it has been set.

    const Timing& timing() const { return own_timing ? *own_timing : no_timing; }
    // Others may share the timing, so this makes a copy for the caller to change.
    Timing& change_timing() {
        const auto copy = std::make_shared<Timing>(timing());
        own_timing = copy;
        return *copy;
    }
    const std::optional<Place>& reported_place() const { return timing().trips > 0 ? own_timing->reported : place; }

    bool has_tags_of(const LineTraits& other) const { return are_same(tags, other.tags); }
};

}  // namespace dap
