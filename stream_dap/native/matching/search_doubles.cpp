#include "search_dense.hpp"

namespace dap {

Progress search_doubles(State& state, Storage& storage, Effort& effort) {
    if (storage.layout().wide) return search_matrix<DoubleLanes, double>(state, storage, effort);
    return search_matrix<DoubleLanes, int32_t>(state, storage, effort);
}

}  // namespace dap
