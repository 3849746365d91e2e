#include "answer.hpp"

#include <algorithm>

namespace dap {
namespace {

std::vector<Move> compare(const Table& before, const Table& after) {
    std::vector<Move> moves;
    const auto col = [](const Table& table, int row) { return row < table.slots(ROW) ? table.col[row] : NONE; };
    for (int row = 0; row < std::max(before.slots(ROW), after.slots(ROW)); ++row) {
        if (col(before, row) != col(after, row)) moves.push_back({row, col(before, row), col(after, row), 0});
    }
    return moves;
}

// Makes one move of each row's moves, which come newest first.
std::vector<Move> net(std::vector<Move> moves) {
    std::stable_sort(moves.begin(), moves.end(), [](const Move& a, const Move& b) { return a.row < b.row; });
    std::vector<Move> netted;
    for (const Move& move : moves) {
        if (netted.empty() || netted.back().row != move.row) netted.push_back(move);
        netted.back().from = move.from;
    }
    const auto still = [](const Move& move) { return move.from == move.to; };
    netted.erase(std::remove_if(netted.begin(), netted.end(), still), netted.end());
    return netted;
}

}  // namespace

std::vector<int32_t> Table::positions(int s) const {
    std::vector<int32_t> positions(slots(s));
    int next = 0;
    for (int i = 0; i < slots(s); ++i) {
        positions[i] = live[s][i] ? next++ : NONE;
    }
    return positions;
}

void Table::resize(const int (&slots)[2]) {
    col.resize(slots[ROW], NONE);
    weight.resize(slots[ROW]);
    for (int s : {ROW, COL}) {
        live[s].resize(slots[s], true);
    }
}

// One at a time, as a long chain of destructors would overflow the stack.
Answer::~Answer() {
    Ptr next = std::move(parent);
    while (next && next.use_count() == 1) {
        Ptr beyond = std::move(next->parent);
        next = std::move(beyond);
    }
}

Table Answer::table() const {
    std::vector<const Answer*> later;
    const Answer* first = this;
    for (; !first->whole; first = first->parent.get()) {
        later.push_back(first);
    }
    work += slots[ROW];
    Table table = *first->whole;
    table.resize(slots);
    for (auto answer = later.rbegin(); answer != later.rend(); ++answer) {
        for (const Move& move : (*answer)->moves) {
            table.col[move.row] = move.to;
            table.weight[move.row] = move.weight;
        }
        for (int s : {ROW, COL}) {
            for (int i : (*answer)->departed[s]) {
                table.live[s][i] = false;
            }
        }
    }
    return table;
}

std::vector<Move> Answer::moves_since(const Answer& before) const {
    std::vector<Move> between;
    for (const Answer* answer = this; answer != &before; answer = answer->parent.get()) {
        if (answer->whole) return compare(before.table(), table());
        between.insert(between.end(), answer->moves.begin(), answer->moves.end());
        work += 1 + answer->moves.size();
    }
    return net(std::move(between));
}

}  // namespace dap
