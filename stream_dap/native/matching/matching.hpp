// The algorithm of a problem in which each line takes one pair. core/state.hpp has the rules that it keeps.
#pragma once

#include "core/algorithm.hpp"

namespace dap {

class Matching final : public Algorithm {
public:
    using Algorithm::Algorithm;

    void after_cell_change(int row, int col, double old, double cost) override;
    void before_line_change(int side, int line, const Costs& costs) override;
    void after_matrix_change() override;
    void close_line(int side, int line) override;
    void pin(int row, int col) override;
    void unpin(int row, int col) override;
    void set_waiting(int side, int line, bool waits) override;

    void drop_chosen_pairs() override;
    void choose_warm_start(Effort& effort) override;
    Progress search(Effort& effort) override;
    double crawl_limit() const override;
    bool run_auction(Effort& effort, const std::function<void(int)>& suggest_scale) override;
    void adopt(const Start& start) override;
    bool recentre() override;

    std::vector<Move> answer(const Effort& effort) override;
    void play(const std::vector<Move>& moves, int32_t Move::* old, int32_t Move::* fresh) override;
    std::vector<Move> overrule(const std::vector<Move>& own, const std::vector<Move>& wanted) override;
    void after_bonus_change(const Move& move) override;
    Table answered_pairs() const override;
    AnyPrices prices(bool are_whole, const PreviousAnswer& previous, PairSource* source) override;
    void audit() override;

private:
    int pinned_to(int side, int line) const;
    void fix_or_free(int side, int line, bool is_pinned, bool waits);
    void review_mate_of(int col);
};

}  // namespace dap
