// What the kernel asks of a source that derives its costs, so that it need not hold every allowed pair.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "basics.hpp"

namespace dap {

// A status tells how a line stands towards a search from the other side. Each height has one, and there are two more.
using Status = uint8_t;
constexpr Status HIDDEN = 0;  // No search may enter it.
constexpr Status FREE = 1;    // It has the height 1, and room for a pair.
constexpr Status status_at(int height) { return static_cast<Status>(height - lowest_height + 2); }
constexpr int status_count = status_at(highest_height) + 1;
constexpr int height_of(Status status) { return status == FREE ? 1 : status - 2 + lowest_height; }

using Statuses = unsigned;
constexpr Statuses only(Status status) { return 1U << status; }
constexpr Statuses any_status = (1U << status_count) - 1;
constexpr Statuses at_height(int height) { return only(status_at(height)) | (height == 1 ? only(FREE) : 0); }
constexpr Statuses above_height(int height) {
    return (any_status & ~(2 * only(status_at(height)) - 1)) | (height < 1 ? only(FREE) : 0);
}

// A line's status and its dual, as the source knows them.
struct Quote {
    Status status = HIDDEN;
    double price = 0;

    bool operator==(const Quote& other) const { return status == other.status && price == other.price; }
};

// A pair's value to a line is its cost less the price of its other end.
struct Offer {
    int other;
    double cost;
    double value;
};

// Orders a line's pairs of equal value, differently for each line. No two pairs of a line have the same rank.
constexpr uint32_t tie_rank(int line, int other) {
    uint32_t mixed = (static_cast<uint32_t>(other) + static_cast<uint32_t>(line) * 0x9e3779b9U) * 0x85ebca6bU;
    mixed ^= mixed >> 15;
    return mixed * 0xc2b2ae35U;
}

constexpr bool is_better(int line, const Offer& a, const Offer& b) {
    return a.value != b.value ? a.value < b.value : tie_rank(line, a.other) < tie_rank(line, b.other);
}

// A limit that every value meets. It is finite, so that sums with it are numbers.
constexpr double no_limit = 1e200;

struct Inquiry {
    int side;
    int line;
    Statuses statuses;  // The other end must have one of these.
    int count;
    // `accepts` has the last word. It must refuse every offer whose value is past the limit by more than rounding.
    double limit;
    const std::function<bool(const Offer&)>& accepts;
};

class PairSource {
public:
    PairSource() = default;
    PairSource(const PairSource&) = delete;
    PairSource& operator=(const PairSource&) = delete;
    virtual ~PairSource() = default;

    virtual void set_quote(int side, int line, Quote quote) = 0;

    // Appends the derived pairs of least value, best first. They depend on the lines and their quotes alone, and
    // never on the order in which those came. Lines that are alike break ties in different ways.
    virtual void find_best(const Inquiry& inquiry, std::vector<Offer>& offers) = 0;

    // The cost is forbidden if the pair is not allowed, or has a cost of its own, which the kernel must keep.
    virtual double derived_cost(int side, int line, int other) const = 0;

    // Replaces `pairs` with all the line's derived pairs, in no certain order.
    virtual void list_pairs(int side, int line, std::vector<Offer>& pairs) = 0;

    // No derived cost is larger in size than the first, or below the second.
    virtual double highest_cost() const = 0;
    virtual double least_cost() const = 0;
    // Returns whether an inquiry takes time for each of the lines that tie.
    virtual bool looks_at_ties() const = 0;
    // Returns whether any pair has a cost of its own.
    virtual bool has_given_costs() const = 0;

    // Returns true only if both lines have the same derived pairs at the same costs.
    virtual bool are_alike(int side, int line, int second) const = 0;

    // Returns true only if both lines have the same cost with any line that both are allowed.
    virtual bool cost_the_same(int side, int line, int second) const = 0;

    // Puts lines with similar pairs next to each other, and those that are alike in one run, which the seed shuffles.
    virtual void arrange(int side, std::vector<int32_t>& lines, int seed) const = 0;
};

}  // namespace dap
