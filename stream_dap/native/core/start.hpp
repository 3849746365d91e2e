// Duals and pairs for a search to start from, in a form that suits a matching and a flow alike.
#pragma once

#include <array>
#include <tuple>
#include <vector>

#include "basics.hpp"

namespace dap {

struct Start {
    struct Dual {
        int level = 0;
        double value = 0;
    };
    struct Pair {
        int32_t row;
        int32_t col;
        double cost;

        bool operator<(const Pair& other) const { return std::tie(row, col) < std::tie(other.row, other.col); }
    };

    std::array<std::vector<Dual>, 2> duals;  // They go by slot, and lie on the kernel's grid.
    std::vector<Pair> chosen;                // They ascend.
    std::vector<Pair> promising;             // With a source, these are worth holding too.
    double reach = 0;                        // It bounds the size of every dual and cap.
    // The lines of this side must be repriced. It is NONE if the duals prove the pairs the best of all that are
    // allowed.
    int stale_side = NONE;
};

}  // namespace dap
