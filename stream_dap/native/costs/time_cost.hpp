// Time as the cost: when a row gets to a column, and what that weighs. docs/time.md has the formula.
//
// Moments are whole microseconds, and durations are seconds. Each step is one that IEEE 754 rounds exactly.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>

#include "metric.hpp"

namespace dap {

// What a line brings to the time of its pairs.
struct Timing {
    // A row has these. While it is busy, its line's place is where its trips end.
    double speed = 0;               // With 0 it has the problem's.
    int trips = 0;                  // So many of its pins take none of its capacity.
    int32_t own_capacity = 0;       // It holds while it is busy.
    std::optional<Place> reported;  // This is where it is while it is busy.

    // A row is free from this moment, and a column is ready.
    int64_t from = 0;

    // A column has these.
    std::optional<Place> to;
    double trip_distance = 0;
    int64_t done_at = 0;

    bool is_trip() const { return to && done_at > 0; }
    bool weighs_as(const Timing& other) const {
        return speed == other.speed && from == other.from && trip_distance == other.trip_distance;
    }
};

// The kernel counts every pin, so it has a busy row's capacity raised by its trips, unless no problem could fill it.
inline int32_t with_trips(int32_t own, int trips) { return own < max_lines ? own + trips : own; }

struct Journey {
    double wait;  // The row is busy for this long.
    double ride;
    double ready_in;
    double trip;
};

// A weight is about the greater of two sums, which lets a tree bound it:
//     (1 + pickup_weight) * pace * distance + offsets[0] + product of the two factors
//                           pace * distance + offsets[1] + product of the two factors
// A row's factor is its pace, and each offset is the sum of both lines'.
struct Terms {
    double factor = 0;
    std::array<double, 2> offsets{};

    bool operator==(const Terms& other) const { return factor == other.factor && offsets == other.offsets; }
};

struct TimeCost {
    double speed;
    double detour;
    double pickup_weight;
    double trip_weight;
    double route_drift;
    int64_t now = 0;

    bool has_settings_of(const TimeCost& other) const {
        return std::tie(speed, detour, pickup_weight, trip_weight) ==
               std::tie(other.speed, other.detour, other.pickup_weight, other.trip_weight);
    }

    static double rounded(double seconds) { return std::min(std::floor(seconds + 0.5), max_integer); }
    double speed_of(const Timing& row) const { return row.speed > 0 ? row.speed : speed; }
    double until(int64_t moment) const { return moment > now ? static_cast<double>(moment - now) / 1e6 : 0; }
    double seconds(const Timing& row, double distance) const { return rounded(detour * distance / speed_of(row)); }

    DAP_INLINE Journey journey(const Timing& row, const Timing& col, double distance) const {
        const double trip = col.trip_distance > 0 ? seconds(row, col.trip_distance) : 0;
        return {until(row.from), seconds(row, distance), until(col.from), trip};
    }

    double weight(const Journey& journey) const {
        const double arrival = journey.wait + journey.ride;
        return rounded(arrival + pickup_weight * std::max(arrival, journey.ready_in) + trip_weight * journey.trip);
    }

    int64_t leave(const Timing& row, const Timing& col, double ride) const {
        const double head_start = std::min(ride * 1e6, static_cast<double>(col.from));
        return std::max({row.from, now, col.from - static_cast<int64_t>(head_start)});
    }

    Terms terms(int side, const Timing& line) const {
        const double ahead = until(line.from);
        if (side == ROW) return {detour / speed_of(line), {(1 + pickup_weight) * ahead, ahead}};
        return {trip_weight * line.trip_distance, {0, pickup_weight * ahead}};
    }

    // The rounding of the ride, the trip and the weight takes no more than this off those sums.
    double most_rounding() const { return 0.501 * (2 + pickup_weight + trip_weight); }
};

}  // namespace dap
