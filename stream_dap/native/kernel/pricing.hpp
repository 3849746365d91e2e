// Pairs on demand, by column generation (Lee and Orlin, 1994; U and others, 2010).
//
// The kernel holds a few pairs of each line, and a PairSource knows the rest. Between solves the rules of state.hpp
// hold for all allowed pairs, held or not. A solve searches the held pairs alone, so it can break those rules only at
// a line whose dual has risen or whose height has changed. Such a line is a suspect. Pricing asks the source for each
// suspect's most violated pair, and the solve goes on until there is none. The duals then prove the answer optimal
// over all allowed pairs.
//
// The source must hold for the kernel the pairs that it cannot derive, and the last answer's, which have a rebate.
#pragma once

#include <array>

#include "budget.hpp"
#include "core/state.hpp"
#include "core/pair_source.hpp"
#include "core/start.hpp"

namespace dap {

class Kernel;

class Pricing {
public:
    Pricing(Kernel& kernel, PairSource& source);
    Pricing(const Pricing&) = delete;
    Pricing& operator=(const Pricing&) = delete;
    ~Pricing();

    // Gives the lines that a solve will start from their most promising pairs, unless the budget is too small.
    bool start(Budget& budget);
    // Returns OPTIMAL if the duals are feasible for every allowed pair, and VIOLATED if it has left lines stale.
    Progress add_violated_pairs(Budget& budget);
    // Drops the loosest pairs of each line that has gained too many, so that none is held for long without need.
    void trim();

    // Call these before the algorithm adopts a start that was found from this source, and after.
    void hold(const Start& start);
    void take_over(const Start& start);

    void hold(int side, int line, const Offer& offer);  // Call `trim` before the solve ends.
    PairSource& source() { return source_; }
    void hold_if_derived(int row, int col);
    PairSource& quoted_source();
    // Returns whether any pair is violated, apart from those of lines that are stale or that `is_exempt` names.
    bool finds_violation(const std::function<bool(int, int)>& is_exempt);

private:
    using Lines = std::array<std::vector<int32_t>, 2>;  // It holds slots, by side.

    struct Violation {
        int line;
        Offer offer;
    };

    void update_quotes(bool finds_suspects);
    template <class View>
    Quote quote_of(const View& view, int side, int line) const;
    template <class View>
    void update_quote(const View& view, int side, int line, bool finds_suspects);
    void tidy(Lines& lines) const;
    bool pay_for_best_pairs(Budget& budget, int side, const std::vector<int32_t>& lines) const;
    std::vector<Violation> violations(int side, const std::vector<int32_t>& lines,
                                      const std::function<bool(int, int)>& is_exempt);
    void find_violated_pair(int side, int line, double limit, const std::function<bool(const Offer&)>& is_violated);
    void add_best_pairs(int side, const std::vector<int32_t>& lines, bool needs_ends);
    void find_best_pairs(int side, int line, bool needs_end);
    void trim(int side, int line);

    Kernel& kernel_;
    State& state_;
    PairSource& source_;
    WrittenLines written_;
    std::array<std::vector<Quote>, 2> quotes_;  // The source has these too.
    std::array<std::vector<int32_t>, 2> uses_;  // They count the pairs that each line has been found for in this round.
    std::vector<Offer> offers_;

    // These last for one solve.
    Lines suspects_;
    Lines grown_;
    int exponent_ = 0;
    int round_ = 0;
};

}  // namespace dap
