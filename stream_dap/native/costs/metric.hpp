// Distances that are the same to the bit on every machine. They use only the operations that IEEE 754
// rounds exactly (+, -, *, / and sqrt), and the build forbids fusing those.
#pragma once

#include <array>
#include <cmath>
#include <memory>
#include <vector>

#include "core/basics.hpp"

namespace dap {

using Point = std::array<double, 3>;

// Where a line is.
struct Place {
    Point point{};  // on the unit sphere; or the first three coordinates, filled up with zeros
    double lat = 0;
    double lon = 0;
    std::shared_ptr<const std::vector<double>> rest;  // further coordinates

    bool operator==(const Place& other) const {
        return point == other.point && lat == other.lat && lon == other.lon && (!rest || *rest == *other.rest);
    }
};

class Metric {
public:
    enum Kind { HAVERSINE, EUCLIDEAN, MANHATTAN };
    static constexpr double max_coordinate = 1e96;
    static constexpr int max_dimensions = 4096;  // so that no distance passes max_float

    // An infinite radius allows every pair.
    Metric(Kind kind, double radius);

    Kind kind() const { return kind_; }
    double radius() const { return radius_; }
    bool unbounded() const { return outer_gap_ == forbidden<double>; }
    Place place(const double* coordinates, int count) const;
    double distance(const Place& a, const Place& b) const;

    // A "gap" is a quick measure between two points, which grows with their distance.
    template <bool Squares>
    static DAP_INLINE double gap(double x, double y, double z) {
        return Squares ? x * x + y * y + z * z : std::abs(x) + std::abs(y) + std::abs(z);
    }
    bool squares() const { return kind_ != MANHATTAN; }
    double outer_gap() const { return outer_gap_; }  // past this, places are surely not within the radius

    // A "span" is the root of a gap, or under MANHATTAN the gap itself. Places within a distance are within its span.
    double span_per_unit() const { return span_per_unit_; }
    double span_of(double distance) const { return distance * span_per_unit_ + rounding_span_; }

    // Far away a chord is much shorter than its arc. This bounds the arc, and only ever prunes a search.
    DAP_INLINE double least_span(double squared_gap) const {
        const double span = std::sqrt(squared_gap);
        return kind_ == HAVERSINE && span > 2e-3 ? 2 * std::asin(std::min(span / 2, 1.0) * (1 - 1e-12)) : span;
    }

    // The distance of places without a `rest`, or a negative number where the gap does not tell it precisely.
    DAP_INLINE double distance_from(double gap) const {
        if (kind_ == MANHATTAN) return gap + 0.0;  // never -0.0
        if (kind_ == EUCLIDEAN) return gap < least_square ? -1 : std::sqrt(gap);
        const double half_chord = 0.5 * std::sqrt(gap);
        return half_chord < small_angle ? metres(small_arcsine(half_chord)) : -1;
    }

private:
    static constexpr double earth_radius = 6'371'008.8;
    static constexpr double small_angle = 0.01;     // five terms of a series are then exact to the last bit
    static constexpr double least_square = 1e-270;  // smaller ones may have lost terms to underflow

    static double small_arcsine(double x) {
        const double square = x * x;
        return x + x * square * (1.0 / 6 + square * (3.0 / 40 + square * (15.0 / 336 + square * (105.0 / 3456))));
    }

    static double metres(double half_angle) { return double(int64_t(2 * earth_radius * half_angle + 0.5)); }

    static double great_circle(const Point& a, const Point& b);
    void bound_sphere();

    Kind kind_;
    double radius_;
    double outer_gap_ = forbidden<double>;
    double span_per_unit_;
    double rounding_span_;  // for whole metres, or for squares that underflow
};

}  // namespace dap
