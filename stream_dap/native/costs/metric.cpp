#include "metric.hpp"

#include <algorithm>

namespace dap {
namespace {

constexpr double pi = 3.141592653589793;
constexpr double margin = 1e-9;  // far more than any rounding

struct Turn {
    double sine;
    double cosine;
};

// Whole quarter turns come off exactly, so the poles and the date line have one point each. The rest is Taylor's
// series.
Turn turn_of(double degrees) {
    const double quarters = std::floor(degrees / 90 + 0.5);
    const double angle = (degrees - 90 * quarters) * (pi / 180);
    const double square = angle * angle;
    double sine = 1;
    double cosine = 1;
    for (int term = 20; term > 0; term -= 2) {
        sine = 1 - sine * (square * (1.0 / (term * (term + 1))));
        cosine = 1 - cosine * (square * (1.0 / (term * (term - 1))));
    }
    sine *= angle;
    const Turn by_quarter[4] = {{sine, cosine}, {cosine, -sine}, {-sine, -cosine}, {-cosine, sine}};
    return by_quarter[int(quarters) & 3];
}

double length(double x, double y, double z) { return std::sqrt(Metric::gap<true>(x, y, z)); }

// The sum of f over the differences of all coordinates, in order.
template <class F>
double sum_over(const Place& a, const Place& b, F f) {
    double sum = 0;
    for (int k = 0; k < 3; ++k) {
        sum += f(a.point[k] - b.point[k]);
    }
    for (size_t k = 0; a.rest && k < a.rest->size(); ++k) {
        sum += f((*a.rest)[k] - (*b.rest)[k]);
    }
    return sum;
}

}  // namespace

Metric::Metric(Kind kind, double radius)
    : kind_(kind),
      radius_(radius),
      span_per_unit_(kind == HAVERSINE ? 1 / earth_radius : 1),  // a chord is shorter than its arc
      rounding_span_(kind == HAVERSINE ? 0.501 / earth_radius : std::sqrt(least_square)) {
    if (radius == forbidden<double>) return;
    if (kind == HAVERSINE) {
        bound_sphere();
    } else {
        outer_gap_ = kind == MANHATTAN ? radius : radius * radius * (1 + margin) + least_square;
    }
}

void Metric::bound_sphere() {
    const double half_angle = (std::floor(radius_) + 0.5) / (2 * earth_radius);  // what still rounds to the radius
    if (half_angle > pi / 2) return;
    const double chord = 2 * turn_of(half_angle * (180 / pi)).sine * (1 + margin) + 1e-14;
    outer_gap_ = chord * chord;
}

Place Metric::place(const double* coordinates, int count) const {
    Place place;
    if (kind_ == HAVERSINE) {
        place.lat = coordinates[0];
        place.lon = coordinates[1];
        const Turn north = turn_of(place.lat);
        const Turn east = turn_of(place.lon);
        place.point = {north.cosine * east.cosine, north.cosine * east.sine, north.sine};
        return place;
    }
    std::copy_n(coordinates, std::min(count, 3), place.point.begin());
    if (count > 3) place.rest = std::make_shared<std::vector<double>>(coordinates + 3, coordinates + count);
    return place;
}

double Metric::distance(const Place& a, const Place& b) const {
    if (kind_ == MANHATTAN) return sum_over(a, b, [](double step) { return std::abs(step); });
    const double known = distance_from(sum_over(a, b, [](double step) { return step * step; }));
    if (known >= 0) return known;
    if (kind_ == HAVERSINE) return great_circle(a.point, b.point);
    constexpr double scale = 0x1p600;
    return std::sqrt(sum_over(a, b, [](double step) { return (step * scale) * (step * scale); })) / scale;
}

// From the chords to b and to its antipode, which keeps its precision at any distance.
// The angle is halved until its series is short.
double Metric::great_circle(const Point& a, const Point& b) {
    double sine = 0.5 * length(a[0] - b[0], a[1] - b[1], a[2] - b[2]);
    double cosine = 0.5 * length(a[0] + b[0], a[1] + b[1], a[2] + b[2]);
    double times = 1;
    for (; sine >= small_angle; times *= 2) {
        cosine = std::sqrt(0.5 + 0.5 * cosine);
        sine = 0.5 * sine / cosine;
    }
    return metres(times * small_arcsine(sine));
}

}  // namespace dap
