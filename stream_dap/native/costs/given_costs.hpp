// The costs of a problem whose weights are given. The kernel holds them, but for those of the pairs that it must
// see at another cost for now, as their tags do not agree or they are cooling down. Those are set aside here.
#pragma once

#include "cost_model.hpp"

namespace dap {

class GivenCosts final : public CostModel {
public:
    using CostModel::CostModel;

    void set_room(const Room& room) override;
    int64_t charge(int64_t per_line) const override;
    PairList given(int side, int line) const override;
    SharedTags tags(int side, int line) const override;
    void each_partner(int side, int line, size_t most_forbidden, const PartnerVisitor& visit) const override;

    void edit(int side, int line, const Edit& edit) override;
    void set_cell(int row, int col, double cost, bool is_float) override;
    void set_line(int side, int line, const Costs& costs);
    void remove_line(int side, int line) override;
    void compact(const SlotMaps& fresh) override;

    // A snapshot stores these beside the kernel.
    std::vector<Pair> costs_aside() const;
    void restore_costs_aside(const std::vector<Pair>& pairs);
    void put_tags(int side, int line, const SharedTags& tags);  // It changes no cost.

    void retag(int side, int line, const SharedTags& tags);

private:
    double given_cost(int row, int col) const {
        return aside_.find(ROW, row, col).value_or(kernel_.storage().get(row, col));
    }
    bool is_plain(int side, int line) const;
    bool tags_agree(int row, int col) const { return dap::tags_agree(tags(ROW, row).get(), tags(COL, col).get()); }
    void check_growth(int64_t pairs, int64_t bytes) const;
    void write_line(int side, int line, const PairList& fresh, double magnitude, bool floats);
    double kernel_cost(int row, int col, double cost, bool is_held) const;
    void write_pair(int row, int col, bool is_held);

    double cost_if_allowed(int row, int col, Ignoring ignoring) const override;
    void write_held_cost(int row, int col) override { write_pair(row, col, true); }
    void renew_pair(int row, int col) override { write_pair(row, col, kernel_.is_pinned(row, col)); }

    PairTable aside_{undo_};
    Room room_;
    std::array<std::vector<SharedTags>, 2> tags_;  // They go by slot, and end with the last line that has had any.
    int64_t tag_bytes_ = 0;
    int needy_cols_ = 0;
};

}  // namespace dap
