// The fallback: a network simplex method that solves any problem from nothing, however its lines compete.
#pragma once

#include <functional>

#include "core/pair_source.hpp"
#include "core/start.hpp"
#include "core/view.hpp"

namespace dap {

// Before it finishes, it calls `suggest_scale` with the exponent that suits its pairs, and then takes the kernel's.
// It leaves other quotes at the source.
Start solve_by_simplex(State& state, Storage& storage, PairSource* source,
                       const std::function<void(int)>& suggest_scale);

}  // namespace dap
