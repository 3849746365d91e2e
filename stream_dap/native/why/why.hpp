// Why an answer is as it is, and what else would do. It reads the duals of a kernel that has answered, and changes
// nothing.
#pragma once

#include <optional>

#include "kernel/kernel.hpp"

namespace dap {

// How much worse another answer is than the best. The first difference decides.
struct Margin {
    int minimums_lost = 0;
    int pairs_lost = 0;
    double value = 0;
    std::optional<__int128> whole;  // It is the exact value, where all that counts is an integer.
};

// A line opposite, as the owner of the costs knows it.
struct Partner {
    int other;
    double cost;          // It is forbidden unless the pair is allowed.
    double distance;      // It orders the partners that are excluded.
    const char* refusal;  // It says why the pair is not allowed.
};
// It returns the distance past which it wants no more of the pairs that are not allowed.
using PartnerVisitor = std::function<double(const Partner&)>;

struct Candidate {
    int other;
    double cost;
    bool is_chosen;
    std::optional<Margin> margin;  // A pinned pair has none.
    std::vector<int> has;
};

struct Explanation {
    const char* reason = nullptr;
    std::vector<Candidate> candidates;
    std::vector<Partner> excluded;
};

struct Question {
    int side;
    int line;
    size_t limit;
    bool lacks_position;
    std::function<void(const PartnerVisitor&)> each_partner;
};

struct Alternative {
    Answer::Ptr answer;
    Margin margin;
};

// Visits a line's stored pairs, and then so many of its forbidden ones.
void each_stored_partner(const Kernel& kernel, int side, int line, size_t most_forbidden, const PartnerVisitor& visit);

// Both throw the refusal `too_costly` after so many steps. A step is about the reading of one pair.
Explanation explain(Kernel& kernel, const Question& question, int64_t most_steps);
std::vector<Alternative> next_best(Kernel& kernel, int count, int64_t most_steps);

}  // namespace dap
