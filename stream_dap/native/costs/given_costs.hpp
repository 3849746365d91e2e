// The costs of a problem whose weights are given. The kernel holds them, but for those of the few pairs that it must
// see at another cost for now. Those are set aside here.
#pragma once

#include "cost_model.hpp"

namespace dap {

class GivenCosts final : public CostModel {
public:
    using CostModel::CostModel;

    void set_room(const Room& room) override;
    int64_t charge(int64_t per_line) const override;
    PairList given(int side, int line) const override;
    void each_partner(int side, int line, size_t most_forbidden, const PartnerVisitor& visit) const override;

    void edit(int side, int line, const Edit& edit) override;
    void set_cell(int row, int col, double cost, bool is_float) override;
    void set_line(int side, int line, const Costs& costs);
    void remove_line(int side, int line) override;
    void compact(const SlotMaps& fresh) override;

    // A snapshot stores these beside the kernel.
    std::vector<Pair> costs_aside() const;
    void restore_costs_aside(const std::vector<Pair>& pairs);

private:
    double given_cost(int row, int col) const {
        return aside_.find(ROW, row, col).value_or(kernel_.storage().get(row, col));
    }
    bool is_plain(int side, int line) const { return aside_.degree(side, line) + cooling_.degree(side, line) == 0; }
    double kernel_cost(int row, int col, double cost, bool is_held) const;
    void write_pair(int row, int col, bool is_held);

    double cost_if_allowed(int row, int col, Ignoring /*ignoring*/) const override { return given_cost(row, col); }
    void write_held_cost(int row, int col) override { write_pair(row, col, true); }
    void renew_pair(int row, int col) override { write_pair(row, col, kernel_.is_pinned(row, col)); }

    PairTable aside_{undo_};
};

}  // namespace dap
