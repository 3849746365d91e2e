#include "space.hpp"

namespace dap {
namespace {

// How an override that forbids its pair is stored, since a forbidden cost stands for no entry.
constexpr double declined = -forbidden<double>;

int64_t extra_of(const Space::Line& line) {
    constexpr int pair_bytes = 24;
    int64_t bytes = line.place && line.place->rest ? line.place->rest->size() * sizeof(double) : 0;
    for (size_t k = 0; line.tags && k < line.tags->size(); ++k) {
        bytes += 32 + (*line.tags)[k].size();
    }
    return bytes / pair_bytes;
}

bool same_tags(const Space::Line& a, const Space::Line& b) {
    return a.tags == b.tags || (a.tags && b.tags && *a.tags == *b.tags);
}

std::optional<double> find(const PairList& pairs, int other) {
    const auto found = std::lower_bound(pairs.others.begin(), pairs.others.end(), other);
    if (found == pairs.others.end() || *found != other) return {};
    return pairs.costs[found - pairs.others.begin()];
}

// Unlike `overlaid`, it keeps the pairs that are forbidden.
PairList amended(PairList old, PairList fresh) {
    for (PairList* pairs : {&old, &fresh}) {
        std::replace(pairs->costs.begin(), pairs->costs.end(), forbidden<double>, declined);
    }
    PairList merged = overlaid(old, fresh);
    std::replace(merged.costs.begin(), merged.costs.end(), declined, forbidden<double>);
    return merged;
}

// A short list goes by counting the lower slots, which has no branch to mispredict, and a long one by a full line.
void sort_by_slot(const PairList& given, int slots, PairList& sorted) {
    const int count = int(given.others.size());
    const int32_t* const others = given.others.data();
    sorted.others.resize(count);
    sorted.costs.resize(count);
    const auto put = [&](int place, int k) {
        sorted.others[place] = others[k];
        sorted.costs[place] = given.costs[k];
    };
    constexpr int short_list = 96;
    if (count <= short_list) {
        alignas(32) int32_t filled[short_list];
        std::fill(std::copy_n(others, count, filled), filled + padded(count), INT32_MAX);
        return vectorised<int32_t>([&](auto bytes) {
            using P = Pack<int32_t, bytes()>;
            for (int first = 0; first < count; first += P::size) {
                const auto own = P::load(filled + first);
                auto lower = P::all(0);
                for (int m = 0; m < count; ++m) {
                    lower -= P::all(filled[m]) < own;
                }
                for (int k = first; k < std::min(first + P::size, count); ++k) {
                    put(lower[k - first], k);
                }
            }
        });
    }
    std::vector<int32_t> order(count > slots / 16 ? slots : count, NONE);
    for (int k = 0; k < count; ++k) {
        order[count > slots / 16 ? others[k] : k] = k;
    }
    if (count <= slots / 16) std::sort(order.begin(), order.end(), [&](int a, int b) { return others[a] < others[b]; });
    int place = 0;
    for (int k : order) {
        if (k != NONE) put(place++, k);
    }
}

}  // namespace

Space::Space(Kernel& kernel, const Metric& metric, int dimensions)
    : kernel_(kernel), metric_(metric), grids_{Grid(metric_), Grid(metric_)} {
    kernel.room = {};  // half way through a flush it may hold more pairs than there are
    counts_.dimensions = dimensions;
    resize(kernel.storage().slots(ROW), kernel.storage().slots(COL));
}

void Space::resize(int rows, int cols) {
    const int counts[2] = {rows, cols};
    for (int s : {ROW, COL}) {
        lines_[s].resize(counts[s]);
        marks_[s].resize(counts[s]);
        outdated_[s].reserve(counts[s]);
    }
    overrides_.resize(rows, cols);
}

bool Space::tags_agree(int s, const Line& own, int other) const {
    const Tags* const offered = (s == ROW ? own : lines_[ROW][other]).tags.get();
    const Tags* const needed = (s == COL ? own : lines_[COL][other]).tags.get();
    if (!needed) return true;
    return offered && std::includes(offered->begin(), offered->end(), needed->begin(), needed->end());
}

// At any distance, and whatever the tags.
double Space::distance_cost(int s, const Line& own, int other) const {
    const Line& across = lines_[opposite(s)][other];
    return own.place && across.place ? cost_of(metric_.distance(*own.place, *across.place)) : forbidden<double>;
}

// Without overrides and pins.
double Space::natural_cost(int s, const Line& own, int other) const {
    const double cost = distance_cost(s, own, other);
    return std::abs(cost) <= metric_.radius() && tags_agree(s, own, other) ? cost : forbidden<double>;
}

template <class F>
void Space::each_natural(int s, const Line& own, F&& f) const {
    if (!own.place) return;
    const bool picky = s == ROW ? counts_.needy_cols > 0 : own.tags != nullptr;
    const bool more_coordinates = own.place->rest != nullptr;
    for (const auto [other, gap] : grids_[opposite(s)].near(own.place->point)) {
        if (picky && !tags_agree(s, own, other)) continue;
        double distance = more_coordinates ? -1 : metric_.distance_from(gap);
        if (distance < 0) distance = metric_.distance(*own.place, *lines_[opposite(s)][other].place);
        if (distance <= metric_.radius()) f(other, cost_of(distance));
    }
}

int Space::natural_degree(int s, const Line& own) const {
    if (!own.place) return 0;
    const bool picky = s == ROW ? counts_.needy_cols > 0 : own.tags != nullptr;
    const int known = picky || own.place->rest ? NONE : grids_[opposite(s)].count_near(own.place->point);
    if (known != NONE) return known;
    int degree = 0;
    each_natural(s, own, [&](int, double) { ++degree; });
    return degree;
}

// The pairs that these overrides allow, less those that they take over.
int Space::override_gain(int s, const Line& own, const PairList& overrides) const {
    int gain = 0;
    for (size_t k = 0; k < overrides.others.size(); ++k) {
        gain += overrides.costs[k] != forbidden<double>;
        gain -= natural_cost(s, own, overrides.others[k]) != forbidden<double>;
    }
    return gain;
}

PairList Space::overrides(int s, int i) const {
    PairList pairs;
    overrides_.each_pair(s, i, [&](int j, double cost) { pairs.add(j, cost == declined ? forbidden<double> : cost); });
    return pairs;
}

void Space::read(int s, int i, PairList& pairs) const {
    static thread_local PairList unsorted;
    const Line& own = lines_[s][i];
    unsorted.clear();
    each_natural(s, own, [&](int j, double cost) { unsorted.add(j, cost); });
    sort_by_slot(unsorted, slots(opposite(s)), pairs);

    if (const int partner = kernel_.pinned_to(s, i); partner != NONE) {
        pairs = overlaid(pairs, {{partner}, {distance_cost(s, own, partner)}});
    }
    if (overrides_.degree(s, i)) pairs = overlaid(pairs, overrides(s, i));
}

void Space::edit(int s, int i, const Edit& edit, const Room& room) {
    static const Line nothing;
    const Line& old = i == NONE ? nothing : lines_[s][i];
    Line fresh = old;
    if (edit.place) fresh.place = edit.place;
    if (edit.tags) fresh.tags = edit.tags->empty() ? nullptr : std::make_shared<Tags>(*edit.tags);
    const bool retagged = !same_tags(old, fresh);
    const bool moved = !(old.place == fresh.place);
    if (i != NONE && !moved && !retagged && !edit.overrides) return;

    const PairList old_overrides = i == NONE ? PairList{} : overrides(s, i);
    PairList fresh_overrides = edit.replace_overrides ? PairList{} : old_overrides;
    if (edit.overrides) fresh_overrides = amended(fresh_overrides, edit.overrides->pairs);
    if (edit.overrides && i != NONE) check_pin(s, i, fresh, fresh_overrides);

    int64_t more_pairs = override_gain(s, fresh, fresh_overrides) - override_gain(s, old, old_overrides);
    const bool same_reach = !retagged && (!moved || (old.place && metric_.unbounded()));
    if (!same_reach) more_pairs += natural_degree(s, fresh) - natural_degree(s, old);
    const int64_t more_overrides = int64_t(fresh_overrides.others.size()) - int64_t(old_overrides.others.size());
    const int64_t more_extra = extra_of(fresh) - extra_of(old) + more_overrides;
    check_room(more_pairs, more_extra, i == NONE, room);

    if (i == NONE) {
        kernel_.add_line(s, Costs{});
        i = slots(s);
        resize(kernel_.storage().slots(ROW), kernel_.storage().slots(COL));
    }
    if (edit.place) counts_.dimensions = edit.dimensions;
    if (edit.overrides) {
        kernel_.admit(edit.overrides->magnitude, edit.overrides->floats);
        put_overrides(s, i, old_overrides, fresh_overrides);
    }
    counts_.pairs += more_pairs;
    counts_.extra += more_extra;
    put_line(s, i, std::move(fresh));
    set_outdated(s, i, true);
}

void Space::check_pin(int s, int i, const Line& own, const PairList& overrides) const {
    const int partner = kernel_.pinned_to(s, i);
    if (partner == NONE) return;
    const double cost = find(overrides, partner).value_or(distance_cost(s, own, partner));
    if (cost == forbidden<double>) throw Refusal("pin_conflict", "a pinned pair cannot be forbidden", partner);
}

void Space::check_room(int64_t more_pairs, int64_t more_extra, bool new_line, const Room& room) const {
    const int64_t pairs = counts_.pairs + more_pairs;
    const int64_t growth = more_pairs + more_extra + (new_line ? room.per_line : 0);
    const bool too_many = more_pairs > 0 && pairs > std::min(room.pairs, max_pairs);
    const bool too_large = growth > 0 && charge(room.per_line) + growth > room.charge;
    if (too_many || too_large) throw Refusal("no_room", std::to_string(pairs));
}

void Space::put_line(int s, int i, Line line) {
    if (!savepoints_.empty()) old_lines_.push_back({s, i, lines_[s][i]});
    if (s == COL) counts_.needy_cols += int(line.tags != nullptr) - int(lines_[s][i].tags != nullptr);
    move_line(s, i, std::move(line));
}

void Space::move_line(int s, int i, Line line) {
    Line& own = lines_[s][i];
    if (own.place && line.place) {
        grids_[s].move(i, own.place->point, line.place->point);
    } else if (own.place) {
        grids_[s].erase(i, own.place->point);
    } else if (line.place) {
        grids_[s].insert(i, line.place->point);
    }
    own = std::move(line);
}

void Space::put_overrides(int s, int i, const PairList& old, const PairList& fresh) {
    for (auto other = old.others.rbegin(); other != old.others.rend(); ++other) {
        if (!find(fresh, *other)) put_override(s, i, *other, forbidden<double>);
    }
    for (size_t k = 0; k < fresh.others.size(); ++k) {
        const double cost = fresh.costs[k];
        if (find(old, fresh.others[k]) == cost) continue;
        put_override(s, i, fresh.others[k], cost == forbidden<double> ? declined : cost);
    }
}

void Space::put_override(int s, int i, int j, double stored) {
    const int row = s == ROW ? i : j;
    const int col = s == ROW ? j : i;
    if (!savepoints_.empty()) old_overrides_.push_back({row, col, overrides_.get(row, col)});
    overrides_.set(row, col, stored);
}

void Space::set_outdated(int s, int i, bool outdated) {
    if (marks_[s][i] == outdated) return;
    if (!savepoints_.empty()) old_marks_.push_back({s, i, !outdated});
    put_mark(s, i, outdated);
}

void Space::put_mark(int s, int i, bool outdated) {
    marks_[s][i] = outdated;
    outdated ? outdated_[s].insert(i) : outdated_[s].erase(i);
}

void Space::remove_line(int s, int i) {
    const Line& old = lines_[s][i];
    const PairList old_overrides = overrides(s, i);
    counts_.pairs -= natural_degree(s, old) + override_gain(s, old, old_overrides);
    counts_.extra -= extra_of(old) + old_overrides.others.size();
    put_overrides(s, i, old_overrides, {});
    put_line(s, i, {});
    set_outdated(s, i, false);
    kernel_.remove_line(s, i);
}

// The kernel judges the pair by its own cost, so that one is brought up to date first.
void Space::pin(int i, int j, bool force) {
    if (kernel_.pinned_to(ROW, i) == NONE && kernel_.pinned_to(COL, j) == NONE) {
        const Line& own = lines_[ROW][i];
        const double derived = force ? distance_cost(ROW, own, j) : natural_cost(ROW, own, j);
        const double cost = find(overrides(ROW, i), j).value_or(derived);
        if (cost == forbidden<double>) throw Refusal("pin_conflict", "a forbidden pair cannot be pinned");
        kernel_.set_cell(i, j, cost, false);
    }
    kernel_.pin(i, j);
}

// The pair may have left the radius meanwhile.
void Space::unpin(int i) {
    if (kernel_.pinned_to(ROW, i) != NONE) set_outdated(ROW, i, true);
    kernel_.unpin(i);
}

void Space::set_radius(double radius, const Room& room) {
    const double old_radius = metric_.radius();
    if (radius == old_radius) return;
    put_radius(radius);
    int64_t pairs = 0;
    try {
        for (int i = 0; i < slots(ROW); ++i) {
            pairs += natural_degree(ROW, lines_[ROW][i]) + override_gain(ROW, lines_[ROW][i], overrides(ROW, i));
            check_room(pairs - counts_.pairs, 0, false, room);  // Counting far past the limit could take minutes.
        }
    } catch (const Refusal&) {
        put_radius(old_radius);
        throw;
    }
    counts_.pairs = pairs;
    for (int i = 0; i < slots(ROW); ++i) {
        if (lines_[ROW][i].place) set_outdated(ROW, i, true);
    }
}

void Space::put_radius(double radius) {
    metric_ = Metric(metric_.kind(), radius);
    for (int s : {ROW, COL}) {
        grids_[s].clear();
        for (int i = 0; i < slots(s); ++i) {
            if (lines_[s][i].place) grids_[s].insert(i, lines_[s][i].place->point);
        }
    }
}

void Space::flush() {
    const bool every_row = outdated_[ROW].size() == kernel_.size(ROW);
    write_outdated(ROW);
    if (!every_row) return write_outdated(COL);
    for (int j = outdated_[COL].first(); j != NONE; j = outdated_[COL].after(j)) {
        set_outdated(COL, j, false);
    }
}

// Neighbours follow each other, so that the lists opposite are still in the cache.
void Space::write_outdated(int s) {
    if (!outdated_[s].size()) return;
    std::vector<std::pair<Grid::Cube, int>> order;
    order.reserve(outdated_[s].size());
    for (int i = outdated_[s].first(); i != NONE; i = outdated_[s].after(i)) {
        const std::optional<Place>& place = lines_[s][i].place;
        order.emplace_back(place ? grids_[s].cube_of(place->point) : Grid::Cube{}, i);
    }
    std::sort(order.begin(), order.end());

    std::vector<int32_t> lines;
    for (const auto& [cube, i] : order) {
        lines.push_back(i);
        set_outdated(s, i, false);
    }
    writes_ += lines.size();

    PairList pairs;
    kernel_.set_lines(s, lines, counts_.pairs, [&](int i) {
        read(s, i, pairs);
        Costs costs = pairs.view();
        for (double cost : pairs.costs) {
            costs.magnitude = std::max(costs.magnitude, std::abs(cost));
        }
        return costs;
    });
}

void Space::compact(const std::vector<int32_t> (&fresh)[2]) {
    const int counts[2] = {kernel_.size(ROW), kernel_.size(COL)};
    overrides_.renumber(fresh, counts);
    for (int s : {ROW, COL}) {
        std::vector<Line> lines = std::exchange(lines_[s], std::vector<Line>(counts[s]));
        const std::vector<uint8_t> marks = std::exchange(marks_[s], std::vector<uint8_t>(counts[s]));
        outdated_[s] = {};
        outdated_[s].reserve(counts[s]);
        grids_[s].clear();
        for (size_t i = 0; i < lines.size(); ++i) {
            if (fresh[s][i] == NONE) continue;
            move_line(s, fresh[s][i], std::move(lines[i]));
            if (marks[i]) put_mark(s, fresh[s][i], true);
        }
    }
}

void Space::begin() {
    savepoints_.push_back({counts_,
                           metric_.radius(),
                           {slots(ROW), slots(COL)},
                           old_lines_.size(),
                           old_overrides_.size(),
                           old_marks_.size()});
}

void Space::commit() {
    if (savepoints_.empty()) throw std::logic_error("no savepoint to commit");
    savepoints_.pop_back();
    if (!savepoints_.empty()) return;
    old_lines_ = {};
    old_overrides_ = {};
    old_marks_ = {};
}

void Space::rollback() {
    if (savepoints_.empty()) throw std::logic_error("no savepoint to roll back");
    const Savepoint saved = savepoints_.back();
    for (; old_lines_.size() > saved.lines; old_lines_.pop_back()) {
        OldLine& old = old_lines_.back();
        move_line(old.side, old.slot, std::move(old.line));
    }
    for (; old_overrides_.size() > saved.overrides; old_overrides_.pop_back()) {
        const OldOverride& old = old_overrides_.back();
        overrides_.set(old.row, old.col, old.stored);
    }
    for (; old_marks_.size() > saved.marks; old_marks_.pop_back()) {
        const OldMark& old = old_marks_.back();
        put_mark(old.side, old.slot, old.outdated);
    }
    counts_ = saved.counts;
    resize(saved.slots[ROW], saved.slots[COL]);
    if (saved.radius != metric_.radius()) put_radius(saved.radius);
    commit();
}

}  // namespace dap
