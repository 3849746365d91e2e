// An answer as it was given. It never changes, and it outlives the kernel.
//
// So that a small step copies nothing, an answer holds only its differences from the one before.
// When such a chain has grown as long as the problem, a whole table starts a new one.
#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "basics.hpp"

namespace dap {

// A row that an answer looked at, with its column before and after. With capacities, a row has a move for each pair
// that came, went or has another weight.
struct Move {
    int32_t row;
    int32_t from;
    int32_t to;
    double weight;  // of the new pair

    int col() const { return to == NONE ? from : to; }  // With capacities, a move has only one.
};

struct Pair {
    int32_t row;
    int32_t col;
    double weight;

    bool operator<(const Pair& other) const { return row != other.row ? row < other.row : col < other.col; }
};

// An answer in full, by slot.
struct Table {
    bool capacitated = false;
    std::vector<int32_t> col;  // by row, without capacities
    std::vector<double> weight;
    std::vector<Pair> listed;  // ascending, with them
    std::vector<uint8_t> live[2];

    std::vector<Pair> pairs() const;  // ascending

    int slots(int s) const { return int(live[s].size()); }
    std::vector<int32_t> positions(int s) const;  // by slot; NONE for the dead
    void resize(const int (&slots)[2]);           // new lines are live and unassigned
};

struct Answer {
    using Ptr = std::shared_ptr<const Answer>;

    Answer() = default;
    Answer(const Answer&) = delete;
    ~Answer();

    Table table() const;

    // The moves between them, ascending. The slots of both answers must mean the same lines.
    std::vector<Move> moves_since(const Answer& before) const;

    // Rows that those two have read, in all answers. For the tests that count work.
    static inline std::atomic<uint64_t> work{0};

    bool floats = false;
    bool capacitated = false;
    int pairs = 0;
    __int128 integer_weight = 0;
    double float_weight = 0;
    int slots[2] = {};
    std::vector<Move> moves;           // since the answer before
    std::vector<int32_t> departed[2];  // likewise

    // Either of these.
    mutable Ptr parent;
    std::unique_ptr<Table> whole;
    int64_t chain = 0;  // the size of the differences since a whole table, counted in moves
};

}  // namespace dap
