// The passes over one line, where a solve spends its time.
//
// One source serves every width: 32 bytes under AVX2, 16 on any other processor, and single
// values for the multi-word lanes. The arithmetic is exact, so all widths agree to the bit.
#pragma once

#include <atomic>

#include "lanes.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#define DAP_INLINE inline __attribute__((always_inline))

namespace dap {

inline bool avx2_available() {
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2");
#else
    return false;
#endif
}
inline std::atomic<bool> use_avx2{avx2_available()};

template <class T, int N>
struct VectorOf {
    typedef T type __attribute__((vector_size(N * sizeof(T))));
};

template <class V>
DAP_INLINE V lesser(const V& a, const V& b) {
    return a < b ? a : b;
}

// Single values, for lanes that no processor has vectors of.
template <class Lanes, int Bytes, class = void>
struct Pack {
    using T = typename Lanes::T;
    using V = T;
    static constexpr int size = 1;
    static const V& load(const T* from) { return *from; }
    static void store(T* to, const V& value) { *to = value; }
    static const V& all(const T& value) { return value; }
    static V costs(const Lanes& lanes, const double* from) { return lanes.of(*from); }
    static const T& least(const V& value) { return value; }
    static unsigned equal(const V& a, const V& b) { return a == b; }
};

#if defined(__x86_64__)
// Compilers make slow code of these two when they are written without intrinsics.
__attribute__((target("avx2"))) inline void broadcast(void* to, int32_t value) {
    _mm256_storeu_si256(static_cast<__m256i*>(to), _mm256_set1_epi32(value));
}
__attribute__((target("avx2"))) inline unsigned sign_bits(const void* mask, int lane_bytes) {
    return lane_bytes == 4 ? _mm256_movemask_ps(_mm256_loadu_ps(static_cast<const float*>(mask)))
                           : _mm256_movemask_pd(_mm256_loadu_pd(static_cast<const double*>(mask)));
}
#endif

template <class Lanes, int Bytes>
struct Pack<Lanes, Bytes, std::enable_if_t<std::is_arithmetic_v<typename Lanes::T>>> {
    using T = typename Lanes::T;
    static constexpr int size = Bytes / sizeof(T);
    using V = typename VectorOf<T, size>::type;

    static DAP_INLINE V load(const T* from) {
        V value;
        std::memcpy(&value, from, sizeof value);
        return value;
    }
    static DAP_INLINE void store(T* to, const V& value) { std::memcpy(to, &value, sizeof value); }
    static DAP_INLINE V all(T value) {
        V out = value - V{};
#if defined(__x86_64__)
        if constexpr (Bytes == 32 && sizeof(T) == 4) broadcast(&out, value);
#endif
        return out;
    }

    template <class Cell>
    static DAP_INLINE V costs(const Lanes& lanes, const Cell* from) {
        typename VectorOf<Cell, size>::type cells;
        std::memcpy(&cells, from, sizeof cells);
        const V value = __builtin_convertvector(cells, V);
        if constexpr (std::is_same_v<Cell, double>) return (value + lanes.rounder) - lanes.rounder;
        if constexpr (std::is_same_v<T, int32_t>) return lesser(value, all(lanes.far));
        return value == all(T(forbidden<Cell>)) ? all(lanes.far) : value;
    }

    static DAP_INLINE T least(const V& value) {
        if constexpr (size == 2) {
            return lesser<T>(value[0], value[1]);
        } else {
            using Half = Pack<Lanes, Bytes / 2>;
            typename Half::V half[2];
            std::memcpy(half, &value, sizeof value);
            return Half::least(lesser(half[0], half[1]));
        }
    }

    // One bit a lane.
    static DAP_INLINE unsigned equal(const V& a, const V& b) {
        const auto mask = a == b;
#if defined(__x86_64__)
        if constexpr (Bytes == 32) return sign_bits(&mask, sizeof(T));
#endif
        unsigned bits = 0;
        for (int k = 0; k < size; ++k) bits |= unsigned(mask[k] & 1) << k;
        return bits;
    }
};

template <class Lanes, int Bytes>
struct Passes {
    using P = Pack<Lanes, Bytes>;
    using T = typename Lanes::T;
    using V = typename P::V;
    static constexpr int block = 128;

    // The least of cost - price.
    template <class Cell>
    static DAP_INLINE T lowest(const Lanes lanes, const Cell* cost, const T* price, int count) {
        V best = P::all(lanes.far);
        for (int j = 0; j < count; j += P::size) best = lesser<V>(best, P::costs(lanes, cost + j) - P::load(price + j));
        return P::least(best);
    }

    // Lowers each distance to the least base + cost - price of these lines, and returns the least
    // of all. `lows` gets the least of each block, lane by lane, which spares `each_at` most of its reading.
    template <int Lines, class Cell>
    static DAP_INLINE T relax(const Lanes lanes, const Cell* const* lines, const T* bases, const T* price, T* distance,
                              T* lows, int count) {
        const Cell* cost[Lines];
        V base[Lines], best = P::all(lanes.far);
        for (int k = 0; k < Lines; ++k) cost[k] = lines[k], base[k] = P::all(bases[k]);
        for (int first = 0; first < count; first += block, lows += P::size) {
            V low = P::all(lanes.far);
            const int last = std::min(count, first + block);
#pragma GCC unroll 2
            for (int j = first; j < last; j += P::size) {
                V reach = P::costs(lanes, cost[0] + j) + base[0];
                for (int k = 1; k < Lines; ++k) reach = lesser<V>(reach, P::costs(lanes, cost[k] + j) + base[k]);
                reach = lesser<V>(reach - P::load(price + j), P::load(distance + j));
                P::store(distance + j, reach);
                low = lesser(low, reach);
            }
            P::store(lows, low);
            best = lesser(best, low);
        }
        return P::least(best);
    }

    // Calls f on each index at this distance, in order, until f returns false.
    template <class F>
    static DAP_INLINE bool each_at(T wanted, const T* distance, const T* lows, int count, F&& f) {
        const V target = P::all(wanted);
        for (int first = 0; first < count; first += block, lows += P::size) {
            if (!P::equal(P::load(lows), target)) continue;
            // The whole block in one mask, since a mispredicted branch costs more than a few compares.
            uint64_t half[2] = {};
            const int width = std::min(count - first, block);
#pragma GCC unroll 16
            for (int k = 0; k < width; k += P::size)
                half[k / 64] |= uint64_t(P::equal(P::load(distance + first + k), target)) << k % 64;
            for (uint64_t low = half[0], high = half[1]; low | high;) {
                const uint64_t spent = -uint64_t(low == 0), next = low | (high & spent);
                if (!f(first + __builtin_ctzll(next) + (64 & spent))) return false;
                low &= low - 1, high &= high + spent;
            }
        }
        return true;
    }
};

#if defined(__x86_64__)
// `flatten` compiles all that f calls for AVX2 too, and nothing outside this function.
template <class F>
__attribute__((target("avx2"), flatten)) auto with_avx2(F& f) {
    return f(std::integral_constant<int, 32>{});
}
#endif

// Calls f with the vector width in bytes.
template <class Lanes, class F>
auto vectorised(F&& f) {
#if defined(__x86_64__)
    if constexpr (std::is_arithmetic_v<typename Lanes::T>)
        if (use_avx2.load(std::memory_order_relaxed)) return with_avx2(f);
#endif
    return f(std::integral_constant<int, 16>{});
}

}  // namespace dap
