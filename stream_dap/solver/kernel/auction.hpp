// Bertsekas's auction with falling ε, for large sparse problems on which shortest paths crawl.
//
// It is not exact, and need not be: it only supplies duals and pairs for the search to start from.
#pragma once

#include "state.hpp"
#include "storage.hpp"

namespace dap {

// Leaves the longer side priced and uncovered, and the shorter side stale.
void run_auction(State& state, Storage& storage);

}  // namespace dap
