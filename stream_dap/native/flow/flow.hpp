// The algorithm of a problem with capacities. residual.hpp has the rules that it keeps.
#pragma once

#include "core/algorithm.hpp"

namespace dap {

class Flow final : public Algorithm {
public:
    using Algorithm::Algorithm;

    void take_over_matching();
    void set_capacity(int side, int line, Capacity capacity);

    void after_cell_change(int row, int col, double old, double cost) override;
    void before_line_change(int side, int line, const Costs& costs) override;
    void after_matrix_change() override;
    void open_line(int side, int line) override { set_capacity(side, line, state_.usual_capacity[side]); }
    void close_line(int side, int line) override;
    void pin(int row, int col) override;
    void unpin(int row, int col) override;
    void set_waiting(int side, int line, bool waits) override;

    void drop_chosen_pairs() override;
    Progress search(Effort& effort) override;
    double crawl_limit() const override { return 1; }  // The budget says when its searches crawl.
    bool run_auction(Effort& effort, const std::function<void(int)>& suggest_scale) override;
    void adopt(const Start& start) override;

    void keep_last_answer();  // `answer` starts with this.
    std::vector<Move> answer(const Effort& effort) override;
    void play(const std::vector<Move>& moves, int32_t Move::* old, int32_t Move::* fresh) override;
    std::vector<Move> overrule(const std::vector<Move>& own, const std::vector<Move>& wanted) override;
    Table answered_pairs() const override;
    AnyPrices prices(bool are_whole, const PreviousAnswer& previous, PairSource* source) override;
    void audit() override;

private:
    void add_marks(int row, int col, uint8_t marks);
    void remove_marks(int side, int line, MarkedPair pair, uint8_t marks);
    void drop_chosen_pairs(int side, int line);
    void put_capacity(int side, int line, Capacity capacity);
    void check_flow_pair(int row, int col, double cost);
    void reprice_pair(int side, int line, MarkedPair pair, double cost);
};

}  // namespace dap
