#include "network.hpp"

#include "flow/residual.hpp"

namespace dap {
namespace {

using Group = std::vector<int32_t>;

// Returns a side's groups, each with its highest reward first. A group cannot tell whether a member has had a
// partner already, so one of the two must have only one seat.
std::vector<Group> find_groups(const State& state, const PairSource& source, int side) {
    bool have_others_one_seat = true;
    state.each_line<&Side::active>(
        [&](int each, int line) { have_others_one_seat &= each == side || state.capacity(each, line).most == 1; });
    std::vector<int32_t> lines;
    for (int line = 0; line < state.side[side].slots(); ++line) {
        if (state.side[side].active(line) && (have_others_one_seat || state.capacity(side, line).most == 1))
            lines.push_back(line);
    }
    source.arrange(side, lines, 0);
    const auto first_reward = [&](int line) {
        const double load_cost = state.load_penalty[side] * state.count_pins(side, line);
        return std::pair(state.need(side, line) > 0, state.favour(side, line) - load_cost);
    };
    const auto earns_more = [&](int a, int b) { return std::pair(first_reward(b), a) < std::pair(first_reward(a), b); };
    std::vector<Group> groups;
    for (auto first = lines.begin(); first != lines.end();) {
        const auto past =
            std::find_if(first + 1, lines.end(), [&](int line) { return !source.are_alike(side, *first, line); });
        std::sort(first, past, earns_more);
        if (past - first > 1) groups.emplace_back(first, past);
        first = past;
    }
    return groups;
}

}  // namespace

// Pricing reads each supply node's pairs in turn, and a pivot's time grows with the demand nodes. So those are fewer.
Nodes::Nodes(const State& state, const PairSource* source) {
    std::array<std::vector<Group>, 2> groups;
    std::array<int, 2> distinct{};
    state.each_line<&Side::active>([&](int side, int /*line*/) { ++distinct[side]; });
    for (const int side : {ROW, COL}) {
        if (source != nullptr) groups[side] = find_groups(state, *source, side);
        for (const Group& group : groups[side]) {
            distinct[side] -= static_cast<int>(group.size()) - 1;
        }
        own[side].assign(state.side[side].slots(), NONE);
    }
    supply = distinct[ROW] >= distinct[COL] ? ROW : COL;
    demand = opposite(supply);

    const auto add = [&](int slot, int64_t room) {
        line.push_back(slot);
        seats.push_back(static_cast<int32_t>(std::min<int64_t>(room, max_lines + 1)));
        return static_cast<int>(line.size()) - 1;
    };
    for (int slot = 0; slot < state.side[supply].slots(); ++slot) {
        if (state.side[supply].active(slot)) own[supply][slot] = add(slot, state.room(supply, slot));
    }
    first_member = static_cast<int>(line.size());
    for (const Group& group : groups[demand]) {
        for (const int slot : group) {
            own[demand][slot] = add(slot, state.room(demand, slot));
        }
    }
    first_group = static_cast<int>(line.size());
    with_pairs[supply] = own[supply];
    for (const Group& group : groups[supply]) {
        const int node = add(group.front(), static_cast<int64_t>(group.size()));
        for (const int slot : group) {
            with_pairs[supply][slot] = node;
        }
    }
    first_demand = static_cast<int>(line.size());
    for (int slot = 0; slot < state.side[demand].slots(); ++slot) {
        const int node = add(slot, state.room(demand, slot));
        if (state.side[demand].active(slot) && own[demand][slot] == NONE) own[demand][slot] = node;
    }
    with_pairs[demand] = own[demand];
    for (const Group& group : groups[demand]) {
        seats[first_demand + group.front()] = static_cast<int32_t>(group.size());
        for (const int slot : group) {
            with_pairs[demand][slot] = first_demand + group.front();
        }
    }
    root = static_cast<int>(line.size());
    for (int node = 0; node < root; ++node) {
        if (with_pairs[side(node)][line[node]] == node) priced[side(node)].push_back(node);
    }
}

Network::Network(const State& state, const Storage& storage, const PairSource* source)
    : nodes(state, source),
      basis(nodes.first_group, nodes.root + 1),
      state_(state),
      storage_(storage),
      source_(source) {
    state.each_line<&Side::active>([&](int side, int line) {
        const double load_cost = state.load_penalty[side] * (state.count_pins(side, line) + most_pairs(side, line));
        reach_ = std::max(reach_, std::abs(state.favour(side, line)) + load_cost);
    });
    reach_ += std::max(state.magnitude, source == nullptr ? 0 : source->highest_cost());
    reach_ += state.penalty + std::abs(state.threshold);
    // The source's prices include the levels, and it allows for a rounding in proportion to them.
    const double limit = DoubleLanes(state.exponent).limit;
    take_bound(reach_ == 0 ? limit : std::clamp(limit, 8 * reach_, 0x1p20 * reach_));
    add_lines(nodes.supply);
    add_lines(nodes.demand);
    add_permanent_pairs();
}

void Network::take_bound(double bound) {
    bound_ = std::ldexp(1.0, std::max(std::ilogb(bound), state_.exponent + 4));
    exponent_ = std::max(state_.exponent, std::ilogb(bound_) - DoubleLanes::bits);
    grid_ = DoubleLanes(exponent_);
    rebate_ = on_grid(rebate_of(state_, grid_, on_grid(state_.penalty)));
}

void Network::set_bound(double bound) {
    const double old_level = 4 * bound_;
    take_bound(bound);
    has_rough_rewards_ = state_.has_load_penalty();
    basis.set_costs([&](int owner, int other, double old) {
        const int side = nodes.side(owner);
        if (other != nodes.root) return side == nodes.side(other) ? 0 : pair_cost(owner, other);
        const bool fills_minimum = std::abs(old) > (state_.pair_level(side) + 1) * old_level;
        const int levels = state_.pair_level(side) + (fills_minimum ? minimum_levels : 0);
        const double old_value = (side == nodes.supply ? old : -old) - levels * old_level;
        const bool is_known = state_.load_penalty[side] == 0;  // Otherwise only the old cost tells the arc's seat.
        const double earned = levels * 4 * bound_ + on_grid(is_known ? cap(side, nodes.line[owner]) : old_value);
        return side == nodes.supply ? earned : -earned;
    });
}

double Network::cap(int side, int line) const {
    return on_grid(side == ROW ? state_.threshold : 0) + on_grid(state_.favour(side, line));
}

double Network::reward(int node, int pair) const {
    const int side = nodes.side(node);
    const int line = nodes.line[node];
    const double value = cap(side, line) - on_grid(state_.load_cost(grid_, side, line, pair));
    return state_.reward_level(side, line, pair) * 4 * bound_ + on_grid(value);
}

int Network::most_pairs(int side, int line) const {
    return std::min(state_.room(side, line), state_.side[opposite(side)].size());
}

// Returns how many seats, after those taken, share one arc to the root. Under a load penalty each has its own reward.
// Far above the mean load they share one all the same, so that the arcs stay few. The searches put that right.
int32_t Network::seats_of_arc(int node, int taken) const {
    const int side = nodes.side(node);
    const int line = nodes.line[node];
    const int need = std::min(state_.need(side, line), nodes.seats[node]);
    const int left = (taken < need ? need : nodes.seats[node]) - taken;
    if (state_.load_penalty[side] == 0 || taken >= most_pairs(side, line)) return left;
    const int64_t mean_load = std::min(state_.seats(ROW), state_.seats(COL)) / state_.side[side].size();
    return std::min(left, taken < 4 * mean_load + 8 ? 1 : taken / 4);
}

// At first no pair is chosen. A line hangs on the root by the arc of its highest reward.
void Network::add_lines(int side) {
    const bool is_supply = side == nodes.supply;
    for (int line = 0; line < state_.side[side].slots(); ++line) {
        const int node = nodes.own[side][line];
        if (node == NONE) continue;
        const int32_t first_seats = seats_of_arc(node, 0);
        const double highest = reward(node, 1);
        if (is_supply) basis.attach(node, nodes.root, Basis::unbounded, first_seats, highest);
        if (!is_supply) basis.attach(node, nodes.root, first_seats, 0, -highest);
        const int sign = is_supply ? 1 : -1;
        for (int32_t taken = first_seats; taken < nodes.seats[node]; taken += seats_of_arc(node, taken)) {
            const double earned = reward(node, taken + 1);
            basis.arcs(node).push_back({nodes.root, true, -sign * seats_of_arc(node, taken), sign * earned});
        }

        const int group = nodes.with_pairs[side][line];
        if (group == node) continue;
        const bool is_first = nodes.line[group] == line;
        // No member saves anything by this way to the root, so a unit that takes it is simply not used.
        if (is_first && is_supply) basis.attach(group, nodes.root, Basis::unbounded, 0, highest);
        if (is_first && !is_supply) basis.attach(group, node, Basis::unbounded, 0, 0);
        if (is_supply || !is_first) basis.arcs(node).push_back({group, true, sign * Basis::unbounded, 0});
    }
}

// A sweep would find these at another cost, or not at all: the last answer's pairs, and given ones beside a source.
void Network::add_permanent_pairs() {
    for (int node = 0; node < nodes.first_member; ++node) {
        const int line = nodes.line[node];
        const auto add = [&](int other_line) {
            const int other = nodes.own[nodes.demand][other_line];
            if (other == NONE || (state_.marks(nodes.supply, line, other_line) & PINNED) != 0) return;
            basis.arcs(node).push_back({other, true, capacity(node, other), pair_cost(node, other)});
        };
        const auto is_given = [&](int other) {
            return source_ != nullptr && source_->derived_cost(nodes.supply, line, other) == forbidden<double>;
        };
        state_.each_marked(nodes.supply, line, ANSWERED, [&](int other) {
            if (storage_.get(nodes.supply, line, other) != forbidden<double> && !is_given(other)) add(other);
        });
        if (source_ == nullptr || !source_->has_given_costs()) continue;
        storage_.each_pair(nodes.supply, line, [&](int other, double /*cost*/) {
            if (is_given(other)) add(other);
        });
    }
}

// An arc with a bound of its own would often be full outside the tree. Where a seat bounds it too, it needs none.
int32_t Network::capacity(int supply_node, int demand_node) const {
    const auto takes_one = [&](int node) { return nodes.seats[node] == 1 || nodes.is_group(node); };
    return takes_one(supply_node) || takes_one(demand_node) ? Basis::unbounded : 1;
}

double Network::plain_cost(int supply_node, int demand_node) const {
    const int line = nodes.line[supply_node];
    const int other = nodes.line[demand_node];
    const double held = storage_.get(nodes.supply, line, other);
    return held != forbidden<double> ? held : source_->derived_cost(nodes.supply, line, other);
}

double Network::pair_cost(int supply_node, int demand_node) const {
    const uint8_t marks = state_.marks(nodes.supply, nodes.line[supply_node], nodes.line[demand_node]);
    const bool has_rebate = (marks & ANSWERED) != 0 && !nodes.is_group(supply_node) && !nodes.is_group(demand_node);
    return on_grid(on_grid(plain_cost(supply_node, demand_node)) - (has_rebate ? rebate_ : 0));
}

Start Network::read() const {
    Start start;
    read_pairs(start);
    std::array<std::vector<uint8_t>, 2> has_pair;
    for (const int side : {ROW, COL}) {
        start.duals[side].resize(state_.side[side].slots());
        has_pair[side].resize(state_.side[side].slots());
    }
    for (const Start::Pair& pair : start.chosen) {
        has_pair[ROW][pair.row] = 1;
        has_pair[COL][pair.col] = 1;
    }
    state_.each_line<&Side::active>([&](int side, int line) {
        const int node = nodes.own[side][line];
        const double idle = reward(node, 1);
        const double dual = has_pair[side][line] == 0 ? idle
                            : side == nodes.supply    ? basis.potential(node)
                                                      : -basis.potential(node);
        const int level =
            std::clamp(static_cast<int>(std::lround(dual / (4 * bound_))), lowest_height - side, highest_height - side);
        start.duals[side][line] = {level, dual - level * 4 * bound_ + 0.0};
        start.reach =
            std::max({start.reach, std::abs(start.duals[side][line].value), std::abs(state_.favour(side, line))});
    });
    const bool is_exact =
        !has_rough_rewards_ && exponent_ == state_.exponent && std::max(reach_, start.reach) <= bound_;
    start.stale_side = is_exact ? NONE : nodes.supply;
    return start;
}

// The units of a group's pairs go to any of its members that have a unit flowing through it.
void Network::read_pairs(Start& start) const {
    std::vector<int32_t> first_user(nodes.root, NONE);
    std::vector<int32_t> next_user(nodes.first_group, NONE);
    std::vector<int32_t> units(nodes.first_group);
    basis.each_arc([&](int owner, int other, int32_t forwards, int32_t backwards) {
        const int side = nodes.side(owner);
        if (other == nodes.root || side != nodes.side(other)) return;
        units[owner] = side == nodes.supply ? backwards : forwards;
        if (units[owner] > 0) next_user[owner] = std::exchange(first_user[other], owner);
    });
    const auto take_line = [&](int node) {
        if (!nodes.is_group(node)) return nodes.line[node];
        const int member = first_user[node];
        if (--units[member] == 0) first_user[node] = next_user[member];
        return nodes.line[member];
    };
    basis.each_arc([&](int owner, int other, int32_t /*forwards*/, int32_t flow) {
        if (other == nodes.root || nodes.side(owner) == nodes.side(other) || (flow == 0 && source_ == nullptr)) return;
        const double cost = plain_cost(owner, other);
        if (flow == 0) {
            const auto [row, col] = row_and_col(nodes.supply, nodes.line[owner], nodes.line[other]);
            start.promising.push_back({row, col, cost});
        }
        for (; flow > 0; --flow) {
            const auto [row, col] = row_and_col(nodes.supply, take_line(owner), take_line(other));
            start.chosen.push_back({row, col, cost});
        }
    });
    std::sort(start.chosen.begin(), start.chosen.end());
}

}  // namespace dap
