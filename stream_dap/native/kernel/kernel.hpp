// The incremental solver: changes, savepoints and `solve`. No Python in here.
// What differs between a matching and a flow is behind Algorithm.
// Callers give the slots of live lines, and costs that are within the limits.
#pragma once

#include <functional>

#include "core/long_pass.hpp"
#include "flow/flow.hpp"
#include "matching/matching.hpp"
#include "pricing.hpp"

namespace dap {

class Scale;

// What is known of a whole matrix before it is read.
struct Survey {
    int64_t pairs = 0;
    double magnitude = 0;
    bool floats = false;

    void add(const Costs& costs) {
        pairs += costs.allowed;
        magnitude = std::max(magnitude, costs.magnitude);
        floats |= costs.floats;
    }
};

// A change is refused if it adds pairs and ends up past this.
struct Room {
    int64_t pairs = max_pairs;
    int64_t charge = INT64_MAX;  // the pairs, and so much for each line
    int64_t per_line = 0;
};

// A row's place in an answer, by position. With capacities it is a pair that has come or gone.
struct Placing {
    int32_t row;
    int32_t col;  // or NONE
};

// A pair that another answer adds to the best one, or drops from it.
struct Flip {
    int row;
    int col;
    double cost;
    bool is_added;
};

class Kernel {
public:
    // Every pair starts forbidden.
    Kernel(int64_t rows, int64_t cols, const Objective& objective, bool floats);
    Kernel(const Kernel&) = delete;

    const State& state() const { return state_; }
    const Storage& storage() const { return storage_; }
    int size(int s) const { return state_.side[s].size(); }
    bool is_pinned(int i, int j) const { return state_.marks(ROW, i, j) & PINNED; }
    std::vector<int> pins(int s, int i) const { return state_.pins(s, i); }
    bool has_room_for_pin(int s, int i) const;
    void check_room_for_pin(int s, int i) const;
    int answered_pairs(int s, int i) const;
    int unpinned_pairs() const { return totals_.pairs() - totals_.pins(); }  // It holds straight after an answer.
    size_t bytes() const;
    int64_t steps_for_all() const { return storage_.pairs() + int64_t{16} * state_.lines(); }  // of one pass
    uint64_t work() const { return state_.work; }    // cells and lines read, written or copied
    uint64_t scans() const { return scans_; }        // lines repriced or scanned
    uint64_t restarts() const { return restarts_; }  // solves from scratch
    uint64_t fallbacks() const { return fallbacks_; }  // solves by the simplex

    Room room;

    void check_pin(int s, int i, const Costs& costs) const;  // that these costs would leave it allowed
    void admit(double magnitude, bool floats);               // makes ready for costs that may be written later
    void set_cell(int i, int j, double cost, bool is_float);
    void set_line(int s, int i, const Costs& costs);
    // As `set_line` on each in turn, but faster for many. None may be refused or bring the first float.
    // About `pairs` will then be allowed.
    void set_lines(int s, const std::vector<int32_t>& lines, int64_t pairs, const std::function<Costs(int)>& costs_of);
    // Replaces every cost. `row_costs` gets each live row in order, and must not fail.
    void set_all(const Survey& survey, const std::function<Costs(int)>& row_costs);
    // The same in one pass, for a new kernel that is thrown away if `row_costs` fails. `expected` is a guess.
    void fill(const Survey& expected, const std::function<Costs(int)>& row_costs);
    void add_line(int s, const Costs& costs);
    void add_vertex();
    void remove_line(int s, int i);
    void set_priority(int s, int i, double priority);  // under either objective, more is better
    void pin(int i, int j);
    void pin_past_capacity(int i, int j);  // The pair must be allowed, and not yet pinned.
    void unpin(int i, int j);
    void set_capacity(int s, int i, Capacity capacity);
    void set_usual_capacity(int s, Capacity capacity);  // for every line of the side, and for later ones
    void set_waiting(int s, int i, bool waits);                   // A line that waits gets no pair but a pin.
    void set_objective(const Objective& objective, bool floats);  // It must not change `maximize`.
    void set_balance(double row_penalty, double col_penalty, bool rotates);

    // With a source, the kernel holds only some of the allowed pairs. `compact` ends that, as it changes the slots.
    void use_source(PairSource* source);
    // Refuses duals that a pair of the source violates, unless `is_exempt` names one of its lines.
    void audit_source(const std::function<bool(int, int)>& is_exempt);

    // A new line always takes a new slot. When many are dead, `compact` gives each line its position as its slot.
    bool wasteful() const;
    void compact();

    bool solved() const { return state_.answered && !state_.rebates_due; }
    const Answer::Ptr& solve();
    void repair();  // does a solve's work, but gives no answer, so the previous one stands

    // Straight after a solve: how its answer differs from the one before.
    std::vector<Placing> placings() const;
    // Straight after a solve: takes its answer back, and gives the one before with these changes instead.
    const Answer::Ptr& overrule(const std::vector<Placing>& placings);
    // Before the first solve: takes these for the previous answer, whatever has become of their pairs.
    void remember(const std::vector<Placing>& placings);

    // A dump leaves out what `prices` needs of the answer before the last. These carry it over to a loaded kernel.
    std::vector<Move> unsettled_moves() const;
    void resume(std::vector<Move> moves);

    // They certify the last answer, if `answered`. Solving again would count that answer as the previous one.
    template <class Number>
    Prices<Number> prices() {
        return std::get<Prices<Number>>(read_prices(std::is_same_v<Number, __int128>));
    }
    bool whole_prices() const { return !state_.floats && !state_.exponent && state_.priority_size < 0x1p70; }

    // These five need `answered`, and leave all as it is.
    const Answer::Ptr& last_answer();
    Answer::Ptr answer_after(const std::vector<Flip>& flips);  // They must be ascending.
    // Returns the coarsest grid on which that answer can be told from worse ones.
    int exponent_after(const std::vector<Flip>& flips) const;
    // Calls `look` while the answer is one that has been found anew on this grid.
    void with_finer_answer(int exponent, const std::function<void()>& look);
    // Calls `look` while the duals and the source's quotes prove the last answer. The source may be null.
    void with_proof(const std::function<void(PairSource*)>& look);

    // Savepoints nest. A rollback restores every bit, ties included.
    // A trial is one that is sure to be rolled back.
    void begin(bool trial = false);
    void commit();
    void rollback();

private:
    friend struct Codec;
    friend class Pricing;

    using Line = std::pair<int, int>;  // a side and a slot

    struct OldCosts {
        int side;
        int line;
        int other;  // for one cell; NONE for the whole line
        double cost;
        LineCopy whole;
    };
    struct Savepoint {
        bool trial;
        Objective objective;
        Gauges gauges;
        Layout layout;
        Totals totals;
        Answer::Ptr answer;
        bool is_fresh;
        int slots[2];
        LineLog lines;
        std::vector<OldCosts> costs;
    };

    Algorithm& algorithm() { return state_.capacitated() ? static_cast<Algorithm&>(flow_) : matching_; }

    // changes.cpp
    void check_room(int64_t growth, int more_lines = 0) const;
    void check_pairs(int64_t pairs, int more_lines) const;
    void prepare_storage(const Survey& survey);
    void check_lines(int s) const;
    bool outgrows_narrow_cells(double magnitude, bool floats) const;
    void turn_to_floats();
    void admit_fractions();
    void lay_out(Layout layout);
    void refit_storage(int64_t pairs, bool wide);
    void refit_storage() { refit_storage(storage_.pairs(), storage_.layout().wide); }
    void admit_capacities();
    bool hold_pair(int i, int j, double cost);
    void write_cell(int i, int j, double old, double cost);
    void write_line(int s, int i, int old_degree, const Costs& costs);
    void append_line(int s, const Costs& costs);
    void invalidate(int s, int i);

    // savepoints.cpp
    void save_line(int s, int i, int degree);
    void watch_lines();

    // solve.cpp
    void give_answer(std::vector<Move> moves);
    std::vector<Move> settle(bool keeps_grid);  // It may always take a finer grid.
    void start_afresh();
    bool narrow_lanes();
    void retry_fast_lanes();
    void restart(int exponent);
    void restart_cold();
    void optimise_on_demand(Effort& effort, Budget& budget, bool may_coarsen);
    void optimise(Effort& effort, Budget& budget, bool may_coarsen);
    void fall_back(Budget& budget, bool may_coarsen);
    void widen_lanes();
    int most_pairs() const;
    void note_unpriced(std::vector<Line>& lines) const;
    void add_missed_gains(const std::vector<Line>& lines, Scale& scale);
    int exponent_for_zeros() const;
    bool grid_suffices(std::vector<Line> changed, const std::vector<Move>& moves);

    // rotation.cpp
    void rotate_ties();
    void note_turns(const std::vector<Move>& moves);

    // answering.cpp
    void count_totals();
    Totals totals_after(const std::vector<Flip>& flips) const;
    void return_to_previous_answer();
    void count_moves(std::vector<Move>& moves);
    void take_back(const std::vector<Move>& moves);
    void charge_rebates(const std::vector<Move>& moves);
    void publish(std::vector<Move> moves);
    std::shared_ptr<Answer> new_answer(const Totals& totals) const;
    void start_chain(std::vector<Move> moves = {});
    std::unique_ptr<Table> whole_table();
    Move move_to(Placing placing) const;
    AnyPrices read_prices(bool are_whole);

    State state_;
    Storage storage_;
    Totals totals_;  // of the last answer's pairs, at their present costs
    Matching matching_{state_, storage_, totals_};
    Flow flow_{state_, storage_, totals_};
    Answer::Ptr answer_;  // the last, unless the slots have changed since
    bool fresh_ = false;  // the latest solve made a new answer
    std::vector<Savepoint> savepoints_;
    SlotSet saved_lines_[2];  // since a savepoint last began or ended; none is saved twice, which bounds the log
    std::unique_ptr<Pricing> pricing_;  // only with a source
    mutable int priority_exponent_ = finest_exponent;  // No priority needs a finer grid. It is only a cache.
    uint64_t scans_ = 0;
    uint64_t restarts_ = 0;
    uint64_t fallbacks_ = 0;
};

}  // namespace dap
