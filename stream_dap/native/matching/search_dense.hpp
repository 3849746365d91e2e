// The search on dense storage. Each kind of dual type has a source file, so that they compile side by side.
#pragma once

#include "dense_graph.hpp"
#include "hungarian.hpp"

namespace dap {

template <class Lanes, class Cell>
Progress search_matrix(State& state, Storage& storage, Effort& effort) {
    const View<Lanes> view(state, storage);
    return vectorised<typename Lanes::T>([&](auto bytes) {
        DenseGraph<Lanes, Cell, bytes()> graph(view, storage.as<Matrix<Cell>>(), state.work);
        const Progress progress = Hungarian(view, graph, effort).run();
        graph.report();
        if (progress == Progress::OPTIMAL) graph.prepare_both_ends();  // now, or the next small step would have to
        return progress;
    });
}

Progress search_doubles(State& state, Storage& storage, Effort& effort);
Progress search_wide(State& state, Storage& storage, Effort& effort);

}  // namespace dap
