// The number types that a solve can run in. All of them are exact.
//
// Floats are read on a grid of 2^exponent, where sums of doubles do not round. So nothing
// drifts, ties are real ties, and equality needs no tolerance. Each lane type has
//   limit    the most that a dual or a path length may be; past it the kernel widens the lanes
//   horizon  more than any sum of allowed costs that a search can form
//   far      what a forbidden cell costs: still past the horizon after those sums
#pragma once

#include <algorithm>
#include <variant>
#include <vector>

#include "basics.hpp"
#include "fixed.hpp"

namespace dap {

constexpr int finest_exponent = -1074;  // every double lies on this grid
constexpr int fraction_exponent = -32;  // the grid of an integer problem that has had a fraction for a priority

struct Int32Lanes {
    using T = int32_t;
    static constexpr T limit = 100'000'000;
    static constexpr T horizon = 4 * limit + 1;
    static constexpr T far = 7 * limit;

    explicit Int32Lanes(int) {}
    T of(int32_t cost) const { return cost == forbidden<int32_t> ? far : cost; }
    T of(double cost) const { return cost == forbidden<double> ? far : T(cost); }
    double to_double(T value) const { return value; }
};

struct DoubleLanes {
    using T = double;
    static constexpr T horizon = forbidden<double>;
    static constexpr T far = forbidden<double>;
    static constexpr int bits = 49;
    T limit;
    T rounder;  // adding this pushes the bits below the grid out of the mantissa

    explicit DoubleLanes(int exponent) : limit(power_of_two(exponent + bits)), rounder(12 * limit) {}
    T of(int32_t cost) const { return cell_cast<double>(cost); }
    T of(double cost) const { return (cost + rounder) - rounder; }
    double to_double(T value) const { return value; }
};

template <int Words>
struct FixedLanes {
    using T = Fixed<Words>;
    static constexpr int bits = 64 * Words - 10;
    T limit = T::power_of_two(bits);
    T horizon = T::power_of_two(bits + 5);
    T far = T::power_of_two(bits + 6);

    DAP_NOINLINE explicit FixedLanes(int exponent)
        : exponent_(exponent), grid_(exponent), beyond_(std::ldexp(1.0, exponent + bits + 3)) {}

    // Rounds as DoubleLanes does, so that duals carry over. A cost far past the limit is only
    // ever compared, so it may be clamped.
    T of(double cost) const {
        if (cost == forbidden<double>) return far;
        if (std::abs(cost) <= 4 * grid_.limit) cost = grid_.of(cost);
        return T::from(std::clamp(cost, -beyond_, beyond_), exponent_);
    }
    double to_double(const T& value) const { return value.to_double(exponent_); }

private:
    int exponent_;
    DoubleLanes grid_;
    double beyond_;
};

using LongLanes = FixedLanes<2>;
using LongerLanes = FixedLanes<4>;  // for the largest float32, which people use for "far", beside small weights
using FullLanes = FixedLanes<24>;   // from the smallest double to sums of the largest weight

// In the order of widening.
enum Lane { INT32, DOUBLE, LONG, LONGER, FULL };
using Duals = std::variant<std::vector<int32_t>, std::vector<double>, std::vector<LongLanes::T>,
                           std::vector<LongerLanes::T>, std::vector<FullLanes::T>>;

template <class Lanes>
bool fits(const Lanes& lanes, const typename Lanes::T& value) {
    return -lanes.limit <= value && value <= lanes.limit;
}

// A product of integers is exact too, if it fits the lanes.
template <class Lanes>
typename Lanes::T multiple(const Lanes& lanes, double value, double times) {
    const double product = value * times;
    if (std::abs(product) < 0x1p53) return lanes.of(product);
    return lanes.of(product) + lanes.of(std::fma(value, times, -product));
}

// In two parts, since an integer may have more bits than one double.
template <class Number, class Lanes>
Number exactly(const Lanes& lanes, const typename Lanes::T& value) {
    const double head = lanes.to_double(value);
    return Number(head) + Number(lanes.to_double(value - lanes.of(head)));
}

}  // namespace dap
