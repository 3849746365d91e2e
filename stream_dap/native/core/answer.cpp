#include "answer.hpp"

#include <algorithm>
#include <utility>

namespace dap {
namespace {

const auto row_of = [](const Move& move) { return move.row; };
const auto pair_of = [](const Move& move) { return Pair{move.row, move.col(), move.weight}; };

// Makes one move of all those that have the same key. They come newest first.
template <class KeyOf>
std::vector<Move> net(std::vector<Move> moves, KeyOf key_of) {
    const auto is_before = [&](const Move& a, const Move& b) { return key_of(a) < key_of(b); };
    std::stable_sort(moves.begin(), moves.end(), is_before);
    std::vector<Move> netted;
    for (size_t k = 0; k < moves.size(); ++k) {
        if (k == 0 || is_before(moves[k - 1], moves[k])) netted.push_back(moves[k]);
        netted.back().from = moves[k].from;
    }
    return netted;
}

std::vector<Move> without_still(std::vector<Move> moves) {
    const auto still = [](const Move& move) { return move.from == move.to; };
    moves.erase(std::remove_if(moves.begin(), moves.end(), still), moves.end());
    return moves;
}

// Appends a move that adds each of these pairs.
std::vector<Move> after_adding(const std::vector<Pair>& pairs, std::vector<Move> moves) {
    for (const Pair& pair : pairs) {
        moves.push_back({pair.row, NONE, pair.col, pair.weight});
    }
    return moves;
}

std::vector<Move> compare(const Table& before, const Table& after) {
    if (before.capacitated || after.capacitated) {
        std::vector<Move> moves = after_adding(after.pairs(), {});
        for (const Pair& pair : before.pairs()) {
            moves.push_back({pair.row, pair.col, NONE, 0});
        }
        return without_still(net(std::move(moves), pair_of));
    }
    std::vector<Move> moves;
    const auto col = [](const Table& table, int row) { return row < table.slots(ROW) ? table.col[row] : NONE; };
    for (int row = 0; row < std::max(before.slots(ROW), after.slots(ROW)); ++row) {
        if (col(before, row) != col(after, row)) moves.push_back({row, col(before, row), col(after, row), 0});
    }
    return moves;
}

}  // namespace

std::vector<Pair> Table::pairs() const {
    std::vector<Pair> found = listed;
    for (int i = 0; i < int(col.size()); ++i) {
        if (col[i] != NONE) found.push_back({i, col[i], weight[i]});
    }
    return found;
}

std::vector<int32_t> Table::positions(int s) const {
    std::vector<int32_t> positions(slots(s));
    int next = 0;
    for (int i = 0; i < slots(s); ++i) {
        positions[i] = live[s][i] ? next++ : NONE;
    }
    return positions;
}

void Table::resize(const int (&slots)[2]) {
    col.resize(capacitated ? 0 : slots[ROW], NONE);
    weight.resize(col.size());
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
            if (capacitated) break;
            table.col[move.row] = move.to;
            table.weight[move.row] = move.weight;
        }
        for (int s : {ROW, COL}) {
            for (int i : (*answer)->departed[s]) {
                table.live[s][i] = false;
            }
        }
    }
    if (!capacitated || later.empty()) return table;
    std::vector<Move> moves;
    for (const Answer* answer : later) {
        moves.insert(moves.end(), answer->moves.begin(), answer->moves.end());
    }
    for (const Move& move : net(after_adding(std::exchange(table.listed, {}), std::move(moves)), pair_of)) {
        if (move.to != NONE) table.listed.push_back(pair_of(move));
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
    return without_still(capacitated ? net(std::move(between), pair_of) : net(std::move(between), row_of));
}

}  // namespace dap
