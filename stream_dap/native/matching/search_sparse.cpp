#include "hungarian.hpp"
#include "sparse_graph.hpp"

namespace dap {

Progress search_sparse(State& state, Storage& storage, Effort& effort) {
    return with_view(state, storage, [&](const auto& view) {
        SparseGraph graph(view, storage.as<Adjacency>(), state.work);
        return Hungarian(view, graph, effort).run();
    });
}

}  // namespace dap
