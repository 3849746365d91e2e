// The incremental solver: changes, savepoints and `solve`. No Python in here.
// Callers give positions that are in range, and costs that are within the limits.
#pragma once

#include <memory>
#include <set>
#include <stdexcept>
#include <string>

#include "answer.hpp"

namespace dap {

// A change that the problem does not allow. It is thrown before anything has changed.
struct Refusal : std::runtime_error {
    const char* code;
    int position;  // in the line, or NONE
    Refusal(const char* code, const std::string& why, int position = NONE)
        : std::runtime_error(why), code(code), position(position) {}
};

// The costs of one line by position, in one of the two cell types. With neither, all are forbidden.
struct Costs {
    const int32_t* narrow = nullptr;
    const double* wide = nullptr;
    double magnitude = 0;
    bool floats = false;

    double operator[](int at) const {
        return narrow ? cell_cast<double>(narrow[at]) : wide ? wide[at] : forbidden<double>;
    }
};

struct Counters {
    uint64_t work = 0;      // cells read, written or copied
    uint64_t restarts = 0;  // solves from scratch
};

class Kernel {
public:
    // Every pair starts forbidden. `settings` is a fresh State with the objective filled in.
    Kernel(int64_t rows, int64_t cols, const State& settings);

    const State& state() const { return state_; }
    const Matrix& matrix() const { return matrix_; }
    const Counters& counters() const { return counters_; }
    int size(int s) const { return state_.side[s].size(); }
    int pinned_to(int s, int at) const;  // a position, or NONE
    size_t bytes() const;

    void set_cell(int row, int col, double cost, bool is_float);
    void set_line(int s, int at, const Costs& costs);
    void add_line(int s, const Costs& costs);
    void add_vertex();
    void remove_line(int s, int at);
    void pin(int row, int col);
    void unpin(int row);

    bool solved() const { return solution_ && !rebates_due_; }
    bool answered() const { return bool(solution_); }
    const std::shared_ptr<const Solution>& solve();
    void repair();  // does a solve's work, but gives no answer, so the previous one stands
    // They certify the last answer, if `answered`. Solving again would count that answer as the previous one.
    template <class Number>
    std::array<std::vector<Number>, 2> prices() {
        const auto& previous = rebates_due_ ? previous_ : state_.side[ROW].answer;
        return with_view(state_, matrix_, [&](const auto& view) { return read_prices<Number>(view, previous); });
    }

    // Savepoints nest. A rollback restores every bit, ties included.
    void begin();
    void commit();
    void rollback();

private:
    friend struct Codec;

    struct Overwrite {
        int side, line, first;  // the cells of this line from `first` on
        std::vector<double> costs;
    };
    struct Savepoint {
        State state;
        bool wide, rebates_due;
        std::shared_ptr<const Solution> solution;
        std::vector<int32_t> previous;
        std::vector<Overwrite> overwrites;
        std::set<std::pair<int, int>> saved_lines;  // each only once, which bounds the log
    };

    static void check_size(int64_t rows, int64_t cols);
    void admit(double magnitude, bool floats);
    void turn_to_floats();
    void write_line(int s, int i, const Costs& costs);
    void release_pin(int s, int i);
    void repack_if_sparse();
    void restart(int exponent);
    void optimise(bool may_coarsen);
    bool grid_suffices(const Solution& solution);

    State state_;
    Matrix matrix_;
    std::shared_ptr<const Solution> solution_;  // null once a change may have moved it
    std::vector<int32_t> previous_;             // under a switch penalty, the answer before the last
    bool rebates_due_ = false;                  // the last solve moved pairs, which now count better
    std::vector<Savepoint> savepoints_;
    Counters counters_;
};

}  // namespace dap
