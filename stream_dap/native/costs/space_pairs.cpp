// The pairs of a Space: all those of a line, the best few, and those that the kernel is given to hold.
#include "distances.hpp"
#include "kd_bounds.hpp"
#include "space.hpp"

namespace dap {
namespace {

// It spreads 21 bits to every third place.
uint64_t spread_bits(uint64_t bits) {
    bits = (bits | bits << 32) & 0x1f00000000ffff;
    bits = (bits | bits << 16) & 0x1f0000ff0000ff;
    bits = (bits | bits << 8) & 0x100f00f00f00f00f;
    bits = (bits | bits << 4) & 0x10c30c30c30c30c3;
    return (bits | bits << 2) & 0x1249249249249249;
}

// Numbers the points of a box along Morton's curve.
class Curve {
public:
    void include(const Point& point) {
        for (int axis = 0; axis < 3; ++axis) {
            low_[axis] = std::min(low_[axis], point[axis]);
            high_[axis] = std::max(high_[axis], point[axis]);
            width_ = std::max(width_, high_[axis] - low_[axis]);
        }
    }

    double width() const { return width_; }

    uint64_t number(const Point& point) const {
        uint64_t number = 0;
        for (int axis = 0; axis < 3 && width_ > 0; ++axis) {
            number |= spread_bits(static_cast<uint64_t>((point[axis] - low_[axis]) / width_ * 0x1fffff)) << axis;
        }
        return number;
    }

private:
    Point low_{forbidden<double>, forbidden<double>, forbidden<double>};
    Point high_{-forbidden<double>, -forbidden<double>, -forbidden<double>};
    double width_ = 0;
};

// Lines that are alike have the same one, on every machine. It is Fowler, Noll and Vo's hash.
uint64_t fingerprint(const LineTraits& line) {
    uint64_t hash = 0xcbf29ce484222325;
    const auto add = [&](uint64_t word) { hash = (hash ^ word) * 0x100000001b3; };
    for (const double coordinate : line.place ? line.place->point : Point{}) {
        add(Binary(coordinate).mantissa);
    }
    if (const Timing& timing = line.timing(); !timing.weighs_as(no_timing)) {
        add(Binary(timing.speed + timing.trip_distance).mantissa);
        add(timing.from);
    }
    for (size_t k = 0; line.tags && k < line.tags->size(); ++k) {
        std::for_each((*line.tags)[k].text.begin(), (*line.tags)[k].text.end(), add);
        add(k);
    }
    return hash;
}

}  // namespace

// Returns the cost that the pair has without overrides and pins.
double Space::natural_cost(int s, const Line& own, int other, Ignoring ignoring) const {
    const double distance = costs(s, own).distance(other);
    const bool is_refused =
        ignoring < Ignoring::TAGS && eligibility(s, own).refusal(other, ignoring == Ignoring::RADIUS ? 0 : distance);
    return is_refused ? forbidden<double> : costs(s, own).cost_at(other, distance);
}

// Returns the cost of a pair that is pinned or offered.
double Space::held_cost(int s, int i, int other) const {
    double cost = overrides_.find(s, i, other).value_or(forbidden<double>);
    if (cost == forbidden<double>) {
        const auto [row, col] = row_and_col(s, i, other);
        cost = time_ && !is_offered(s, i, other) ? pinned_cost(row, col)
                                                 : with_route(s, i, other, costs(s, lines_[s][i]).cost(other));
    }
    return cost == forbidden<double> ? 0 : cost;
}

void Space::each_partner(int s, int i, size_t /*most_forbidden*/, const PartnerVisitor& visit) const {
    const Line& own = lines_[s][i];
    const Eligibility rules = eligibility(s, own);
    const PairCosts own_costs = costs(s, own);
    const auto cooldown = [&](int other) { return cooling_.has(s, i, other) ? "cooling_down" : nullptr; };
    const PairList set = given(s, i);
    for (size_t k = 0; k < set.others.size(); ++k) {
        const char* refusal = bars_override(s, i, set.others[k]) ? "missing_tags" : cooldown(set.others[k]);
        if (set.costs[k] == forbidden<double>) refusal = "forbidden";
        visit({set.others[k], set.costs[k], own_costs.distance(set.others[k]), refusal});
    }
    if (!own.place) return;
    const Point& point = own.place->point;
    double widest_gap = forbidden<double>;
    for (int other = 0; other < slots(opposite(s)); ++other) {
        const std::optional<Place>& place = lines_[opposite(s)][other].place;
        if (!place) continue;
        const double x = point[0] - place->point[0];
        const double y = point[1] - place->point[1];
        const double z = point[2] - place->point[2];
        const double gap = metric_.squares() ? Metric::gap<true>(x, y, z) : Metric::gap<false>(x, y, z);
        if (gap > widest_gap || overrides_.find(s, i, other)) continue;
        const double distance = own_costs.distance(other);
        const char* refusal = rules.refusal(other, distance);
        if (refusal == nullptr) refusal = cooldown(other);
        const double cost = refusal ? forbidden<double> : with_route(s, i, other, own_costs.cost_at(other, distance));
        const double span = metric_.span_of(visit({other, cost, distance, refusal}));
        widest_gap = std::max(metric_.outer_gap(), metric_.squares() ? span * span : span);
    }
}

// Returns the placed lines opposite that may be in reach of any of these, ascending.
std::vector<int32_t> Space::candidates(int s, const std::vector<const Line*>& own) const {
    const std::vector<Line>& others = lines_[opposite(s)];
    std::vector<int32_t> found;
    if (metric_.unbounded()) {
        for (int other = 0; other < slots(opposite(s)); ++other) {
            if (others[other].place) found.push_back(other);
        }
        return found;
    }
    static thread_local std::vector<uint8_t> is_found;
    is_found.resize(std::max(is_found.size(), others.size()));
    const auto note = [&](int other, double /*gap*/, double /*price*/) {
        if (std::exchange(is_found[other], 1) == 0) found.push_back(other);
    };
    for (const Line* line : own) {
        if (!line->place) continue;
        trees_[opposite(s)].search(metric_, {line->place->point, tag_bits(s, *line), any_status}, no_limit, note);
    }
    for (const int other : found) {
        is_found[other] = 0;
    }
    std::sort(found.begin(), found.end());
    return found;
}

// Returns the pairs that places and tags allow, for at most `block_lines` lines.
std::vector<PairList> Space::natural_pairs(int s, const std::vector<const Line*>& own) const {
    std::vector<const Place*> own_places;
    for (const Line* line : own) {
        if (line->place) own_places.push_back(&*line->place);
    }
    std::vector<PairList> pairs(own.size());
    if (own_places.empty()) return pairs;
    const std::vector<int32_t> others = candidates(s, own);
    std::vector<const Place*> other_places;
    other_places.reserve(others.size());
    for (const int other : others) {
        if (const std::optional<Place>& place = lines_[opposite(s)][other].place) other_places.push_back(&*place);
    }
    static thread_local std::vector<double> distances;
    find_distances(metric_, own_places, other_places, distances);
    distances_ += own_places.size() * others.size();

    const double* column = distances.data();
    for (size_t k = 0; k < own.size(); ++k) {
        if (!own[k]->place) continue;
        const Eligibility rules = eligibility(s, *own[k]);
        const PairCosts own_costs = costs(s, *own[k]);
        for (size_t m = 0; m < others.size(); ++m) {
            const double distance = column[m * block_lines];
            if (!rules.refusal(others[m], distance)) pairs[k].add(others[m], own_costs.cost_at(others[m], distance));
        }
        ++column;
    }
    return pairs;
}

int Space::natural_degree(int s, const Line& own) const {
    if (!own.place) return 0;
    if (!metric_.unbounded()) return static_cast<int>(natural_pairs(s, {&own})[0].others.size());
    const Eligibility rules = eligibility(s, own);
    if (!rules.checks_tags()) return counts_.placed[opposite(s)];
    const std::vector<int32_t> others = candidates(s, {&own});
    return static_cast<int>(std::count_if(others.begin(), others.end(), [&](int j) { return rules.tags_agree(j); }));
}

PairList Space::with_given_pairs(int s, int i, PairList natural) const {
    if (routes_.seconds().degree(s, i) > 0) natural = overlaid(natural, routed_pairs(s, i));
    if (has_exceptions(s, i)) natural = overlaid(overlaid(natural, allowed_overrides(s, i)), cooling_.of(s, i));
    PairList held;
    for (const int partner : kernel_.pins(s, i)) {
        held.add(partner, held_cost(s, i, partner));
    }
    if (!held.others.empty()) return overlaid(natural, held);
    return natural;
}

PairList Space::read(int s, int i) const {
    return with_given_pairs(s, i, std::move(natural_pairs(s, {&lines_[s][i]})[0]));
}

// A line that has changed keeps its pairs in the last answer and in the matching. If it holds few others, it keeps
// those too whose cost has changed little, as most lines move only a little. The next solve finds what it lacks.
void Space::read_kept_pairs(int s, int i, PairList& pairs) const {
    const State& state = kernel_.state();
    pairs.clear();
    if (kernel_.storage().degree(s, i) < tuning.pairs_a_line + std::max(state.load(s, i), 1)) {
        kernel_.storage().each_pair(s, i, [&](int other, double old) {
            const double cost = natural_cost(s, lines_[s][i], other);
            if (cost <= std::max(1.5 * old, old)) pairs.add(other, cost);
        });
    }
    PairList marked;
    state.each_marked(s, i, CHOSEN | ANSWERED, [&](int other) {
        if (pairs.view().with(other) == forbidden<double>) marked.add(other, natural_cost(s, lines_[s][i], other));
    });
    if (!marked.others.empty()) pairs = overlaid(pairs, marked);
    pairs = with_given_pairs(s, i, std::move(pairs));
}

void Space::flush() {
    outdate_by_time();
    kernel_.use_source(is_on_demand(counts_) ? this : nullptr);
    // A snapshot of format 2 holds every allowed pair.
    if (is_on_demand(counts_) &&
        kernel_.storage().pairs() > 2 * (held_pairs(counts_) + routes_.seconds().size() + kernel_.state().lines())) {
        outdate_rows();
    }
    const bool has_every_row = outdated_[ROW].size() == kernel_.size(ROW);
    write_outdated(ROW);
    if (!has_every_row) write_outdated(COL);
    for (int j = outdated_[COL].first(); j != NONE; j = outdated_[COL].after(j)) {
        set_outdated(COL, j, false);
    }
}

void Space::write_outdated(int s) {
    if (outdated_[s].size() == 0) return;
    std::vector<int32_t> lines;
    for (int i = outdated_[s].first(); i != NONE; i = outdated_[s].after(i)) {
        lines.push_back(i);
        set_outdated(s, i, false);
    }
    writes_ += lines.size();

    // A small problem has room for all its pairs, and is quicker with them.
    const bool is_small = std::max(kernel_.size(ROW), kernel_.size(COL)) <= 2 * tuning.pairs_a_line;
    const bool writes_all = !is_on_demand(counts_) || is_small;
    if (writes_all) arrange(s, lines, 0);
    std::vector<PairList> block;
    PairList pairs;
    size_t next = 0;
    const auto read_next = [&](int i) {
        if (!writes_all) return read_kept_pairs(s, i, pairs);
        if (next % block_lines == 0) {
            std::vector<const Line*> own;
            for (size_t k = next; k < std::min(next + block_lines, lines.size()); ++k) {
                own.push_back(&lines_[s][lines[k]]);
            }
            block = natural_pairs(s, own);
        }
        pairs = with_given_pairs(s, i, std::move(block[next++ % block_lines]));
    };
    kernel_.set_lines(s, lines, counts_.pairs, [&](int i) {
        read_next(i);
        Costs costs = pairs.view();
        for (const double cost : pairs.costs) {
            costs.magnitude = std::max(costs.magnitude, std::abs(cost));
        }
        return costs;
    });
}

void Space::audit() {
    is_loading_ = false;
    if (!is_on_demand(counts_)) return;
    kernel_.use_source(this);
    kernel_.audit_source([&](int s, int i) { return outdated_[s].contains(i); });
}

void Space::find_best(const Inquiry& inquiry, std::vector<Offer>& offers) {
    if (default_cost_) return find_best_by_tags(inquiry, *default_cost_, offers);
    if (time_ && !has_indexed_terms()) index_terms();
    find_best_in(trees_[opposite(inquiry.side)], inquiry, offers);
}

void Space::find_best_in(KdTree& tree, const Inquiry& inquiry, std::vector<Offer>& offers) const {
    const int s = inquiry.side;
    const Line& own = lines_[s][inquiry.line];
    if (!own.place) return;
    const Place& place = *own.place;
    const Eligibility rules = eligibility(s, own);
    const PairCosts own_costs = costs(s, own);
    const bool may_be_exception = has_exceptions(s, inquiry.line);
    const size_t first = offers.size();
    const size_t full = first + inquiry.count;
    const auto is_better = [&](const Offer& a, const Offer& b) { return dap::is_better(inquiry.line, a, b); };
    double bound = inquiry.limit;
    const auto consider = [&](int other, double gap, double price) {
        double distance = metric_.distance_from(gap);
        if (distance < 0) distance = own_costs.distance(other);
        const double cost = own_costs.cost_at(other, distance);
        const Offer offer{other, cost, cost - price};
        if ((offers.size() == full && !is_better(offer, offers.back())) || rules.refusal(other, distance)) return;
        if ((may_be_exception && is_exception(s, inquiry.line, other)) || !inquiry.accepts(offer)) return;
        if (offers.size() < full) offers.push_back(offer);
        size_t at = offers.size() - 1;
        for (; at > first && is_better(offer, offers[at - 1]); --at) {
            offers[at] = offers[at - 1];
        }
        offers[at] = offer;
        if (offers.size() == full) bound = std::min(bound, offers.back().value);
    };
    const Probe probe{place.point, tag_bits(s, own), inquiry.statuses};
    if (!time_) return tree.search(metric_, probe, bound, consider);
    tree.search(metric_, probe, *time_, s, time_->terms(s, own.timing()), bound, consider);
}

void Space::list_pairs(int side, int line, std::vector<Offer>& pairs) {
    pairs.clear();
    if (default_cost_) return list_pairs_by_tags(side, line, *default_cost_, pairs);
    const Line& own = lines_[side][line];
    if (!own.place) return;
    const Eligibility rules = eligibility(side, own);
    const PairCosts own_costs = costs(side, own);
    const bool may_be_exception = has_exceptions(side, line);
    const auto add = [&](int other, double gap, double /*price*/) {
        double distance = metric_.distance_from(gap);
        if (distance < 0) distance = own_costs.distance(other);
        if (rules.refusal(other, distance) || (may_be_exception && is_exception(side, line, other))) return;
        pairs.push_back({other, own_costs.cost_at(other, distance), 0});
    };
    trees_[opposite(side)].search(metric_, {own.place->point, tag_bits(side, own), any_status}, no_limit, add);
}

double Space::derived_cost(int side, int line, int other) const {
    return is_exception(side, line, other) ? forbidden<double> : natural_cost(side, lines_[side][line], other);
}

// No span is longer than three sides of the box around all lines, and no arc is twice as long as its chord.
double Space::highest_cost() const {
    if (default_cost_) return std::abs(*default_cost_);
    Curve box;
    for (const std::vector<Line>& side : lines_) {
        for (const Line& line : side) {
            if (line.place) box.include(line.place->point);
        }
    }
    const double distance =
        std::min(metric_.radius(), (6 * box.width() + metric_.span_of(0)) / metric_.span_per_unit() * 2);
    if (!time_) return distance;
    std::array<Timing, 2> worst;
    worst[ROW].speed = time_->speed;
    for (const int side : {ROW, COL}) {
        for (const Line& line : lines_[side]) {
            worst[side].speed = std::min(worst[side].speed, time_->speed_of(line.timing()));
            worst[side].from = std::max(worst[side].from, line.timing().from);
            worst[side].trip_distance = std::max(worst[side].trip_distance, line.timing().trip_distance);
        }
    }
    return time_->weight(time_->journey(worst[ROW], worst[COL], distance));
}

bool Space::are_alike(int side, int line, int second) const {
    return cost_the_same(side, line, second) && lines_[side][line].has_tags_of(lines_[side][second]) &&
           !has_exceptions(side, line) && !has_exceptions(side, second);
}

// Neighbours read the same parts of the tree and the same lists, which are then still in the cache.
void Space::arrange(int side, std::vector<int32_t>& lines, int seed) const {
    if (lines.size() < 2) return;
    Curve curve;
    for (const int line : lines) {
        if (const std::optional<Place>& place = lines_[side][line].place) curve.include(place->point);
    }
    std::vector<std::tuple<uint64_t, uint64_t, uint32_t, int32_t>> keys;
    keys.reserve(lines.size());
    for (const int line : lines) {
        const std::optional<Place>& place = lines_[side][line].place;
        const uint64_t kind = has_exceptions(side, line) ? 0 : fingerprint(lines_[side][line]);
        keys.emplace_back(place ? curve.number(place->point) : 0, kind, tie_rank(seed, line), line);
    }
    std::sort(keys.begin(), keys.end());
    std::transform(keys.begin(), keys.end(), lines.begin(), [](const auto& key) { return std::get<3>(key); });
}

}  // namespace dap
