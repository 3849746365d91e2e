// The steps of a solve for a problem with capacities. residual.hpp has the rules that they keep.
#pragma once

#include <array>
#include <functional>

#include "core/answer.hpp"
#include "core/progress.hpp"
#include "core/state.hpp"
#include "core/storage.hpp"

namespace dap {

// Restores the rules by successive shortest paths. After any other outcome than OPTIMAL it can be called again.
Progress search_flow(State& state, Storage& storage, Effort& effort);

// Finds rough duals and pairs, for the search to start from. It leaves the shorter side stale. Before that it calls
// `suggest_grid` with the exponent that its pairs would need, and that may restart the kernel on another grid.
void run_flow_auction(State& state, Storage& storage, const std::function<void(int)>& suggest_grid);

// Goes back to the last answer wherever that is as good, and then takes the pairs in use for the answer.
// It returns a move for each pair that came, went or has another cost, and for each row that has left.
std::vector<Move> answer_flow(State& state, const Storage& storage);

bool keeps_flow_rules(State& state, const Storage& storage, int row, const MarkedPair& pair);

// Refuses stored state that breaks any rule.
void audit_flow(State& state, const Storage& storage);

// These certify the last answer. If the one before had rebates, `changes` has a move from each pair that differs.
template <class Number>
std::array<std::vector<Number>, 2> flow_prices(State& state, const Storage& storage, const std::vector<Move>& changes,
                                               bool has_source);

}  // namespace dap
