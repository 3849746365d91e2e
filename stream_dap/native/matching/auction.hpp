// Bertsekas's auction with falling ε, for large problems on which shortest paths crawl.
//
// It is not exact, and need not be: it only supplies duals and pairs for the search to start from.
#pragma once

#include <functional>

#include "core/state.hpp"
#include "core/storage.hpp"

namespace dap {

// Leaves the longer side priced, and the shorter side stale. Before that it calls `suggest_grid` with the exponent
// that its matching would need, and that may restart the kernel on another grid.
void run_auction(State& state, Storage& storage, const std::function<void(int)>& suggest_grid);

}  // namespace dap
