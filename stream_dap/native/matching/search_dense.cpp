#include "search_dense.hpp"

namespace dap {

Progress search_dense(State& state, Storage& storage, Effort& effort) {
    if (state.lane() == INT32) return search_matrix<Int32Lanes, int32_t>(state, storage, effort);
    if (state.lane() > DOUBLE) return search_wide(state, storage, effort);
    if (storage.layout().wide) return search_matrix<DoubleLanes, double>(state, storage, effort);
    return search_matrix<DoubleLanes, int32_t>(state, storage, effort);
}

}  // namespace dap
