#include "space.hpp"

namespace dap {
namespace {

int64_t extra_of(const Space::Line& line) {
    constexpr int pair_bytes = 24;
    int64_t bytes = line.place && line.place->rest ? line.place->rest->size() * sizeof(double) : 0;
    for (size_t k = 0; line.tags && k < line.tags->size(); ++k) {
        bytes += 32 + (*line.tags)[k].size();
    }
    return bytes / pair_bytes;
}

std::optional<double> find(const PairList& pairs, int other) {
    const auto found = std::lower_bound(pairs.others.begin(), pairs.others.end(), other);
    if (found == pairs.others.end() || *found != other) return {};
    return pairs.costs[found - pairs.others.begin()];
}

}  // namespace

Space::Space(Kernel& kernel, const Metric& metric, int dimensions)
    : kernel_(kernel), metric_(metric) {
    kernel.room = {};  // half way through a flush it may hold more pairs than there are
    counts_.dimensions = dimensions;
    resize(kernel.storage().slots(ROW), kernel.storage().slots(COL));
}

void Space::resize(int rows, int cols) {
    const int counts[2] = {rows, cols};
    for (int s : {ROW, COL}) {
        lines_[s].resize(counts[s]);
        outdated_[s].reserve(counts[s]);
    }
    overrides_.resize(rows, cols);
}

int64_t Space::held_pairs(const Counts& counts, const std::array<int64_t, 2>& more_seats) const {
    if (!is_on_demand(counts)) return counts.pairs;
    const int64_t rows = counts.placed[ROW];
    const int64_t cols = counts.placed[COL];
    const int64_t* const seats = kernel_.state().extra_seats;
    const int64_t further_chosen = std::min(seats[ROW] + more_seats[ROW], seats[COL] + more_seats[COL]);
    return counts.pairs + std::min(rows * cols, tuning.pairs_a_line * (rows + cols) + further_chosen);
}

// The pairs that these overrides allow, less those that they take over.
int Space::override_gain(int s, const Line& own, const PairList& overrides) const {
    int gain = 0;
    for (size_t k = 0; k < overrides.others.size(); ++k) {
        gain += overrides.costs[k] != forbidden<double>;
        gain -= !is_on_demand(counts_) && natural_cost(s, own, overrides.others[k]) != forbidden<double>;
    }
    return gain;
}

void Space::edit(int s, int i, const Edit& edit, const Room& room) {
    static const Line nothing;
    const Line& old = i == NONE ? nothing : lines_[s][i];
    Line fresh = old;
    if (edit.place) fresh.place = edit.place;
    if (edit.tags) fresh.tags = edit.tags->empty() ? nullptr : std::make_shared<Tags>(*edit.tags);
    const bool retagged = !old.has_tags_of(fresh);
    const bool moved = !(old.place == fresh.place);
    const bool has_same_pairs = i != NONE && !moved && !retagged && !edit.overrides;
    if (has_same_pairs && !edit.capacity) return;

    const PairList old_overrides = i == NONE ? PairList{} : overrides(s, i);
    PairList fresh_overrides = edit.replace_overrides ? PairList{} : old_overrides;
    if (edit.overrides) fresh_overrides = overlaid(fresh_overrides, edit.overrides->pairs, true);
    if (edit.overrides && i != NONE) check_pin(s, i, fresh, fresh_overrides);

    Counts after = counts_;
    after.pairs += override_gain(s, fresh, fresh_overrides) - override_gain(s, old, old_overrides);
    const bool same_reach = !retagged && (!moved || (old.place && metric_.unbounded()));
    if (!same_reach) after.pairs += counted_degree(s, fresh) - counted_degree(s, old);
    const int64_t more_overrides = int64_t(fresh_overrides.others.size()) - int64_t(old_overrides.others.size());
    after.extra += extra_of(fresh) - extra_of(old) + more_overrides;
    after.placed[s] += fresh.place && !old.place;
    if (edit.place) after.dimensions = edit.dimensions;
    const Capacity old_capacity = i == NONE ? Capacity{} : kernel_.state().capacity(s, i);
    const Capacity capacity = edit.capacity.value_or(i == NONE ? kernel_.state().usual_capacity[s] : old_capacity);
    std::array<int64_t, 2> more_seats{};
    more_seats[s] = capacity.extra_seats() - old_capacity.extra_seats();
    check_room(after, i == NONE, room, more_seats);
    if (has_same_pairs) return kernel_.set_capacity(s, i, capacity);

    if (i == NONE) {
        kernel_.add_line(s, Costs{});
        i = slots(s);
        resize(kernel_.storage().slots(ROW), kernel_.storage().slots(COL));
    }
    kernel_.set_capacity(s, i, capacity);
    if (edit.overrides) {
        kernel_.admit(edit.overrides->magnitude, edit.overrides->floats);
        put_overrides(s, i, old_overrides, fresh_overrides);
    }
    counts_ = after;
    put_line(s, i, std::move(fresh));
    set_outdated(s, i, true);
}

void Space::check_pin(int s, int i, const Line& own, const PairList& overrides) const {
    for (const int partner : kernel_.pins(s, i)) {
        const double cost = find(overrides, partner).value_or(costs(s, own).cost(partner));
        if (cost == forbidden<double>) throw Refusal("pin_conflict", "a pinned pair cannot be forbidden", partner);
    }
}

void Space::check_room(const Counts& after, bool new_line, const Room& room,
                       const std::array<int64_t, 2>& more_seats) const {
    const int64_t pairs = held_pairs(after, more_seats);
    const int64_t more_pairs = pairs - held_pairs(counts_);
    const int64_t growth = more_pairs + after.extra - counts_.extra + (new_line ? room.per_line : 0);
    const bool too_many = more_pairs > 0 && pairs > std::min(room.pairs, max_pairs);
    const bool too_large = growth > 0 && charge(room.per_line) + growth > room.charge;
    if (too_many || too_large) throw Refusal("no_room", std::to_string(pairs));
}

void Space::put_line(int s, int i, Line line) {
    if (!savepoints_.empty()) undo_log_.emplace_back([this, s, i, old = lines_[s][i]] { move_line(s, i, old); });
    if (s == COL) counts_.needy_cols += int(line.tags != nullptr) - int(lines_[s][i].tags != nullptr);
    move_line(s, i, std::move(line));
}

void Space::move_line(int s, int i, Line line) {
    Line& own = lines_[s][i];
    if (line.place) {
        trees_[s].put(i, line.place->point, tag_bits(s, line));
    } else if (own.place) {
        trees_[s].erase(i);
    }
    own = std::move(line);
}

void Space::put_overrides(int s, int i, const PairList& old, const PairList& fresh) {
    for (auto other = old.others.rbegin(); other != old.others.rend(); ++other) {
        if (!find(fresh, *other)) put_override(s, i, *other, std::nullopt);
    }
    for (size_t k = 0; k < fresh.others.size(); ++k) {
        if (find(old, fresh.others[k]) != fresh.costs[k]) put_override(s, i, fresh.others[k], fresh.costs[k]);
    }
}

void Space::put_override(int s, int i, int j, std::optional<double> cost) {
    const std::optional<double> old = overrides_.find(s, i, j);
    if (!savepoints_.empty()) undo_log_.emplace_back([this, s, i, j, old] { overrides_.put(s, i, j, old); });
    overrides_.put(s, i, j, cost);
}

void Space::set_outdated(int s, int i, bool outdated) {
    if (outdated_[s].contains(i) == outdated) return;
    if (!savepoints_.empty()) undo_log_.emplace_back([this, s, i] { outdated_[s].toggle(i); });
    outdated_[s].toggle(i);
}

void Space::remove_line(int s, int i) {
    const Line& old = lines_[s][i];
    const PairList old_overrides = overrides(s, i);
    counts_.placed[s] -= old.place.has_value();
    counts_.pairs -= counted_degree(s, old) + override_gain(s, old, old_overrides);
    counts_.extra -= extra_of(old) + old_overrides.others.size();
    put_overrides(s, i, old_overrides, {});
    put_line(s, i, {});
    set_outdated(s, i, false);
    kernel_.remove_line(s, i);
}

// The kernel judges the pair by its own cost, so that one is brought up to date first.
void Space::pin(int i, int j, bool force) {
    if (!kernel_.is_pinned(i, j) && kernel_.has_room_for_pin(ROW, i) && kernel_.has_room_for_pin(COL, j)) {
        const Line& own = lines_[ROW][i];
        const double derived = force ? costs(ROW, own).cost(j) : natural_cost(ROW, own, j);
        const double cost = overrides_.find(ROW, i, j).value_or(derived);
        if (cost == forbidden<double>) throw Refusal("pin_conflict", "a forbidden pair cannot be pinned");
        kernel_.set_cell(i, j, cost, false);
    }
    kernel_.pin(i, j);
}

// The pair may have left the radius meanwhile.
void Space::unpin(int i, int j) {
    if (kernel_.is_pinned(i, j)) set_outdated(ROW, i, true);
    kernel_.unpin(i, j);
}

void Space::set_radius(double radius, const Room& room) {
    const double old_radius = metric_.radius();
    if (radius == old_radius) return;
    metric_ = Metric(metric_.kind(), radius);
    if (!is_on_demand(counts_)) {
        Counts after = counts_;
        after.pairs = 0;
        try {
            for (int i = 0; i < slots(ROW); ++i) {
                const Line& own = lines_[ROW][i];
                after.pairs += natural_degree(ROW, own) + override_gain(ROW, own, overrides(ROW, i));
                check_room(after, false, room);  // Counting far past the limit could take minutes.
            }
        } catch (const Refusal&) {
            metric_ = Metric(metric_.kind(), old_radius);
            throw;
        }
        counts_ = after;
    }
    outdate_rows();
}

void Space::outdate_rows() {
    for (int i = 0; i < slots(ROW); ++i) {
        if (lines_[ROW][i].place) set_outdated(ROW, i, true);
    }
}

void Space::compact(const std::vector<int32_t> (&fresh)[2]) {
    const int counts[2] = {kernel_.size(ROW), kernel_.size(COL)};
    overrides_.renumber(fresh, counts);
    for (int s : {ROW, COL}) {
        std::vector<Line> lines = std::exchange(lines_[s], std::vector<Line>(counts[s]));
        const SlotSet outdated = std::exchange(outdated_[s], {});
        outdated_[s].reserve(counts[s]);
        trees_[s] = {};
        for (size_t i = 0; i < lines.size(); ++i) {
            if (fresh[s][i] == NONE) continue;
            move_line(s, fresh[s][i], std::move(lines[i]));
            if (outdated.contains(int(i))) outdated_[s].insert(fresh[s][i]);
        }
    }
}

void Space::begin() {
    savepoints_.push_back({counts_, metric_.radius(), {slots(ROW), slots(COL)}, undo_log_.size()});
}

void Space::commit() {
    if (savepoints_.empty()) throw std::logic_error("no savepoint to commit");
    savepoints_.pop_back();
    if (savepoints_.empty()) undo_log_.clear();
}

void Space::rollback() {
    if (savepoints_.empty()) throw std::logic_error("no savepoint to roll back");
    const Savepoint saved = savepoints_.back();
    for (; undo_log_.size() > saved.undo_steps; undo_log_.pop_back()) {
        undo_log_.back()();
    }
    counts_ = saved.counts;
    resize(saved.slots[ROW], saved.slots[COL]);
    if (saved.radius != metric_.radius()) metric_ = Metric(metric_.kind(), saved.radius);
    commit();
}

}  // namespace dap
