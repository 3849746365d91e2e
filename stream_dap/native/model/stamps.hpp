// Times, which are whole microseconds so that sums do not round, and what a line knows of the `as_of` of its events.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

namespace dap {

constexpr int64_t second = 1'000'000;
// In seconds this is the year 5138, and it is less than any recent time in milliseconds.
constexpr int64_t latest_seconds = 100'000'000'000;

inline int64_t microseconds(double seconds) { return std::llrint(seconds * second); }

// Returns the time of a Kafka timestamp. A wild one counts as 0, so that it moves no clock.
inline int64_t record_time(int64_t timestamp) {
    return -1000 * latest_seconds <= timestamp && timestamp <= 1000 * latest_seconds ? 1000 * timestamp : 0;
}

// A sender whose clock is far ahead would otherwise shut out every report until that time.
inline int64_t stamp_of(double as_of, int64_t now) {
    const int64_t stamp = microseconds(as_of);
    return now > 0 ? std::min(stamp, now + 60 * second) : stamp;
}

// Each member is a maximum, so the order of the events does not matter.
struct Stamps {
    static constexpr int64_t none = -1;

    int64_t upserted = none;  // This is the newest upsert.
    int64_t opened = none;    // This is the newest upsert without `if_exists`, as only those undo a removal.
    int64_t removed = none;
    std::vector<int64_t> fields;  // They end with the last field that has a stamp.

    // Of equal stamps the removal wins.
    bool is_open() const { return opened > removed; }

    int64_t of_field(size_t field) const { return field < fields.size() ? fields[field] : none; }

    void note_field(size_t field, int64_t stamp) {
        fields.resize(std::max(fields.size(), field + 1), none);
        fields[field] = std::max(fields[field], stamp);
    }

    // Leaves in `given` the fields that an upsert of this stamp may write, and returns whether it is stale.
    // Of equal stamps the later record wins.
    bool note_upsert(int64_t stamp, bool if_exists, std::vector<size_t>& given) {
        upserted = std::max(upserted, stamp);
        if (!if_exists) opened = std::max(opened, stamp);
        const size_t count = given.size();
        for (const size_t field : given) {
            note_field(field, stamp);
        }
        const auto is_outranked = [&](size_t field) { return fields[field] > stamp; };
        given.erase(std::remove_if(given.begin(), given.end(), is_outranked), given.end());
        return count == 0 ? stamp < upserted : given.size() < count;
    }

    void note_removal(int64_t stamp) { removed = std::max(removed, stamp); }

    // An upsert without `as_of` undoes the removals so far, and no later one.
    void reopen() { opened = std::max(opened, removed + 1); }
};

}  // namespace dap
