// What lets a search of the k-d tree pass over a node or a line, by distance and by time. Include it to search.
#pragma once

#include "kd_tree.hpp"

namespace dap {

DAP_BEGIN_VECTORISED

// A search's bounds. `least_value` bounds a node's lines from below, in the units of `allowed`, and is infinite if none
// of them will do. `widest_span` says how far each of some lines of a leaf may be, at these prices.
template <bool Squares>
struct KdTree::ByDistance {
    const KdTree& tree;
    const Metric& metric;
    const Probe& probe;

    DAP_INLINE double allowed(double bound) const { return metric.span_of(bound); }

    DAP_INLINE double least_value(int at) const {
        const Node& node = tree.nodes_[at];
        double top = absent;
        for (Statuses left = probe.statuses; left != 0; left &= left - 1) {
            top = greater(top, node.tops[__builtin_ctz(left)]);
        }
        const double gap = gap_to<Squares>(metric, probe, node);
        if (top == absent || gap == forbidden<double>) return forbidden<double>;
        return (Squares ? metric.least_span(gap) : gap) - metric.span_per_unit() * raised(top);
    }

    template <class P, class V>
    DAP_INLINE V widest_span(int /*leaf*/, int /*first*/, const V& prices, double allowed) const {
        return prices * metric.span_per_unit() + allowed;
    }
};

template <bool Squares>
struct KdTree::ByTime {
    const KdTree& tree;
    const Metric& metric;
    const Probe& probe;
    const Terms& own;
    bool is_row;
    double steepness;
    double flatness;
    double inverse_factor;
    double excess_factor;
    double per_span;
    double rounding;
    double capped_from = forbidden<double>;  // At this bound a line may qualify by the cap on weights alone.

    DAP_INLINE ByTime(const KdTree& tree, const Metric& metric, const Probe& probe, const TimeCost& time, int side,
                      const Terms& own)
        : tree(tree),
          metric(metric),
          probe(probe),
          own(own),
          is_row(side == ROW),
          steepness(1 + time.pickup_weight),
          flatness(1 / steepness),
          inverse_factor(is_row ? 1 / own.factor : 0),
          excess_factor(own.factor - present(tree.searchers_).factor),
          per_span(1 / metric.span_per_unit()),
          rounding(time.most_rounding() + 0x1p-40 * (own.offsets[0] + own.offsets[1])) {
        for (const double top : tree.nodes_[tree.root_].tops) {
            capped_from = lesser(capped_from, max_integer / 2 - top);
        }
    }

    DAP_INLINE double allowed(double bound) const { return bound < capped_from ? bound + rounding : no_limit; }

    DAP_INLINE double least_value(int at) const {
        const TimeNode& node = tree.time_nodes_[at];
        std::array<double, 2> tops{absent, absent};
        for (Statuses left = probe.statuses; left != 0; left &= left - 1) {
            const std::array<double, 2>& some = node.tops[__builtin_ctz(left)];
            tops = {greater(tops[0], some[0]), greater(tops[1], some[1])};
        }
        if (tops[0] == absent) return forbidden<double>;
        const double gap = gap_to<Squares>(metric, probe, tree.nodes_[at]);
        if (gap == forbidden<double>) return gap;
        const double span = (Squares ? metric.least_span(gap) : gap) * (1 - 0x1p-40) - metric.span_of(0);
        const double ride = greater(span, 0.0) * per_span * (is_row ? own.factor : node.least_factor);
        const double product = excess_factor * (excess_factor > 0 ? node.least_factor : node.most_factor);
        const double most = greater(steepness * ride + own.offsets[0] - tops[0], ride + own.offsets[1] - tops[1]);
        return most - raised(-product);
    }

    template <class P, class V>
    DAP_INLINE V widest_span(int at, int first, const V& prices, double allowed) const {
        const TimeLeaf& leaf = tree.time_leaves_[at];
        constexpr double lowered = 1 - 0x1p-40;
        const V left = prices + allowed - P::load(&leaf.factors[first]) * (own.factor * lowered);
        const V steep_ride = (left - own.offsets[0] - P::load(&leaf.offsets[0][first]) * lowered) * flatness;
        const V flat_ride = left - own.offsets[1] - P::load(&leaf.offsets[1][first]) * lowered;
        const V ride = lesser(steep_ride, flat_ride);
        const V speed = is_row ? P::all(inverse_factor) : P::load(&leaf.inverse_factors[first]);
        const V span = ride * speed * (metric.span_per_unit() / lowered) + metric.span_of(0);
        return ride < 0 ? ride : span;
    }
};

DAP_END_VECTORISED

}  // namespace dap
