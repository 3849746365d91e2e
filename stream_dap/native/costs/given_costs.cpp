#include "given_costs.hpp"

namespace dap {

void GivenCosts::set_room(const Room& room) { kernel_.room = {room.pairs, room.charge - aside_.size(), room.per_line}; }

int64_t GivenCosts::charge(int64_t per_line) const {
    return kernel_.storage().pairs() + aside_.size() + per_line * kernel_.state().lines();
}

PairList GivenCosts::given(int side, int line) const {
    PairList pairs;
    kernel_.storage().each_pair(side, line, [&](int other, double cost) { pairs.add(other, cost); });
    if (aside_.degree(side, line) > 0) return overlaid(pairs, aside_.of(side, line));
    return pairs;
}

void GivenCosts::each_partner(int side, int line, size_t most_forbidden, const PartnerVisitor& visit) const {
    each_stored_partner(kernel_, side, line, most_forbidden, [&](Partner partner) {
        if (partner.refusal != nullptr && aside_.has(side, line, partner.other)) partner.refusal = "cooling_down";
        return visit(partner);
    });
}

double GivenCosts::kernel_cost(int row, int col, double cost, bool is_held) const {
    if (is_held) return cost == forbidden<double> ? 0 : cost;
    return cooling_.has(ROW, row, col) ? forbidden<double> : cost;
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
    if (is_plain(ROW, row)) return kernel_.set_cell(row, col, cost, is_float);
    Edit change;
    change.overrides = Amendment::of_pair(col, cost, is_float);
    edit(ROW, row, change);
}

void GivenCosts::set_line(int side, int line, const Costs& costs) {
    if (is_plain(side, line)) return kernel_.set_line(side, line, costs);
    PairList fresh;
    costs.each([&](int other, double cost) { fresh.add(other, cost); });
    PairList seen;
    PairList aside;
    for (const int other : overlaid(aside_.of(side, line), cooling_.of(side, line), true).others) {
        const auto [row, col] = row_and_col(side, line, other);
        const double cost = find(fresh, other).value_or(forbidden<double>);
        const bool is_held = kernel_.is_pinned(row, col);
        const bool loses_cost = cost == forbidden<double> && given_cost(row, col) != forbidden<double>;
        if (is_held && loses_cost) throw Refusal("pin_conflict", pinned_pair, other);
        seen.add(other, kernel_cost(row, col, cost, is_held));
        if (seen.costs.back() != cost) aside.add(other, cost);
    }
    kernel_.set_line(side, line, overlaid(fresh, seen).view(costs.magnitude, costs.floats));
    aside_.replace(side, line, aside);
}

void GivenCosts::edit(int side, int line, const Edit& edit) {
    if (edit.tags) throw Refusal("bad_field", "needs a metric");
    if (edit.overrides) {
        const PairList pairs = overlaid(edit.replace_overrides ? PairList{} : given(side, line), edit.overrides->pairs);
        set_line(side, line, pairs.view(edit.overrides->magnitude, edit.overrides->floats));
    }
    if (edit.capacity) kernel_.set_capacity(side, line, *edit.capacity);
}

void GivenCosts::remove_line(int side, int line) {
    aside_.replace(side, line, {});
    CostModel::remove_line(side, line);
}

void GivenCosts::compact(const SlotMaps& fresh) {
    CostModel::compact(fresh);
    aside_.renumber(fresh, {kernel_.size(ROW), kernel_.size(COL)});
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
