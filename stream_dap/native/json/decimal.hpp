// Turns a decimal fraction into the nearest double, by one division of integers.
//
// std::from_chars would give the same bits. But Apple's C++ library lacks it for floats, and with LLVM's, which the
// wheels have, an event of floats takes half as long again.
#pragma once

#include <array>
#include <cstdint>

#include "core/fixed.hpp"

namespace dap {

constexpr int most_decimal_places = 27;  // No higher power of five fits 64 bits.

// Returns the double nearest to digits / 10^places. A tie goes to the even one.
inline double nearest_double(uint64_t digits, int places) {
    static constexpr auto powers_of_five = [] {
        std::array<uint64_t, most_decimal_places + 1> powers{1};
        for (size_t at = 1; at < powers.size(); ++at) {
            powers[at] = 5 * powers[at - 1];
        }
        return powers;
    }();
    if (digits == 0) return 0;

    // Both numbers are shifted to their top bit, so that the quotient has 62 or 63 bits, of which a double keeps 53.
    const int digits_shift = __builtin_clzll(digits) + 62;
    const int divisor_shift = __builtin_clzll(powers_of_five[places]);
    const __uint128_t dividend = __uint128_t{digits} << digits_shift;
    const uint64_t divisor = powers_of_five[places] << divisor_shift;
    const auto quotient = static_cast<uint64_t>(dividend / divisor);
    // A remainder sets the lowest bit, so that the conversion cannot mistake the quotient for a tie.
    const bool has_remainder = __uint128_t{quotient} * divisor != dividend;
    const auto rounded = static_cast<double>(static_cast<int64_t>(quotient) | static_cast<int64_t>(has_remainder));
    return rounded * power_of_two(divisor_shift - digits_shift - places);
}

}  // namespace dap
