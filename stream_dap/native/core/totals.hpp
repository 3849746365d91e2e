// The sum and the sizes of the chosen costs, kept exactly as pairs come and go, so that no history shows in them.
#pragma once

#include <algorithm>
#include <vector>

#include "lanes.hpp"

namespace dap {

// A sum of doubles that is rounded only when it is read.
class ExactSum {
public:
    // Carries wait until the sum is read. A digit has 31 bits to spare, and there are at most 2^30 terms.
    void add(double value) {
        const Binary binary(value);
        const int shift = binary.exponent - finest_exponent;
        unsigned __int128 rest = (unsigned __int128)binary.mantissa << shift % 32;
        for (int k = shift / 32; k < shift / 32 + 3; ++k) {
            const int64_t digit = uint32_t(rest);
            digits_[k] += value < 0 ? -digit : digit;
            rest >>= 32;
        }
    }

    double value() const {
        uint32_t size[count];
        const bool negative = !carry_into(size, 1);
        if (negative) carry_into(size, -1);
        int top = count - 1;
        while (top > 2 && !size[top]) {
            --top;
        }
        unsigned __int128 head = 0;
        for (int k = top; k > top - 3; --k) {
            head = head << 32 | size[k];
        }
        head |= std::any_of(size, size + top - 2, [](uint32_t digit) { return digit; });  // it breaks a tie
        const double rounded = std::ldexp(double(head), 32 * (top - 2) + finest_exponent);
        return negative ? -rounded : rounded;
    }

private:
    static constexpr int count = 47;

    // Returns false if sign * sum is negative.
    bool carry_into(uint32_t* size, int sign) const {
        int64_t carry = 0;
        for (int k = 0; k < count; ++k) {
            carry += sign * digits_[k];
            size[k] = uint32_t(carry);
            carry >>= 32;
        }
        return carry == 0;
    }

    int64_t digits_[count] = {};  // of 32 bits, from 2^-1074 up
};

// How many floats other than zero there are of each size.
class Octaves {
public:
    struct Octave {
        int exponent;  // sizes from 2^exponent up to twice that
        int count;
    };

    auto begin() const { return octaves_.begin(); }  // the smallest
    auto end() const { return octaves_.end(); }

    // A forbidden cost stands for no pair.
    void replace(double old, double fresh) {
        count(old, -1);
        count(fresh, 1);
    }

    DAP_INLINE void count(double cost, int times) {
        if (cost == 0 || cost == forbidden<double>) return;
        const Binary size(cost);
        add({size.exponent + 63 - __builtin_clzll(size.mantissa), times});
    }

    void add(const Octave& more) {
        const auto lower = [&](const Octave& octave) { return octave.exponent < more.exponent; };
        auto octave = octaves_.begin() + std::count_if(octaves_.begin(), octaves_.end(), lower);
        if (octave == octaves_.end() || octave->exponent != more.exponent) {
            octave = octaves_.insert(octave, {more.exponent, 0});
        }
        octave->count += more.count;
        if (!octave->count) octaves_.erase(octave);
    }

private:
    std::vector<Octave> octaves_;
};

class Totals {
public:
    explicit Totals(bool floats = false) : floats_(floats) {}

    int pairs() const { return pairs_; }
    int pins() const { return pins_; }
    __int128 integer_sum() const { return integer_sum_; }
    double float_sum() const { return float_sum_.value(); }
    const Octaves& octaves() const { return octaves_; }  // empty for integers
    const Octaves& pinned() const { return pinned_; }    // likewise, of the pinned pairs, answered or not

    // A forbidden cost stands for no pair.
    void replace(double old, double fresh) {
        if (old == fresh) return;
        if (old != forbidden<double>) count(old, -1);
        if (fresh != forbidden<double>) count(fresh, 1);
    }
    void replace_pinned(double old, double fresh) {
        pins_ += int(fresh != forbidden<double>) - int(old != forbidden<double>);
        if (floats_) pinned_.replace(old, fresh);
    }

private:
    void count(double cost, int times) {
        pairs_ += times;
        if (!floats_) {
            integer_sum_ += times * int64_t(cost);
        } else if (cost != 0) {
            float_sum_.add(times * cost);
            octaves_.count(cost, times);
        }
    }

    bool floats_;
    int pairs_ = 0;
    int pins_ = 0;
    __int128 integer_sum_ = 0;
    ExactSum float_sum_;
    Octaves octaves_;
    Octaves pinned_;
};

}  // namespace dap
