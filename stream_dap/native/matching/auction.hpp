// Bertsekas's auction with falling ε, for large problems on which shortest paths crawl.
//
// It is not exact, and need not be: it only supplies duals and pairs for the search to start from.
#pragma once

#include "core/state.hpp"
#include "core/storage.hpp"

namespace dap {

// Rough duals nearly always do. But among many ties their noise makes every search long, and
// only duals that are right to the last step of the grid turn those back into ties.
enum class Precision { ROUGH, TO_THE_GRID };

// Leaves the longer side priced and uncovered, and the shorter side stale.
void run_auction(State& state, Storage& storage, Precision precision);

}  // namespace dap
