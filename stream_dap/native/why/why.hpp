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
    int has_omitted = 0;
};

struct Explanation {
    const char* reason = nullptr;
    std::vector<Candidate> candidates;
    std::vector<Partner> excluded;
    int chosen_omitted = 0;
};

struct Question {
    int side;
    int line;
    size_t limit;
    size_t most_has;  // A candidate lists at most so many of its own partners.
    bool lacks_position;
    std::function<void(const PartnerVisitor&)> each_partner;
};

struct Alternative {
    Answer::Ptr answer;
    Margin margin;
};

// Visits a line's stored pairs, and then so many of its forbidden ones.
void each_stored_partner(const Kernel& kernel, int side, int line, size_t most_forbidden, const PartnerVisitor& visit);

// What some searches may still do between them. A step is about the reading of one pair.
struct Steps {
    int64_t left;

    void spend(int64_t steps) {
        left -= steps;
        if (left < 0) throw Refusal("too_costly", "it takes too many steps");
    }
};

Explanation explain(Kernel& kernel, const Question& question, Steps& steps);
std::vector<Alternative> next_best(Kernel& kernel, int count, Steps& steps);

}  // namespace dap
