// Vectors of numbers, and the choice of their width.
//
// One source serves every width: 32 bytes under AVX2, 16 on any other processor, and single
// values for the multi-word lanes. The arithmetic is exact, so all widths agree to the bit.
#pragma once

#include <atomic>
#include <cstring>

#include "basics.hpp"

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>
#endif

// Put all code that runs under `vectorised` between these two. Clang's `flatten` inlines only direct calls. A deeper
// function would be compiled without AVX2, and would even pass its vectors in other registers than its caller expects.
#if defined(__clang__)
#define DAP_BEGIN_VECTORISED _Pragma("clang attribute push(__attribute__((always_inline)), apply_to = function)")
#define DAP_END_VECTORISED _Pragma("clang attribute pop")
#else
#define DAP_BEGIN_VECTORISED
#define DAP_END_VECTORISED
#endif

namespace dap {

#if defined(__x86_64__)
// This asks the processor itself, because `__builtin_cpu_supports` always says no in a library that Zig has linked.
__attribute__((target("xsave"))) inline bool avx2_available() {
    constexpr unsigned vector_registers = 0b110;  // The operating system must save both halves of them.
    unsigned eax = 0;
    unsigned ebx = 0;
    unsigned ecx = 0;
    unsigned edx = 0;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !(ecx & bit_OSXSAVE)) return false;
    if ((_xgetbv(0) & vector_registers) != vector_registers) return false;
    return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ebx & bit_AVX2);
}
#else
inline bool avx2_available() { return false; }
#endif
inline std::atomic<bool> use_avx2{avx2_available()};

template <class T, int N>
struct VectorOf {
    typedef T type __attribute__((vector_size(N * sizeof(T))));
};

template <class V>
DAP_INLINE V lesser(const V& a, const V& b) {
    return a < b ? a : b;
}

template <class V>
DAP_INLINE V greater(const V& a, const V& b) {
    return b < a ? a : b;
}

// Single values, for numbers that no processor has vectors of.
template <class T, int Bytes, class = void>
struct Pack {
    using V = T;
    static constexpr int size = 1;
    static const V& load(const T* from) { return *from; }
    static void store(T* to, const V& value) { *to = value; }
    static const V& all(const T& value) { return value; }
    static const T& least(const V& value) { return value; }
    static unsigned bits(bool mask) { return mask; }
};

#if defined(__x86_64__)
// Compilers make slow code of these two when they are written without intrinsics.
__attribute__((target("avx2"))) inline void broadcast(void* to, int32_t value) {
    _mm256_storeu_si256(static_cast<__m256i*>(to), _mm256_set1_epi32(value));
}
__attribute__((target("avx2"))) inline unsigned sign_bits(const void* mask, int lane_bytes) {
    if (lane_bytes == 4) return _mm256_movemask_ps(_mm256_loadu_ps(static_cast<const float*>(mask)));
    return _mm256_movemask_pd(_mm256_loadu_pd(static_cast<const double*>(mask)));
}
#endif

template <class T, int Bytes>
struct Pack<T, Bytes, std::enable_if_t<std::is_arithmetic_v<T>>> {
    static constexpr int size = Bytes / sizeof(T);
    using V = typename VectorOf<T, size>::type;

    static DAP_INLINE V load(const void* from) {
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

    static DAP_INLINE T least(const V& value) {
        if constexpr (size == 2) {
            return lesser<T>(value[0], value[1]);
        } else if constexpr (size == 4 && sizeof(T) == 4) {  // Shuffles are quicker than taking the lanes out.
            const V pairs = lesser(value, V{value[2], value[3], value[0], value[1]});
            return lesser(pairs, V{pairs[1], pairs[0], pairs[3], pairs[2]})[0];
        } else {
            using Half = Pack<T, Bytes / 2>;
            typename Half::V half[2];
            std::memcpy(half, &value, sizeof value);
            return Half::least(lesser(half[0], half[1]));
        }
    }

    // The outcome of a comparison, one bit a lane.
    template <class Mask>
    static DAP_INLINE unsigned bits(const Mask& mask) {
#if defined(__x86_64__)
        if constexpr (Bytes == 32) return sign_bits(&mask, sizeof(T));
#endif
        unsigned bits = 0;
        for (int k = 0; k < size; ++k) {
            bits |= unsigned(mask[k] & 1) << k;
        }
        return bits;
    }
};

#if defined(__x86_64__)
// `flatten` compiles all that f calls for AVX2 too, and nothing outside this function.
template <class F>
__attribute__((target("avx2"), flatten, noinline)) auto with_avx2(F& f) {
    return f(std::integral_constant<int, 32>{});
}
#endif

// Calls f with this width, as a function of its own.
template <int Bytes, class F>
DAP_NOINLINE auto with_width(F& f) {
#if defined(__x86_64__)
    if constexpr (Bytes == 32) return with_avx2(f);
#endif
    if constexpr (Bytes != 32) return f(std::integral_constant<int, Bytes>{});
}

// Calls f with the width in bytes of the vectors of T that this processor has.
template <class T, class F>
auto vectorised(F&& f) {
#if defined(__x86_64__)
    if constexpr (std::is_arithmetic_v<T>) {
        if (use_avx2.load(std::memory_order_relaxed)) return with_avx2(f);
    }
#endif
    return f(std::integral_constant<int, 16>{});
}

}  // namespace dap
