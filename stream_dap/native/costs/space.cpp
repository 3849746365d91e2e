#include "space.hpp"

namespace dap {
namespace {

int64_t extra_of(const Space::Line& line) {
    int64_t bytes = 0;
    for (const std::optional<Place>* place : {&line.reported_place(), &line.timing().to}) {
        bytes += *place && (*place)->rest ? (*place)->rest->size() * sizeof(double) : 0;
    }
    return (bytes + bytes_of(line.tags)) / pair_bytes;
}

}  // namespace

Space::Space(Kernel& kernel, const Metric& metric, int dimensions, bool is_loading, bool is_uniform)
    : CostModel(kernel), metric_(metric), is_loading_(is_loading) {
    kernel.room = {};  // half way through a flush it may hold more pairs than there are
    counts_.dimensions = dimensions;
    resize(kernel.storage().slots(ROW), kernel.storage().slots(COL));
    if (!is_uniform) return;
    default_cost_ = 0;
    kernel.state().each_line<&Side::alive>([&](int s, int i) {
        move_line(s, i, {Place{}, nullptr, nullptr});
        ++counts_.placed[s];
    });
}

void Space::resize(int rows, int cols) {
    const int counts[2] = {rows, cols};
    for (int s : {ROW, COL}) {
        lines_[s].resize(counts[s]);
        outdated_[s].reserve(counts[s]);
    }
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

void Space::edit(int s, int i, const Edit& edit) {
    static const Line nothing;
    const Line& old = i == NONE ? nothing : lines_[s][i];
    Line fresh = old;
    if (is_uniform()) fresh.place.emplace();
    if (edit.place) set_place(s, fresh, *edit.place);
    if (edit.capacity && fresh.timing().trips > 0) fresh.change_timing().own_capacity = edit.capacity->most;
    if (edit.tags) fresh.tags = shared(*edit.tags);
    const bool retagged = !old.has_tags_of(fresh);
    const bool moved = !(old.place == fresh.place);
    const bool has_same_pairs = i != NONE && !moved && !retagged && !edit.overrides;
    const bool is_busy = fresh.timing().trips > 0;
    if (has_same_pairs && !edit.capacity && !is_busy) return;

    const PairList old_overrides = i == NONE ? PairList{} : given(s, i);
    PairList fresh_overrides = edit.replace_overrides ? PairList{} : old_overrides;
    if (edit.overrides) fresh_overrides = overlaid(fresh_overrides, edit.overrides->pairs, true);
    if (edit.overrides && i != NONE && !is_loading_) check_pin(s, i, fresh, fresh_overrides);

    Counts after = counts_;
    after.pairs += override_gain(s, fresh, fresh_overrides) - override_gain(s, old, old_overrides);
    const bool same_reach = !retagged && (!moved || (old.place && metric_.unbounded()));
    if (!same_reach) after.pairs += counted_degree(s, fresh) - counted_degree(s, old);
    const int64_t more_overrides = int64_t(fresh_overrides.others.size()) - int64_t(old_overrides.others.size());
    after.extra += extra_of(fresh) - extra_of(old) + more_overrides;
    after.placed[s] += fresh.place && !old.place;
    if (edit.place) after.dimensions = edit.dimensions;
    const Capacity old_capacity = i == NONE ? Capacity{} : kernel_.state().capacity(s, i);
    Capacity capacity = edit.capacity.value_or(i == NONE ? kernel_.state().usual_capacity[s] : old_capacity);
    if (edit.capacity && is_busy) capacity.most = with_trips(capacity.most, fresh.timing().trips);
    std::array<int64_t, 2> more_seats{};
    more_seats[s] = capacity.extra_seats() - old_capacity.extra_seats();
    check_room(after, i == NONE, more_seats);
    if (has_same_pairs && is_busy) {  // Her ping changes only the costs of her pins.
        counts_ = after;
        put_line(s, i, std::move(fresh));
        for (const int col : pinned_to(s, i)) {
            write_held_cost(i, col);
        }
    }
    if (has_same_pairs) return kernel_.set_capacity(s, i, capacity);

    if (i == NONE) {
        kernel_.add_line(s, Costs{});
        i = slots(s);
        resize(kernel_.storage().slots(ROW), kernel_.storage().slots(COL));
    }
    kernel_.set_capacity(s, i, capacity);
    if (edit.overrides) {
        kernel_.admit(edit.overrides->magnitude, edit.overrides->floats);
        overrides_.replace(s, i, fresh_overrides);
    }
    counts_ = after;
    put_line(s, i, std::move(fresh));
    set_outdated(s, i, true);
}

void Space::set_cell(int row, int col, double cost, bool is_float) {
    Edit change;
    change.overrides = Amendment::of_pair(col, cost, is_float);
    edit(ROW, row, change);
}

void Space::check_pin(int s, int i, const Line& own, const PairList& overrides) const {
    for (const int partner : kernel_.pins(s, i)) {
        const Ignoring ignoring = is_offered(s, i, partner) ? Ignoring::RADIUS : Ignoring::TAGS;
        const auto [row, col] = row_and_col(s, i, partner);
        const double cost = find(overrides, partner).value_or(natural_cost(s, own, partner, ignoring));
        const bool loses_cost = cost == forbidden<double> && cost_if_allowed(row, col, ignoring) != forbidden<double>;
        if (loses_cost) throw Refusal("pin_conflict", pinned_pair, partner);
    }
}

void Space::check_room(const Counts& after, bool new_line, const std::array<int64_t, 2>& more_seats) const {
    const int64_t pairs = held_pairs(after, more_seats);
    const int64_t more_pairs = pairs - held_pairs(counts_);
    const int64_t growth = more_pairs + after.extra - counts_.extra + (new_line ? room_.per_line : 0);
    const bool too_many = more_pairs > 0 && pairs > std::min(room_.pairs, max_pairs);
    const bool too_large = growth > 0 && charge(room_.per_line) + growth > room_.charge;
    if (too_many || too_large) throw Refusal("no_room", std::to_string(pairs));
}

void Space::put_line(int s, int i, Line line) {
    if (undo_.is_open()) undo_.record([this, s, i, old = lines_[s][i]] { move_line(s, i, old); });
    if (s == COL) counts_.needy_cols += int(line.tags != nullptr) - int(lines_[s][i].tags != nullptr);
    move_line(s, i, std::move(line));
    if (routes_.seconds().degree(s, i) > 0) end_drifted_routes(s, i);
}

void Space::move_line(int s, int i, Line line) {
    Line& own = lines_[s][i];
    if (is_uniform()) {
        line.place ? indexes_[s].put(i, line.tags) : indexes_[s].erase(i);
    } else if (line.place) {
        trees_[s].put(i, line.place->point, tag_bits(s, line));
        if (indexed_time_) {
            const Terms terms = indexed_time_->terms(s, line.timing());
            factor_changes_ += static_cast<int>(!own.place || terms.factor != indexed_time_->terms(s, own.timing()).factor);
            trees_[s].put_terms(i, terms);
        }
    } else if (own.place) {
        trees_[s].erase(i);
    }
    own = std::move(line);
}

void Space::set_outdated(int s, int i, bool outdated) {
    if (outdated_[s].contains(i) == outdated) return;
    undo_.record([this, s, i] { outdated_[s].toggle(i); });
    outdated_[s].toggle(i);
}

// It is a change that cannot be refused.
void Space::replace_line(int s, int i, Line line) {
    const Line& old = lines_[s][i];
    if (!(old.place == line.place)) {
        const PairList overrides = given(s, i);
        counts_.pairs += counted_degree(s, line) + override_gain(s, line, overrides);
        counts_.pairs -= counted_degree(s, old) + override_gain(s, old, overrides);
        counts_.placed[s] += static_cast<int>(line.place.has_value()) - static_cast<int>(old.place.has_value());
    }
    counts_.extra += extra_of(line) - extra_of(old);
    put_line(s, i, std::move(line));
    set_outdated(s, i, true);
}

void Space::remove_line(int s, int i) {
    for (const int row : s == COL && time_ ? pinned_to(s, i) : std::vector<int>()) {
        release(row, i);
    }
    const Line& old = lines_[s][i];
    const PairList old_overrides = given(s, i);
    counts_.placed[s] -= old.place.has_value();
    counts_.pairs -= counted_degree(s, old) + override_gain(s, old, old_overrides);
    counts_.extra -= extra_of(old) + old_overrides.others.size();
    overrides_.replace(s, i, {});
    put_line(s, i, {});
    set_outdated(s, i, false);
    CostModel::remove_line(s, i);
}

double Space::cost_if_allowed(int row, int col, Ignoring ignoring) const {
    if (ignoring < Ignoring::TAGS && bars_override(ROW, row, col)) return forbidden<double>;
    return overrides_.find(ROW, row, col).value_or(natural_cost(ROW, lines_[ROW][row], col, ignoring));
}

void Space::set_radius(double radius) {
    const double old_radius = metric_.radius();
    if (radius == old_radius) return;
    metric_ = Metric(metric_.kind(), radius);
    if (!is_on_demand(counts_)) {
        Counts after = counts_;
        after.pairs = 0;
        try {
            for (int i = 0; i < slots(ROW); ++i) {
                const Line& own = lines_[ROW][i];
                after.pairs += natural_degree(ROW, own) + override_gain(ROW, own, given(ROW, i));
                check_room(after, false);  // Counting far past the limit could take minutes.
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

void Space::compact(const SlotMaps& fresh) {
    CostModel::compact(fresh);
    const int counts[2] = {kernel_.size(ROW), kernel_.size(COL)};
    overrides_.renumber(fresh, counts);
    routes_.renumber(fresh, counts);
    indexed_time_.reset();
    for (int s : {ROW, COL}) {
        std::vector<Line> lines = std::exchange(lines_[s], std::vector<Line>(counts[s]));
        const SlotSet outdated = std::exchange(outdated_[s], {});
        outdated_[s].reserve(counts[s]);
        trees_[s] = {};
        indexes_[s] = TagIndex(s);
        for (size_t i = 0; i < lines.size(); ++i) {
            if (fresh[s][i] == NONE) continue;
            move_line(s, fresh[s][i], std::move(lines[i]));
            if (outdated.contains(int(i))) outdated_[s].insert(fresh[s][i]);
        }
    }
}

void Space::begin() {
    CostModel::begin();
    if (is_uniform()) undo_.record([this, old = default_cost_] { default_cost_ = old; });
    if (time_) undo_.record([this, old = std::pair(time_, outdated_at_)] { std::tie(time_, outdated_at_) = old; });
    undo_.record([this, counts = counts_, radius = metric_.radius(), rows = slots(ROW), cols = slots(COL)] {
        counts_ = counts;
        resize(rows, cols);
        if (radius != metric_.radius()) metric_ = Metric(metric_.kind(), radius);
    });
}

}  // namespace dap
