#include "cost_model.hpp"

namespace dap {

void CostModel::remove_line(int side, int line) {
    offers_.replace(side, line, {});
    cooling_.replace(side, line, {});
    kernel_.remove_line(side, line);
}

void CostModel::pin(int row, int col, Ignoring ignoring) {
    if (kernel_.is_pinned(row, col)) {
        offers_.put(ROW, row, col, std::nullopt);
        return after_pin_change(row);
    }
    if (ignoring != Ignoring::EVERYTHING) {
        if (takes_row_capacity(col)) kernel_.check_room_for_pin(ROW, row);
        kernel_.check_room_for_pin(COL, col);
        const bool is_allowed = cost_if_allowed(row, col, ignoring) != forbidden<double>;
        if (!is_allowed) throw Refusal("pin_conflict", "a forbidden pair cannot be pinned");
    }
    write_held_cost(row, col);
    kernel_.pin_past_capacity(row, col);
    after_pin_change(row);
}

// The kernel has the pin already if the offer comes from a snapshot.
bool CostModel::offer(int row, int col) {
    const auto is_open = [&](int side, int line) {
        return kernel_.has_room_for_pin(side, line) && !kernel_.state().side[side].waiting(line);
    };
    const bool is_new = !kernel_.is_pinned(row, col);
    if (is_new && !(is_open(ROW, row) && is_open(COL, col))) return false;
    if (is_new && cost_if_allowed(row, col, Ignoring::RADIUS) == forbidden<double>) return false;
    offers_.put(ROW, row, col, 0);
    if (!is_new) return true;
    write_held_cost(row, col);
    kernel_.pin(row, col);
    return true;
}

void CostModel::release(int row, int col) {
    if (!kernel_.is_pinned(row, col)) return;
    offers_.put(ROW, row, col, std::nullopt);
    kernel_.unpin(row, col);
    renew_pair(row, col);
    after_pin_change(row);
}

void CostModel::set_cooling(int row, int col, bool is_cooling) {
    cooling_.put(ROW, row, col, is_cooling ? std::optional(forbidden<double>) : std::nullopt);
    renew_pair(row, col);
}

std::vector<int> CostModel::pinned_to(int side, int line) const {
    std::vector<int> partners = kernel_.pins(side, line);
    const auto is_offer = [&](int other) { return is_offered(side, line, other); };
    partners.erase(std::remove_if(partners.begin(), partners.end(), is_offer), partners.end());
    return partners;
}

std::vector<std::pair<int, int>> CostModel::plans() const {
    std::vector<std::pair<int, int>> found;
    const size_t count = kernel_.unpinned_pairs();
    const State& state = kernel_.state();
    for (int row = 0; row < state.side[ROW].slots() && found.size() < count; ++row) {
        if (!state.side[ROW].active(row)) continue;
        state.each_marked(ROW, row, ANSWERED, [&](int col) {
            if (!kernel_.is_pinned(row, col)) found.emplace_back(row, col);
        });
    }
    return found;
}

void CostModel::compact(const SlotMaps& fresh) {
    const int counts[2] = {kernel_.size(ROW), kernel_.size(COL)};
    offers_.renumber(fresh, counts);
    cooling_.renumber(fresh, counts);
}

}  // namespace dap
