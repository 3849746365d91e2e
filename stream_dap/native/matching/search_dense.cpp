#include "search_dense.hpp"

#include "matching.hpp"

namespace dap {

Progress Matching::search(Effort& effort) {
    if (!storage_.layout().dense) return search_sparse(state_, storage_, effort);
    if (state_.lane() == INT32) return search_matrix<Int32Lanes, int32_t>(state_, storage_, effort);
    return (state_.lane() == DOUBLE ? search_doubles : search_wide)(state_, storage_, effort);
}

}  // namespace dap
