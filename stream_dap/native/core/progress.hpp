// What a search is allowed to spend, and how it has ended.
#pragma once

#include <cstdint>

namespace dap {

enum class Progress {
    OPTIMAL,
    OUT_OF_RANGE,  // The duals need more room.
    MISLED,        // So few pairs stayed tight that a fresh start is better.
    CRAWLING,      // The searches are long, and many are still to come.
    VIOLATED,      // Pairs that were not held have proved to be better.
    SPENT,         // The searches have used their budget, or are about to.
};

struct Effort {
    int least_kept = 0;     // So many pairs must outlast the repricing.
    double give_up_at = 0;  // The searches to come may be expected to take so many scans for each line. 0 allows any.
    int64_t scans = 0;      // It counts the lines repriced or scanned. Unlike cells read, no cache affects it.

    // A step is about a nanosecond's work, but is counted and not timed, so that every machine goes the same way.
    double steps_left = 0;
    double steps_a_scan = 0;  // A matching's search counts only its scans.
};

}  // namespace dap
