#include "distances.hpp"

#include <algorithm>

#include "core/simd.hpp"

namespace dap {
namespace {

constexpr int others_at_once = 4;  // So many sums under way hide the latency of an addition.

DAP_BEGIN_VECTORISED

// `tile` has `block_lines` numbers for each coordinate. Only its first `Width` lines are read.
template <int Bytes, bool Squares, int Width>
DAP_INLINE void sum_block(const std::vector<double>& tile, const std::array<const Place*, others_at_once>& others,
                          double* sums) {
    using P = Pack<double, Bytes>;
    constexpr int packs = Width / P::size;
    typename P::V totals[others_at_once][packs] = {};
    std::array<const double*, others_at_once> coordinates{};
    const auto add = [&](const double* own, size_t count) {
        for (size_t at = 0; at < count; ++at, own += block_lines) {
#pragma GCC unroll 4
            for (int other = 0; other < others_at_once; ++other) {
                const auto across = P::all(coordinates[other][at]);
#pragma GCC unroll 4
                for (int pack = 0; pack < packs; ++pack) {
                    const auto step = P::load(own + ptrdiff_t{pack} * P::size) - across;
                    totals[other][pack] += Squares ? step * step : greater(step, -step);
                }
            }
        }
    };
    std::transform(others.begin(), others.end(), coordinates.begin(), [](auto* place) { return place->point.data(); });
    add(tile.data(), 3);
    std::transform(others.begin(), others.end(), coordinates.begin(), [](auto* place) { return place->rest->data(); });
    add(tile.data() + ptrdiff_t{3} * block_lines, others[0]->rest->size());
    for (int other = 0; other < others_at_once; ++other) {
        std::memcpy(sums + ptrdiff_t{other} * block_lines, totals[other], sizeof totals[other]);
    }
}

template <int Bytes, bool Squares>
void sum_all(const std::vector<double>& tile, size_t width, const std::vector<const Place*>& others, double* sums) {
    for (size_t first = 0; first < others.size(); first += others_at_once) {
        std::array<const Place*, others_at_once> some{};
        for (size_t k = 0; k < some.size(); ++k) {
            some[k] = others[std::min(first + k, others.size() - 1)];
        }
        if (2 * width <= block_lines) {
            sum_block<Bytes, Squares, block_lines / 2>(tile, some, sums + first * block_lines);
        } else {
            sum_block<Bytes, Squares, block_lines>(tile, some, sums + first * block_lines);
        }
    }
}

DAP_END_VECTORISED

std::vector<double> tile_of(const std::vector<const Place*>& places) {
    std::vector<double> tile((3 + places[0]->rest->size()) * block_lines);
    for (size_t k = 0; k < places.size(); ++k) {
        for (size_t at = 0; at < tile.size() / block_lines; ++at) {
            tile[at * block_lines + k] = at < 3 ? places[k]->point[at] : (*places[k]->rest)[at - 3];
        }
    }
    return tile;
}

}  // namespace

void find_distances(const Metric& metric, const std::vector<const Place*>& own, const std::vector<const Place*>& others,
                    std::vector<double>& distances) {
    distances.resize((others.size() + others_at_once) * block_lines);
    if (own.empty() || others.empty()) return;
    const bool has_sums = own[0]->rest != nullptr;
    if (has_sums) {
        const std::vector<double> tile = tile_of(own);
        vectorised<double>([&](auto bytes) {
            if (metric.squares()) return sum_all<bytes(), true>(tile, own.size(), others, distances.data());
            return sum_all<bytes(), false>(tile, own.size(), others, distances.data());
        });
    }
    for (size_t m = 0; m < others.size(); ++m) {
        for (size_t k = 0; k < own.size(); ++k) {
            double& distance = distances[m * block_lines + k];
            distance = has_sums ? metric.distance_from(distance) : -1;
            if (distance < 0) distance = metric.distance(*own[k], *others[m]);
        }
    }
}

}  // namespace dap
