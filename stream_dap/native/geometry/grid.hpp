// The points of one side, in cubes twice as wide as the radius. So all that is in reach of a point lies in eight.
#pragma once

#include <algorithm>
#include <unordered_map>

#include "metric.hpp"
#include "core/simd.hpp"

namespace dap {

struct Neighbour {
    int32_t line;
    double gap;
};

struct Neighbours {
    const Neighbour* first;
    const Neighbour* past;

    const Neighbour* begin() const { return first; }
    const Neighbour* end() const { return past; }
};

class Grid {
public:
    using Cube = std::array<int64_t, 3>;

    explicit Grid(const Metric& metric) : metric_(metric) { clear(); }

    Cube cube_of(const Point& point) const { return {step(point[0]), step(point[1]), step(point[2])}; }

    void insert(int line, const Point& point) {
        Bucket& bucket = buckets_[cube_of(point)];
        if (bucket.lines.empty()) last_ = {};
        if (places_.size() <= size_t(line)) places_.resize(line + 1);
        places_[line] = int32_t(bucket.lines.size());
        bucket.lines.push_back(line);
        for (int k = 0; k < 3; ++k) {
            bucket.axes[k].push_back(point[k]);
        }
    }

    void move(int line, const Point& from, const Point& to) {
        const Cube cube = cube_of(from);
        if (cube != cube_of(to)) {
            erase(line, from);
            return insert(line, to);
        }
        Bucket& bucket = buckets_.find(cube)->second;
        for (int k = 0; k < 3; ++k) {
            bucket.axes[k][places_[line]] = to[k];
        }
    }

    void erase(int line, const Point& point) {
        const auto found = buckets_.find(cube_of(point));
        Bucket& bucket = found->second;
        const int place = places_[line];
        places_[bucket.lines.back()] = place;
        fill_with_last(bucket.lines, place);
        for (auto& axis : bucket.axes) {
            fill_with_last(axis, place);
        }
        if (!bucket.lines.empty()) return;
        buckets_.erase(found);
        last_ = {};
    }

    // It takes its width from the metric's present radius.
    // Any width is right. That of a radius of 0 only has to tell most points apart.
    void clear() {
        width_ = metric_.span() > 0 ? 2 * metric_.span() : 0x1p-20;
        buckets_.clear();
        places_ = {};
        last_ = {};
    }

    // The lines within the outer gap, in no order. They are good until the next call on this thread.
    Neighbours near(const Point& point) const {
        static thread_local std::vector<Neighbour> found;
        static thread_local std::vector<double> gaps;
        const double outer = metric_.outer_gap();
        size_t count = 0;
        for (const Bucket* bucket : buckets_near(point)) {
            const size_t size = bucket->lines.size();
            found.resize(std::max(found.size(), count + size));
            gaps.resize(std::max(gaps.size(), size));
            Neighbour* const out = found.data();
            double* const gap_of = gaps.data();
            const int32_t* const lines = bucket->lines.data();
            vectorised<double>([&](auto) { each_gap(*bucket, point, [=](size_t k, double gap) { gap_of[k] = gap; }); });
            for (size_t k = 0; k < size; ++k) {
                out[count] = {lines[k], gap_of[k]};  // always written, as a branch would be mispredicted
                count += gap_of[k] <= outer;
            }
        }
        return {found.data(), found.data() + count};
    }

    // How many lines are within the inner gap, or NONE if some lie between that and the outer one.
    int count_near(const Point& point) const {
        const std::vector<const Bucket*>& buckets = buckets_near(point);
        return vectorised<double>([&](auto) {
            const double inner = metric_.inner_gap();
            const double outer = metric_.outer_gap();
            int64_t surely = 0;
            int64_t perhaps = 0;
            for (const Bucket* bucket : buckets) {
                each_gap(*bucket, point, [&](size_t, double gap) {
                    surely += gap <= inner;
                    perhaps += gap <= outer;
                });
            }
            return surely == perhaps ? int(surely) : NONE;
        });
    }

    uint64_t visits() const { return visits_; }

private:
    struct Bucket {
        std::vector<double> axes[3];
        std::vector<int32_t> lines;
    };

    struct Search {
        bool known = false;
        Cube low{};
        Cube high{};
        std::vector<const Bucket*> buckets;
    };

    struct Hash {
        size_t operator()(const Cube& cube) const {
            uint64_t mixed = 0;
            for (int64_t step : cube) {
                mixed = (mixed ^ uint64_t(step)) * 0x9e3779b97f4a7c15;
                mixed ^= mixed >> 32;
            }
            return mixed;
        }
    };

    template <class T>
    static void fill_with_last(std::vector<T>& values, int place) {
        values[place] = values.back();
        values.pop_back();
        if (values.capacity() > 4 * values.size() + 8) values.shrink_to_fit();  // a crowd has moved on
    }

    // It never falls as the coordinate rises, so rounding cannot hide a neighbour.
    int64_t step(double coordinate) const {
        if (metric_.unbounded()) return 0;
        return int64_t(std::clamp(coordinate / width_, -0x1p40, 0x1p40) + (0x1p41 + 0.5));
    }

    // A move asks twice for the same cubes, and so do neighbours in a flush.
    const std::vector<const Bucket*>& buckets_near(const Point& point) const {
        const double span = metric_.span();
        const Cube low = cube_of({point[0] - span, point[1] - span, point[2] - span});
        const Cube high = cube_of({point[0] + span, point[1] + span, point[2] + span});
        if (last_.known && low == last_.low && high == last_.high) return last_.buckets;
        last_.known = true;
        last_.low = low;
        last_.high = high;
        last_.buckets.clear();
        Cube cube;
        for (cube[0] = low[0]; cube[0] <= high[0]; ++cube[0]) {
            for (cube[1] = low[1]; cube[1] <= high[1]; ++cube[1]) {
                for (cube[2] = low[2]; cube[2] <= high[2]; ++cube[2]) {
                    const auto found = buckets_.find(cube);
                    if (found != buckets_.end()) last_.buckets.push_back(&found->second);
                }
            }
        }
        return last_.buckets;
    }

    template <class F>
    DAP_INLINE void each_gap(const Bucket& bucket, const Point point, F&& f) const {
        const double* const x = bucket.axes[0].data();
        const double* const y = bucket.axes[1].data();
        const double* const z = bucket.axes[2].data();
        const size_t count = bucket.lines.size();
        const auto pass = [&](auto squares) {
            for (size_t k = 0; k < count; ++k) {
                f(k, Metric::gap<squares()>(x[k] - point[0], y[k] - point[1], z[k] - point[2]));
            }
        };
        metric_.squares() ? pass(std::true_type{}) : pass(std::false_type{});
        visits_ += count;
    }

    const Metric& metric_;
    double width_ = 0;
    std::unordered_map<Cube, Bucket, Hash> buckets_;
    std::vector<int32_t> places_;  // by line, in its bucket
    mutable Search last_;
    mutable uint64_t visits_ = 0;
};

}  // namespace dap
