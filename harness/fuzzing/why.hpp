// Asks a kernel that has just solved for an explanation and some alternatives.
#pragma once

#include "input.hpp"
#include "why/why.hpp"

namespace dap::fuzzing {

// Returns the losses of the next best answers.
inline std::vector<std::tuple<int, int, double>> ask_why(Kernel& kernel) {
    Steps steps{int64_t{1} << 40};
    const std::string before = dump(kernel);
    std::vector<std::tuple<int, int, double>> losses;
    for (const Alternative& next : next_best(kernel, 3, steps)) {
        check(static_cast<int>(next.answer->table().pairs().size()) == next.answer->pairs, "an alternative adds up");
        losses.emplace_back(next.margin.minimums_lost, next.margin.pairs_lost, next.margin.value);
        check(losses.back() >= std::tuple(0, 0, 0.0), "no alternative beats the best answer");
    }
    for (const int side : {ROW, COL}) {
        if (kernel.size(side) == 0) continue;
        const int line = kernel.state().side[side].slot(0);
        const auto partners = [&](const PartnerVisitor& visit) { each_stored_partner(kernel, side, line, 2, visit); };
        for (const Candidate& candidate : explain(kernel, {side, line, 3, 3, false, partners}, steps).candidates) {
            check(!candidate.margin || !losses.empty(), "a pair that can be flipped makes an alternative");
        }
    }
    check(dump(kernel) == before, "asking why changes nothing");
    return losses;
}

}  // namespace dap::fuzzing
