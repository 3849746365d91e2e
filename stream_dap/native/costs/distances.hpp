// Distances between places of many coordinates, a block at a time.
//
// Each sum still runs over the coordinates in order, so it has the bits that Metric::distance gives. The vectors run
// across the pairs.
#pragma once

#include "metric.hpp"

namespace dap {

constexpr int block_lines = 8;

// Returns the distance from `own[k]` to `others[m]` at `m * block_lines + k`. `own` has at most `block_lines` places.
void find_distances(const Metric& metric, const std::vector<const Place*>& own, const std::vector<const Place*>& others,
                    std::vector<double>& distances);

}  // namespace dap
