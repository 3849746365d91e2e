#include "search_dense.hpp"

namespace dap {

Progress search_wide(State& state, Storage& storage, Effort& effort) {
    if (state.lane() == LONG) return search_matrix<LongLanes, double>(state, storage, effort);
    if (state.lane() == LONGER) return search_matrix<LongerLanes, double>(state, storage, effort);
    return search_matrix<FullLanes, double>(state, storage, effort);
}

}  // namespace dap
