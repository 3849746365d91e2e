// The passes over one dense line, where a dense solve spends its time.
#pragma once

#include "core/lanes.hpp"
#include "core/simd.hpp"

namespace dap {

DAP_BEGIN_VECTORISED

template <class Lanes, int Bytes>
struct Passes {
    using T = typename Lanes::T;
    using P = Pack<T, Bytes>;
    using V = typename P::V;

    // Distances come in blocks. `lows` holds the least of each block, lane by lane.
    static constexpr int block = P::size > 1 ? 128 : 32;
    static constexpr int low_of(unsigned j) { return j / block * P::size + j % P::size; }
    static constexpr int low_count(int width) { return (width + block - 1) / block * P::size; }

    template <class Cell>
    static DAP_INLINE V costs(const Lanes& lanes, const Cell* from) {
        if constexpr (P::size == 1) {
            return lanes.of(*from);
        } else {
            typename VectorOf<Cell, P::size>::type cells;
            std::memcpy(&cells, from, sizeof cells);
            const V value = __builtin_convertvector(cells, V);
            if constexpr (std::is_same_v<Cell, double>) return (value + lanes.rounder) - lanes.rounder;
            if constexpr (std::is_same_v<T, int32_t>) return lesser(value, P::all(lanes.far));
            return value == P::all(T(forbidden<Cell>)) ? P::all(lanes.far) : value;
        }
    }

    static DAP_INLINE T least(const Lanes& lanes, const T* values, int count) {
        V best = P::all(lanes.far);
        for (int j = 0; j < count; j += P::size) {
            best = lesser<V>(best, P::load(values + j));
        }
        return P::least(best);
    }

    static DAP_INLINE T greatest(const Lanes& lanes, const T* values, int count) {
        V best = P::all(-lanes.far);
        for (int j = 0; j < count; j += P::size) {
            best = greater<V>(best, P::load(values + j));
        }
        return -P::least(-best);
    }

    // The least of cost - price.
    template <class Cell>
    static DAP_INLINE T lowest(const Lanes lanes, const Cell* cost, const T* price, int width) {
        V best = P::all(lanes.far);
#pragma GCC unroll 2
        for (int j = 0; j < width; j += P::size) {
            best = lesser<V>(best, costs(lanes, cost + j) - P::load(price + j));
        }
        return P::least(best);
    }

    template <class Cell>
    static DAP_INLINE int count_below(const Lanes lanes, const Cell* cost, T limit, int width) {
        int count = 0;
        for (int j = 0; j < width; j += P::size) {
            count += __builtin_popcount(P::bits(costs(lanes, cost + j) < P::all(limit)));
        }
        return count;
    }

    // Lowers each distance to the least cost + base - price of these lines, and returns the least of all.
    template <int Lines, class Cell>
    static DAP_INLINE T relax(const Lanes lanes, const Cell* const* lines, const T* bases, const T* price, T* distance,
                              T* lows, int width) {
        if constexpr (P::size == 1) {
            for (int k = 0; k < Lines; ++k) {
                relax_singly(lanes, lines[k], bases[k], price, distance, width);
            }
            return find_lows(lanes, distance, lows, width);
        }
        const Cell* cost[Lines];
        V base[Lines];
        for (int k = 0; k < Lines; ++k) {
            cost[k] = lines[k];
            base[k] = P::all(bases[k]);
        }
        V best = P::all(lanes.far);
        for (int first = 0; first < width; first += block) {
            V low = P::all(lanes.far);
            const int last = std::min(width, first + block);
#pragma GCC unroll 2
            for (int j = first; j < last; j += P::size) {
                V reach = costs(lanes, cost[0] + j) + base[0];
                for (int k = 1; k < Lines; ++k) {
                    reach = lesser<V>(reach, costs(lanes, cost[k] + j) + base[k]);
                }
                reach = lesser<V>(reach - P::load(price + j), P::load(distance + j));
                P::store(distance + j, reach);
                low = lesser(low, reach);
            }
            P::store(lows + low_of(first), low);
            best = lesser(best, low);
        }
        return P::least(best);
    }

    // Calls f on each index at this distance, in order, until f returns false.
    // With `Mend`, the lows are kept right although f raises those distances to `far`.
    template <bool Mend, class F>
    static DAP_INLINE void each_at(const Lanes& lanes, T wanted, const T* distance, T* lows, int width, F&& f) {
        const V target = P::all(wanted);
        const V far = P::all(lanes.far);
        for (int first = 0; first < width; first += block) {
            if (width > block && !P::bits(P::load(lows + low_of(first)) == target)) continue;
            // The whole block in one mask, since a mispredicted branch costs more than a few compares.
            uint64_t half[2] = {};
            V rest = far;
            const int count = std::min(width - first, block);
            const auto mark = [&](int k) {
                const V& some = P::load(distance + first + k);
                half[k / 64] |= uint64_t(P::bits(some == target)) << k % 64;
                if (Mend) rest = lesser<V>(rest, some == target ? far : some);
            };
            if constexpr (Bytes == 32) {
#pragma GCC unroll 16
                for (int k = 0; k < count; k += P::size) {
                    mark(k);
                }
            } else {
                for (int k = 0; k < count; k += P::size) {
                    mark(k);
                }
            }
            if (Mend) P::store(lows + low_of(first), rest);
            if (!each_bit(half[0], half[1], [&](int k) { return f(first + k); })) return;
        }
    }

private:
    // Wide lanes are mostly needed for one huge constant, so a run of equal cells is converted once.
    template <class Cell>
    static DAP_NOINLINE void relax_singly(const Lanes& lanes, const Cell* cost, T base, const T* price, T* distance,
                                          int width) {
        for (int j = 0; j < width;) {
            const Cell cell = cost[j];
            const T reach = lanes.of(cell) + base;
            for (; j < width && cost[j] == cell; ++j) {
                const T candidate = reach - price[j];
                if (candidate < distance[j]) distance[j] = candidate;
            }
        }
    }

    static DAP_NOINLINE T find_lows(const Lanes& lanes, const T* distance, T* lows, int width) {
        for (int first = 0; first < width; first += block) {
            lows[low_of(first)] = *std::min_element(distance + first, distance + std::min(width, first + block));
        }
        return least(lanes, lows, low_count(width));
    }

    // One loop for both words, and so one branch to mispredict.
    template <class F>
    static DAP_INLINE bool each_bit(uint64_t low, uint64_t high, F&& f) {
        while (low | high) {
            const uint64_t low_spent = -uint64_t(low == 0);
            const uint64_t next = low | (high & low_spent);
            if (!f(__builtin_ctzll(next) + (64 & low_spent))) return false;
            low &= low - 1;
            high &= high + low_spent;
        }
        return true;
    }
};

DAP_END_VECTORISED

}  // namespace dap
