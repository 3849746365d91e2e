#include "given_costs.hpp"

namespace dap {

void GivenCosts::set_room(const Room& room) {
    room_ = room;
    kernel_.room = {room.pairs - aside_.size(), room.charge - aside_.size() - tag_bytes_ / pair_bytes, room.per_line};
}

int64_t GivenCosts::charge(int64_t per_line) const {
    return kernel_.storage().pairs() + aside_.size() + tag_bytes_ / pair_bytes + per_line * kernel_.state().lines();
}

void GivenCosts::check_growth(int64_t pairs, int64_t bytes) const {
    const int64_t all_pairs = kernel_.storage().pairs() + aside_.size() + pairs;
    const int64_t growth = pairs + bytes / pair_bytes;
    const bool is_too_large = growth > 0 && charge(room_.per_line) + growth > room_.charge;
    if (is_too_large || (pairs > 0 && all_pairs > room_.pairs)) throw Refusal("no_room", std::to_string(all_pairs));
}

SharedTags GivenCosts::tags(int side, int line) const {
    return static_cast<size_t>(line) < tags_[side].size() ? tags_[side][line] : nullptr;
}

void GivenCosts::put_tags(int side, int line, const SharedTags& fresh) {
    const auto put = [this, side, line](const SharedTags& some) {
        tags_[side].resize(std::max<size_t>(tags_[side].size(), line + 1));
        const SharedTags old = std::exchange(tags_[side][line], some);
        tag_bytes_ += bytes_of(some) - bytes_of(old);
        if (side == COL) needy_cols_ += static_cast<int>(some != nullptr) - static_cast<int>(old != nullptr);
    };
    if (are_same(tags(side, line), fresh)) return;
    undo_.record([put, old = tags(side, line)] { put(old); });
    put(fresh);
}

void GivenCosts::retag(int side, int line, const SharedTags& fresh) {
    const bool was_plain = is_plain(side, line);
    put_tags(side, line, fresh);
    if (!was_plain || !is_plain(side, line)) write_line(side, line, given(side, line), 0, false);
}

bool GivenCosts::is_plain(int side, int line) const {
    const bool has_needs = needy_cols_ > 0 && (side == ROW || tags(COL, line));
    return !has_needs && aside_.degree(side, line) + cooling_.degree(side, line) == 0;
}

double GivenCosts::cost_if_allowed(int row, int col, Ignoring ignoring) const {
    return ignoring >= Ignoring::TAGS || tags_agree(row, col) ? given_cost(row, col) : forbidden<double>;
}

PairList GivenCosts::given(int side, int line) const {
    PairList pairs;
    kernel_.storage().each_pair(side, line, [&](int other, double cost) { pairs.add(other, cost); });
    if (aside_.degree(side, line) > 0) return overlaid(pairs, aside_.of(side, line));
    return pairs;
}

void GivenCosts::each_partner(int side, int line, size_t most_forbidden, const PartnerVisitor& visit) const {
    each_stored_partner(kernel_, side, line, most_forbidden, [&](Partner partner) {
        const auto [row, col] = row_and_col(side, line, partner.other);
        if (partner.refusal != nullptr && aside_.has(ROW, row, col)) {
            partner.refusal = tags_agree(row, col) ? "cooling_down" : "missing_tags";
        }
        return visit(partner);
    });
}

double GivenCosts::kernel_cost(int row, int col, double cost, bool is_held) const {
    if (is_held) return cost == forbidden<double> ? 0 : cost;
    return cooling_.has(ROW, row, col) || !tags_agree(row, col) ? forbidden<double> : cost;
}

// No limit applies, as the pair has been counted all along, or is about to be pinned whatever the room.
void GivenCosts::write_pair(int row, int col, bool is_held) {
    const double cost = given_cost(row, col);
    const double seen = kernel_cost(row, col, cost, is_held);
    aside_.put(ROW, row, col, seen == cost ? std::nullopt : std::optional(cost));
    if (seen == kernel_.storage().get(row, col)) return;
    const Room room = std::exchange(kernel_.room, {});
    kernel_.set_cell(row, col, seen, false);
    kernel_.room = room;
}

void GivenCosts::set_cell(int row, int col, double cost, bool is_float) {
    const bool is_as_given = !aside_.has(ROW, row, col) && !cooling_.has(ROW, row, col) && tags_agree(row, col);
    if (is_as_given) return kernel_.set_cell(row, col, cost, is_float);
    Edit change;
    change.overrides = Amendment::of_pair(col, cost, is_float);
    edit(ROW, row, change);
}

void GivenCosts::set_line(int side, int line, const Costs& costs) {
    if (is_plain(side, line)) return kernel_.set_line(side, line, costs);
    PairList fresh;
    costs.each([&](int other, double cost) { fresh.add(other, cost); });
    const PairList old = given(side, line);
    for (const int other : kernel_.pins(side, line)) {
        if (find(old, other) && !find(fresh, other)) throw Refusal("pin_conflict", pinned_pair, other);
    }
    check_growth(static_cast<int64_t>(fresh.others.size()) - static_cast<int64_t>(old.others.size()), 0);
    write_line(side, line, fresh, costs.magnitude, costs.floats);
}

// No limit applies, as its caller has counted the pairs.
void GivenCosts::write_line(int side, int line, const PairList& fresh, double magnitude, bool floats) {
    PairList pinned;
    for (const int other : kernel_.pins(side, line)) {
        pinned.add(other, forbidden<double>);
    }
    const PairList all = overlaid(pinned, fresh, true);
    PairList seen;
    PairList aside;
    for (size_t k = 0; k < all.others.size(); ++k) {
        const auto [row, col] = row_and_col(side, line, all.others[k]);
        const double cost = kernel_cost(row, col, all.costs[k], kernel_.is_pinned(row, col));
        if (cost != forbidden<double>) seen.add(all.others[k], cost);
        if (cost != all.costs[k]) aside.add(all.others[k], all.costs[k]);
    }
    const Room room = std::exchange(kernel_.room, {});
    kernel_.set_line(side, line, seen.view(magnitude, floats));
    kernel_.room = room;
    aside_.replace(side, line, aside);
}

void GivenCosts::edit(int side, int line, const Edit& edit) {
    const SharedTags fresh = edit.tags ? shared(*edit.tags) : nullptr;
    const bool has_new_tags = edit.tags && !are_same(fresh, tags(side, line));
    if (has_new_tags) check_growth(0, bytes_of(fresh) - bytes_of(tags(side, line)));
    if (edit.overrides) {
        const PairList pairs = overlaid(edit.replace_overrides ? PairList{} : given(side, line), edit.overrides->pairs);
        set_line(side, line, pairs.view(edit.overrides->magnitude, edit.overrides->floats));
    }
    if (has_new_tags) retag(side, line, fresh);
    if (edit.capacity) kernel_.set_capacity(side, line, *edit.capacity);
}

void GivenCosts::remove_line(int side, int line) {
    aside_.replace(side, line, {});
    put_tags(side, line, nullptr);
    CostModel::remove_line(side, line);
}

void GivenCosts::compact(const SlotMaps& fresh) {
    CostModel::compact(fresh);
    aside_.renumber(fresh, {kernel_.size(ROW), kernel_.size(COL)});
    for (const int side : {ROW, COL}) {
        const std::vector<SharedTags> old = std::exchange(tags_[side], {});
        for (size_t line = 0; line < std::min(old.size(), fresh[side].size()); ++line) {
            if (fresh[side][line] != NONE) tags_[side].push_back(old[line]);
        }
    }
}

std::vector<Pair> GivenCosts::costs_aside() const {
    std::vector<Pair> found;
    for (int row = 0; aside_.size() > 0 && row < kernel_.storage().slots(ROW); ++row) {
        const PairList pairs = aside_.of(ROW, row);
        for (size_t k = 0; k < pairs.others.size(); ++k) {
            found.push_back({row, pairs.others[k], pairs.costs[k]});
        }
    }
    return found;
}

void GivenCosts::restore_costs_aside(const std::vector<Pair>& pairs) {
    const State& state = kernel_.state();
    const auto is_live = [&](int side, int line) {
        return 0 <= line && line < state.side[side].slots() && state.side[side].alive(line);
    };
    for (const auto& [row, col, cost] : pairs) {
        const bool is_weight = std::abs(cost) <= state.magnitude && (state.floats || cost == std::trunc(cost));
        require_stored(is_live(ROW, row) && is_live(COL, col), "a weight on a line that has left");
        require_stored(is_weight || cost == forbidden<double>, "a weight out of range");
        aside_.put(ROW, row, col, cost);
    }
}

}  // namespace dap
