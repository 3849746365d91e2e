// All that the solver knows besides the costs.
//
// These rules hold on both sides, for lines that are live, not fixed and not stale:
//
//  1. Each allowed pair has a covered end. The covered lines are a minimum vertex cover, which
//     proves that no matching has more pairs. A cover stands for an infinite reward for being
//     matched, kept as a flag so that it costs no precision.
//  2. A pair with exactly one covered end has dual[row] + dual[col] <= cost.
//  3. A matched pair has exactly one covered end and is tight.
//  4. An uncovered line has dual <= 0. It may stay unmatched only at that cap.
//
// With a threshold the rows are covered, the columns are not, and rows have a cap too: the threshold.
// A line's priority raises its cap. That is the same as taking it off each of its costs, but rounds none of them.
// Without a threshold the number of pairs is fixed, so only the differences between a side's priorities matter.
// A change breaks these rules only on lines that it marks stale or pending.
//
// With capacities, lines have no mate, answer or cover, and the rules of flow/residual.hpp hold instead.
//
// Every write to a line goes through State, which first notes the line for the open savepoint.
#pragma once

#include <array>
#include <memory>

#include "capacities.hpp"
#include "lanes.hpp"
#include "slots.hpp"

namespace dap {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "snapshots are little-endian");

enum Flag : uint8_t {
    LIVE = 1,
    FIXED = 2,  // No search may enter it: it is pinned to its mate, or it waits and has none.
    COVERED = 4,
    STALE = 8,     // its costs changed, so its dual and cover mean nothing
    PENDING = 16,  // it is unmatched, and may be below its cap
    REVIEW = 32,   // the next answer must look at it: it has left, or is a row whose pair may have changed
    WAITING = 64,  // It may have no pair but a pin.
};

// The flags that decide whether a search can enter a line, and their values for one that it can.
constexpr uint8_t STANDING = LIVE | FIXED | COVERED | STALE;
constexpr uint8_t standing(bool covered) { return covered ? LIVE | COVERED : LIVE; }

struct Side {
    std::vector<int32_t> mate;    // the matching that the duals prove
    std::vector<int32_t> answer;  // the matching last returned; it may name lines that have left since
    std::vector<uint8_t> flags;   // padded, as the duals are
    Duals duals;
    std::vector<double> priorities;  // empty until the side has one

    // Both are empty until the problem has capacities.
    bool capacitated = false;
    std::vector<Occupancy> occupancy;
    std::vector<MarkedPairs> marked;

    // These only index the flags.
    Positions live;
    SlotSet stale;
    SlotSet pending;
    SlotSet review;

    int size() const { return live.size(); }
    int slots() const { return int(mate.size()); }
    bool alive(int i) const { return flags[i] & LIVE; }
    bool active(int i) const { return (flags[i] & (LIVE | FIXED)) == LIVE; }
    bool priced(int i) const { return (flags[i] & (LIVE | FIXED | STALE)) == LIVE; }
    bool waiting(int i) const { return flags[i] & WAITING; }
    bool covered(int i) const { return flags[i] & COVERED; }
    bool has_marked_lines() const { return stale.size() + pending.size() + review.size() > 0; }
    double priority(int i) const { return priorities.empty() ? 0 : priorities[i]; }
    int slot(int position) const { return size() == slots() ? position : live.slot(position); }
    int position(int slot) const { return size() == slots() ? slot : live.position(slot); }

    DAP_INLINE void put_flags(int i, uint8_t fresh) {
        const uint8_t changed = flags[i] ^ fresh;
        flags[i] = fresh;
        if (changed & LIVE) live.toggle(i);
        if (changed & STALE) fresh& STALE ? stale.insert(i) : stale.erase(i);
        if (changed & PENDING) fresh& PENDING ? pending.insert(i) : pending.erase(i);
        if (changed & REVIEW) fresh& REVIEW ? review.insert(i) : review.erase(i);
    }

    std::vector<uint8_t> liveness() const;  // by slot
    void resize(int count);
    // The live lines alone. `own` and `others` give the new slots of both sides, and NONE for the dead.
    Side renumbered(const std::vector<int32_t>& own, const std::vector<int32_t>& others) const;
    size_t bytes() const;
};

// What a problem asks for. Both numbers are costs.
struct Objective {
    bool maximize = false;
    bool has_threshold = false;
    double threshold = 0;
    double penalty = 0;

    double weight(double cost) const { return (maximize ? -cost : cost) + 0.0; }  // never -0.0
};

// What a savepoint can simply copy.
struct Gauges {
    static constexpr int32_t least_patience = 16;
    static constexpr int32_t most_patience = 4096;

    double magnitude = 0;               // bounds every cost written so far
    double priority_size = 0;           // and every priority
    double base_priority[2] = {};       // by side; it is taken off each priority, and is 0 under a threshold
    int64_t age = 0;                    // lines scanned since the lanes were chosen
    int32_t exponent = 0;               // of the grid
    int32_t patience = least_patience;  // scans of every line in slow lanes, before fast ones get another try
    int32_t replaced[2] = {};           // lines written whole since the last solve
    Capacity usual_capacity[2];         // of a new line
    double load_penalty[2] = {};        // by side; each pair of a line costs so much more than the one before
    int64_t turns = 0;                  // new pairs so far, while ties rotate
    bool rotates = false;
    int64_t extra_seats[2] = {};        // of all a side's lines
    bool floats = false;
    bool cold = true;          // the duals mean nothing
    bool answered = false;     // no change since can have moved the last answer
    bool rebates_due = false;  // but it moved pairs, which now count better
};

// How lines were before they changed. When that grows long, or all change at once, one copy stands for the rest.
struct LineLog {
    struct Entry {
        int32_t side;
        int32_t line;
        int32_t mate;
        int32_t answer;
        uint8_t flags;
        double priority;
    };
    struct PairEntry {
        int32_t side;
        int32_t line;
        MarkedPair pair;
    };
    std::vector<Entry> entries;
    std::vector<Occupancy> occupancy;  // one for each entry, if there were capacities
    std::vector<PairEntry> pairs;
    std::vector<char> duals;  // one for each entry, in the lanes of that time
    std::unique_ptr<std::array<Side, 2>> copy;

    void append(LineLog&& later);
};

// The lines that have been written to since `clear`, each once.
struct WrittenLines {
    std::vector<int32_t> lines[2];
    std::vector<uint8_t> is_listed[2];
    bool all = true;

    void add(int s, int i);
    void clear();
};

struct State : Objective, Gauges {
    std::array<Side, 2> side;
    LineLog* log = nullptr;  // of the open savepoint, until it has a copy
    WrittenLines* written = nullptr;  // for pricing, if pairs are held on demand
    uint64_t work = 0;       // lines noted or copied, or visited by a pass over all

    Lane lane() const { return Lane(side[ROW].duals.index()); }
    int lines() const { return side[ROW].size() + side[COL].size(); }
    int64_t seats(int s) const { return side[s].size() + extra_seats[s]; }
    int shorter_side() const { return seats(ROW) <= seats(COL) ? ROW : COL; }
    double reach() const { return magnitude + priority_size + penalty + std::abs(threshold); }
    double favour(int s, int i) const { return side[s].priority(i) - base_priority[s]; }  // it is never rounded
    // A side that has lost all its lines has no list of priorities, but keeps its base.
    bool has_favours(int s) const { return !side[s].priorities.empty() || base_priority[s] != 0; }
    bool has_base_priority() const { return base_priority[ROW] != 0 || base_priority[COL] != 0; }
    bool capped(int s, int i) const { return has_threshold || !side[s].covered(i); }

    bool capacitated() const { return side[ROW].capacitated; }
    Capacity capacity(int s, int i) const { return capacitated() ? side[s].occupancy[i].capacity : Capacity{}; }
    int pair_level(int s) const { return s == ROW && !has_threshold; }  // that any pair earns a line of this side
    int height(int s, int i) const { return capacitated() ? side[s].occupancy[i].level + s : !side[s].covered(i); }
    int load(int s, int i) const { return capacitated() ? side[s].occupancy[i].load : side[s].mate[i] != NONE; }
    int room(int s, int i) const { return capacitated() ? side[s].occupancy[i].room() : 1; }
    int need(int s, int i) const { return capacitated() ? side[s].occupancy[i].need() : 0; }
    bool has_load_penalty() const { return load_penalty[ROW] > 0 || load_penalty[COL] > 0; }
    // Both are for the line's pair of this number, from 1, after its pins.
    int reward_level(int s, int i, int pair) const { return pair_level(s) + (pair <= need(s, i) ? minimum_levels : 0); }
    template <class Lanes>
    typename Lanes::T load_cost(const Lanes& lanes, int s, int i, int pair) const {
        return load_penalty[s] == 0 ? typename Lanes::T{} : multiple(lanes, load_penalty[s], count_pins(s, i) + pair - 1);
    }
    int spare_room(int s, int i) const { return room(s, i) - load(s, i); }
    int top_height() const { return capacitated() ? highest_height : 1; }
    int if_alive(int s, int i) const { return i != NONE && side[s].alive(i) ? i : NONE; }
    std::vector<int> pins(int s, int i) const;  // the lines opposite, ascending
    int count_pins(int s, int i) const {
        return capacitated() ? side[s].occupancy[i].pins : !side[s].active(i) && side[s].mate[i] != NONE;
    }

    bool has_room_in_answer(int s, int i) const {
        return side[s].active(i) && (capacitated() ? spare_room(s, i) > 0 : side[s].answer[i] == NONE);
    }
    // Whether a pair of two free lines beats the threshold, which a coarse grid may have hidden.
    bool is_missed_gain(int i, int j, double cost) const {
        if (!has_threshold || !floats) return false;
        const bool is_gain = cost < threshold + side[ROW].priority(i) + side[COL].priority(j);
        return is_gain && has_room_in_answer(ROW, i) && has_room_in_answer(COL, j) && !(marks(ROW, i, j) & ANSWERED);
    }

    // Calls f on the side and slot of each line that passes the test, such as `&Side::active`.
    template <bool (Side::*Test)(int) const, class F>
    void each_line(F&& f) const {
        for (int s : {ROW, COL}) {
            for (int i = 0; i < side[s].slots(); ++i) {
                if ((side[s].*Test)(i)) f(s, i);
            }
        }
    }

    // These take any problem's matching, pins and answer for marks.
    uint8_t marks(int s, int i, int j) const {
        const Side& own = side[s];
        if (own.capacitated) return own.marked[i].find(j).marks;
        return (own.mate[i] != j ? 0 : own.active(i) ? CHOSEN : PINNED) | (own.answer[i] == j ? ANSWERED : 0);
    }
    // Calls f, in order, on each line opposite whose pair with line i has one of these marks.
    template <class F>
    void each_marked(int s, int i, uint8_t wanted, F&& f) const {
        const Side& own = side[s];
        if (own.capacitated) {
            for (const MarkedPair& pair : own.marked[i]) {
                if (pair.marks & wanted) f(int(pair.other));
            }
            return;
        }
        const auto [low, high] = std::minmax(own.answer[i], own.mate[i]);
        for (const int j : {low, high == low ? NONE : high}) {
            if (j != NONE && marks(s, i, j) & wanted) f(j);
        }
    }

    // Call one of these before a line, or any number of them, is changed.
    DAP_INLINE void touch(int s, int i) {
        if (log || written) note(s, i);
    }
    void touch_all();

    // Takes back what the log holds, and then all lines past these counts.
    void undo(LineLog& noted, const int (&slots)[2]);

    DAP_INLINE void set_flags(int s, int i, uint8_t flags) {
        if (flags == side[s].flags[i]) return;
        touch(s, i);
        side[s].put_flags(i, flags);
    }
    DAP_INLINE void mark(int s, int i, uint8_t flags) { set_flags(s, i, side[s].flags[i] | flags); }
    DAP_INLINE void unmark(int s, int i, uint8_t flags) { set_flags(s, i, side[s].flags[i] & ~flags); }

    // Replaces every flag but REVIEW, which only an answer clears.
    DAP_INLINE void set_standing(int s, int i, uint8_t flags) { set_flags(s, i, flags | (side[s].flags[i] & REVIEW)); }

    // Sets one end of a pair, in `mate` or in `answer`.
    DAP_INLINE void link(std::vector<int32_t> Side::*matching, int s, int i, int j) {
        touch(s, i);
        (side[s].*matching)[i] = j;
    }

    // With capacities, this sets a pair's marks and cost at both its ends.
    void put_pair(int s, int i, const MarkedPair& pair);
    void flip(int s, int i, MarkedPair pair) { put_pair(s, i, {pair.other, uint8_t(pair.marks ^ CHOSEN), pair.cost}); }

    // Their old mates are the caller's to deal with.
    DAP_INLINE void match(int s, int i, int j) {
        link(&Side::mate, s, i, j);
        link(&Side::mate, opposite(s), j, i);
        mark(ROW, s == ROW ? i : j, REVIEW);
    }

    DAP_INLINE void unmatch(int s, int i) {
        const int j = side[s].mate[i];
        if (j == NONE) return;
        const auto [row, col] = row_and_col(s, i, j);
        link(&Side::mate, ROW, row, NONE);
        link(&Side::mate, COL, col, NONE);
        mark(ROW, row, PENDING | REVIEW);
        mark(COL, col, PENDING);
    }

private:
    DAP_NOINLINE void note(int s, int i);
    void copy_for_log();
};

}  // namespace dap
