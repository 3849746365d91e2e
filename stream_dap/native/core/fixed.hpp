// Signed integers of several words, for duals that outgrow a double's 53 bits.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "basics.hpp"

namespace dap {

// The size of a double, as mantissa * 2^exponent.
struct Binary {
    uint64_t mantissa;
    int exponent;

    explicit Binary(double value) {
        uint64_t bits;
        std::memcpy(&bits, &value, sizeof bits);
        const int biased = int(bits >> 52 & 0x7ff);
        const uint64_t hidden_bit = biased ? 1ull << 52 : 0;
        mantissa = (bits & ((1ull << 52) - 1)) | hidden_bit;
        exponent = (biased ? biased : 1) - 1075;
    }
};

// std::ldexp would be the larger part of a cell change.
inline double power_of_two(int exponent) {
    const uint64_t bits = exponent > -1023 ? uint64_t(exponent + 1023) << 52 : 1ull << ((exponent + 1074) & 63);
    double value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

template <int Words>
struct Fixed {
    std::array<uint64_t, Words> word{};  // two's complement, least significant first

    // value / 2^exponent, cut towards zero. The caller keeps it in range.
    static Fixed from(double value, int exponent) {
        const Binary binary(value);
        const int shift = binary.exponent - exponent;
        Fixed size;
        if (shift <= -64 || !binary.mantissa) return size;
        if (shift < 0) {
            size.word[0] = binary.mantissa >> -shift;
        } else if constexpr (Words == 2) {
            size = of(Native(binary.mantissa) << shift);
        } else {
            const int at = shift / 64;
            const int by = shift % 64;
            size.word[at] = binary.mantissa << by;
            if (by && at + 1 < Words) size.word[at + 1] = binary.mantissa >> (64 - by);
        }
        return value < 0 ? -size : size;
    }

    static Fixed power_of_two(int bit) {
        Fixed out;
        out.word[bit / 64] = 1ull << bit % 64;
        return out;
    }

    template <int Fewer>
    static Fixed extend(const Fixed<Fewer>& small) {
        Fixed out;
        for (int k = 0; k < Words; ++k) {
            out.word[k] = k < Fewer ? small.word[k] : -uint64_t(small.negative());
        }
        return out;
    }

    DAP_NOINLINE double to_double(int exponent) const {
        const Fixed size = negative() ? -*this : *this;
        double sum = 0;
        for (int k = 0; k < Words; ++k) {
            sum += std::ldexp(double(size.word[k]), 64 * k + exponent);
        }
        return negative() ? -sum : sum;
    }

    bool negative() const { return word[Words - 1] >> 63; }

    friend Fixed operator+(const Fixed& a, const Fixed& b) { return add(a, b, 0); }
    friend Fixed operator-(const Fixed& a, const Fixed& b) { return add(a, b, ~0ull); }
    Fixed operator-() const { return Fixed{} - *this; }

    friend bool operator<(const Fixed& a, const Fixed& b) {
        if constexpr (Words == 2) return a.native() < b.native();
        if (a.negative() != b.negative()) return a.negative();
        int k = Words - 1;
        while (k > 0 && a.word[k] == b.word[k]) {
            --k;
        }
        return a.word[k] < b.word[k];
    }
    friend bool operator<=(const Fixed& a, const Fixed& b) { return !(b < a); }
    friend bool operator==(const Fixed& a, const Fixed& b) {
        uint64_t differing = 0;
        for (int k = 0; k < Words; ++k) {
            differing |= a.word[k] ^ b.word[k];
        }
        return !differing;
    }

private:
    // Two words are the common case, and several times faster as one number.
    using Native = __int128;
    Native native() const { return Native((unsigned __int128)word[1] << 64 | word[0]); }
    static Fixed of(Native value) { return {{uint64_t(value), uint64_t(value >> 64)}}; }

    // a + b, or a - b when `invert` is all ones.
    static Fixed add(const Fixed& a, const Fixed& b, uint64_t invert) {
        if constexpr (Words == 2) return of(invert ? a.native() - b.native() : a.native() + b.native());
        Fixed out;
        unsigned __int128 carry = invert & 1;
        for (int k = 0; k < Words; ++k) {
            carry += (unsigned __int128)a.word[k] + (b.word[k] ^ invert);
            out.word[k] = uint64_t(carry);
            carry >>= 64;
        }
        return out;
    }
};

}  // namespace dap
