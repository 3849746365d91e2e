// What the kernel asks of a matching or of a flow.
//
// An algorithm keeps nothing of its own. So a rollback that restores the state also turns a flow back into a matching.
#pragma once

#include "prices.hpp"
#include "progress.hpp"
#include "start.hpp"
#include "totals.hpp"

namespace dap {

// Every bid on a matrix reads a whole line. Once those no longer stay in the cache, the simplex is quicker.
inline bool suits_auction(const Storage& storage) {
    return !storage.layout().dense || storage.pairs() <= tuning.dense_auction_cells;
}

class Algorithm {
public:
    Algorithm(State& state, Storage& storage, Totals& totals) : state_(state), storage_(storage), totals_(totals) {}
    virtual ~Algorithm() = default;

    // These keep the totals right, and mark the lines whose rules a change breaks. The kernel writes the costs.
    virtual void after_cell_change(int row, int col, double old, double cost) = 0;
    virtual void before_line_change(int side, int line, const Costs& costs) = 0;
    virtual void after_matrix_change() = 0;
    virtual void open_line(int /*side*/, int /*line*/) {}
    virtual void close_line(int side, int line) = 0;
    virtual void pin(int row, int col) = 0;
    virtual void unpin(int row, int col) = 0;
    virtual void set_waiting(int side, int line, bool waits) = 0;

    virtual void drop_chosen_pairs() = 0;
    virtual void choose_warm_start(Effort& /*effort*/) {}
    // Restores the rules. After any other outcome than OPTIMAL it can be called again.
    virtual Progress search(Effort& effort) = 0;
    // Returns what a fresh start by another method costs, in scans for each line.
    virtual double crawl_limit() const = 0;
    // Finds rough duals and pairs for the search to start from, and leaves the shorter side stale. Before that it calls
    // `suggest_scale` with the exponent that its pairs would need, which may restart the kernel on another scale.
    // Returns false if no auction suits the problem.
    virtual bool run_auction(Effort& effort, const std::function<void(int)>& suggest_scale) = 0;
    // Takes these duals and pairs for its own. The lanes must hold them.
    virtual void adopt(const Start& start) = 0;
    // Moves the duals towards zero without changing a slack. Returns whether any has moved.
    virtual bool recentre() { return false; }

    // Goes back to the last answer wherever that is as good, and takes the result for the answer. It returns a move for
    // each pair that came, went or has another cost, and for each row that has left. Their weights are not yet set.
    virtual std::vector<Move> answer(const Effort& effort) = 0;
    // Plays moves forwards or backwards. The next solve reviews their rows.
    virtual void play(const std::vector<Move>& moves, int32_t Move::* old, int32_t Move::* fresh) = 0;
    // Returns the moves to play so that the answer has made the `wanted` changes instead of its `own`.
    virtual std::vector<Move> overrule(const std::vector<Move>& own, const std::vector<Move>& wanted) = 0;
    // The move has taken the incumbent bonus from one pair, or given it to another.
    virtual void after_bonus_change(const Move& /*move*/) {}
    virtual Table answered_pairs() const = 0;

    // The source has the pairs that the storage does not hold, or is null.
    virtual AnyPrices prices(bool are_whole, const PreviousAnswer& previous, PairSource* source) = 0;
    // Refuses stored state that breaks any rule, so that wrong duals can never pass for a proof.
    virtual void audit() = 0;

protected:
    // Marks the end with less room stale, unless the duals still prove the answer with the pair at this cost.
    template <class KeepsRules>
    void check_pair(int row, int col, double cost, KeepsRules keeps_rules) {
        if (!state_.side[ROW].active(row) || !state_.side[COL].active(col)) return;
        if (state_.side[ROW].priced(row) && state_.side[COL].priced(col)) {
            if (keeps_rules() && !state_.is_missed_gain(row, col, cost)) return;
            const bool is_row_smaller = state_.room(ROW, row) <= state_.room(COL, col);
            state_.mark(is_row_smaller ? ROW : COL, is_row_smaller ? row : col, STALE);
        }
        state_.answered = false;
    }

    State& state_;
    Storage& storage_;
    Totals& totals_;
};

}  // namespace dap
