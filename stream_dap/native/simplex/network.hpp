// A problem as a flow of least cost, in the form that Basis takes.
//
// Each line of the supply side has a unit for each of its seats. A unit flows to the root through a pair and a line of
// the demand side, or else directly, at the cost of the reward that it misses. flow/residual.hpp has the rewards.
//
// Lines that have the same derived pairs form a group. The group's node has those pairs once, and each
// member has a free arc to it. So a crowd at one point costs no more than its lines.
//
// Every cost is cut off at a bound, and a level is worth four times that. All sums are exact, as on DoubleLanes' grid.
#pragma once

#include "basis.hpp"
#include "core/pair_source.hpp"
#include "core/start.hpp"
#include "core/view.hpp"

namespace dap {

// Which node each line has. The nodes come in this order: the supply lines, the demand side's members, the supply
// side's groups, one for each slot of the demand side, and the root. A demand group has that of its first member's
// slot.
struct Nodes {
    Nodes(const State& state, const PairSource* source);

    int supply;
    int demand;
    int first_member;
    int first_group;
    int first_demand;
    int root;
    // Both go by side and slot, and differ only for members. A line that is not active has neither.
    std::array<std::vector<int32_t>, 2> own;
    std::array<std::vector<int32_t>, 2> with_pairs;
    std::vector<int32_t> line;  // By node, it has the slot. A group has that of the member with the highest reward.
    std::vector<int32_t> seats;
    // These have derived or stored pairs to price. They are the groups and the other lines.
    std::array<std::vector<int32_t>, 2> priced;

    int side(int node) const {
        return node < first_member || (first_group <= node && node < first_demand) ? supply : demand;
    }
    bool has_supply_pairs(int node) const { return side(node) == supply && with_pairs[supply][line[node]] == node; }
    bool is_group(int node) const { return own[side(node)][line[node]] != node; }
};

class Network {
public:
    Network(const State& state, const Storage& storage, const PairSource* source);

    const Nodes nodes;
    Basis basis;

    double on_grid(double cost) const { return grid_.of(std::clamp(cost, -bound_, bound_)); }
    const DoubleLanes& grid() const { return grid_; }
    int exponent() const { return exponent_; }
    double bound() const { return bound_; }
    // A lower bound gives a finer grid, down to the kernel's own.
    void set_bound(double bound);
    bool has_overflowed() const { return basis.largest_potential() > 14 * bound_; }
    int32_t capacity(int supply_node, int demand_node) const;

    // It is optimal for the kernel only if no arc is left to improve the basis.
    Start read() const;

private:
    void add_lines(int side);
    void add_permanent_pairs();
    void take_bound(double bound);
    double cap(int side, int line) const;
    double reward(int node, int pair) const;
    int most_pairs(int side, int line) const;
    int32_t seats_of_arc(int node, int taken) const;
    double plain_cost(int supply_node, int demand_node) const;
    double pair_cost(int supply_node, int demand_node) const;
    void read_pairs(Start& start) const;

    const State& state_;
    const Storage& storage_;
    const PairSource* source_;
    double reach_ = 0;  // It bounds the size of every cost and reward.
    double bound_ = 0;
    int exponent_ = 0;
    DoubleLanes grid_{0};
    double rebate_ = 0;
    bool has_rough_rewards_ = false;
};

}  // namespace dap
