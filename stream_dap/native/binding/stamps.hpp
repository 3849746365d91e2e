// What one line knows of the `as_of` of its events. Each member is a maximum, so the events' order does not matter.
//
// The ordinary ops and the fast path both use it, which is why it is native. Times are whole microseconds.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

namespace dap {

constexpr int64_t second = 1'000'000;

inline int64_t microseconds(double seconds) { return std::llrint(seconds * second); }

// A sender whose clock is far ahead would otherwise shut out every report until that time.
inline int64_t stamp_of(double as_of, int64_t now) {
    const int64_t stamp = microseconds(as_of);
    return now > 0 ? std::min(stamp, now + 60 * second) : stamp;
}

struct Stamps {
    static constexpr int64_t none = -1;
    static constexpr size_t most_fields = 8;

    int64_t upserted = none;  // This is the newest upsert.
    int64_t opened = none;    // This is the newest upsert without `if_exists`, as only those undo a removal.
    int64_t removed = none;
    std::array<int64_t, most_fields> fields{none, none, none, none, none, none, none, none};

    // Of equal stamps the removal wins.
    bool is_open() const { return opened > removed; }

    void note_upsert(int64_t stamp, bool if_exists) {
        upserted = std::max(upserted, stamp);
        if (!if_exists) opened = std::max(opened, stamp);
    }

    void note_removal(int64_t stamp) { removed = std::max(removed, stamp); }

    // An upsert without `as_of` undoes the removals so far, and no later one.
    void reopen() { opened = std::max(opened, removed + 1); }

    // It returns whether an event of this stamp may write the field. Of equal stamps the later record wins.
    bool claim(size_t field, int64_t stamp) {
        if (stamp < fields.at(field)) return false;
        fields[field] = stamp;
        return true;
    }
};

}  // namespace dap
