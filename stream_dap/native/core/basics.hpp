// The words and limits that every part of the kernel shares.
//
// The kernel minimises costs. Rows and columns are both "lines", on side ROW or COL. A line's
// "slot" is its number in the order of creation, and its "position" is its rank among the live lines.
#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>

#define DAP_INLINE inline __attribute__((always_inline))
#define DAP_NOINLINE __attribute__((noinline))

namespace dap {

constexpr int ROW = 0;
constexpr int COL = 1;
constexpr int NONE = -1;
constexpr int opposite(int side) { return 1 - side; }
constexpr std::pair<int, int> row_and_col(int side, int line, int other) {
    return side == ROW ? std::pair(line, other) : std::pair(other, line);
}

constexpr double max_integer = 1e13;
constexpr double max_float = 1e100;
constexpr int64_t max_pairs = 1 << 30;
constexpr int max_lines = 1 << 24;

template <class Cell>
constexpr Cell forbidden = std::numeric_limits<Cell>::infinity();
template <>
inline constexpr int32_t forbidden<int32_t> = std::numeric_limits<int32_t>::max();

template <class To, class From>
To cell_cast(From cost) {
    if constexpr (std::is_same_v<To, From>) return cost;
    return cost == forbidden<From> ? forbidden<To> : To(cost);
}

// Every array that a vector pass reads is a whole number of the widest vector.
constexpr int padded(int count) { return (count + 7) / 8 * 8; }

// A change that the problem does not allow. It is thrown before anything has changed.
struct Refusal : std::runtime_error {
    const char* code;
    int line;  // of the other side, at which the fault lies, or NONE
    Refusal(const char* code, const std::string& why, int line = NONE)
        : std::runtime_error(why), code(code), line(line) {}
};

inline void require_stored(bool condition, const char* what) {
    if (!condition) throw Refusal("corrupt_state", std::string("the stored solver has ") + what);
}

inline void require_recorded(bool condition, const char* what) {
    if (!condition) throw Refusal("corrupt_state", std::string("a recorded answer has ") + what);
}

// A line's height is the part of its dual that outranks every cost. The heights of a pair's ends add up to at most 1
// unless it is chosen, and at exactly 1 the rest of their duals decides. Without capacities, a covered line has 0 and
// any other 1.
constexpr int lowest_height = -2;
constexpr int highest_height = 3;
constexpr int minimum_levels = 2;  // A pair that fills a minimum earns so many more.

// The sizes at which the kernel changes its methods.
struct Tuning {
    int sparse_line_bytes = 64;  // what a line costs in sparse storage, beside its pairs
    int sparse_pair_bytes = 24;  // and what a pair costs
    int least_dead_slots = 16;   // fewer are not worth a compaction
    int shortlist_from = 640;    // cells in a dense line; on shorter ones the lists would cost too much memory
    int shortlist_length = 32;   // at most Shortlists::room
    int transpose_after = 3;     // times that a dense matrix has been read against its grain
    int first_turn = 16;         // lines that a search scans before the other end gets a turn
    int two_ended_from = 16;     // lines for each square of the number of free ends
    int crawl_window = 64;       // searches by which their cost is judged
    int crawl_scans = 48;        // lines that each of them scans, when an auction would be quicker
    double dense_crawl = 12;     // scans for each line that an auction or the simplex on a matrix is worth
    int dense_auction_cells = 2'000'000;
    int flow_auction_from = 8000;  // lines on each side; with fewer, the simplex is quicker
    int packed_from = 16;        // cells in a line; on shorter ones, packing the keys costs more than it saves
    int pairs_at_once = 6;       // that pricing finds for a line
    int most_finders = 24;       // lines that may find the same partner in one round of pricing
    int pairs_a_line = 16;       // that a line keeps after a solve that has found it more
    double least_budget = 1e5;   // steps that the searches may always take
    double budget_share = 1;     // of the steps that the simplex is expected to take
    int derived_pairs = 1'000'000;  // that the simplex may list
    int derived_pairs_a_line = 100;  // in a larger problem
    int listed_pairs = 12;  // that a line offers the simplex between two sweeps

    // For tests and fuzzers: problems small enough for exhaustive search then take every path.
    static Tuning miniature() { return {0, 8, 1, 3, 2, 0, 1, 0, 1, 0, 0.1, 20, 3, 2, 1, 1, 2, 300, 0.2, 12, 0, 1}; }
};
inline Tuning tuning;

// The caller knows that there is a value. A mistake in that then stalls one partition, and corrupts nothing.
template <class T>
const T& present(const std::optional<T>& value) {
    if (!value) throw std::logic_error("a value that must be there is missing");
    return *value;
}

}  // namespace dap
