// Dense storage: a cell for every row and column.
//
// It adapts to how it is read, in two ways on which no answer depends. Long lines get shortlists while
// those pay. And the lines of one side, the major one, lie together in memory: at first the rows, but
// the columns if searches keep reading those whole.
#pragma once

#include "costs.hpp"
#include "lines.hpp"
#include "shortlists.hpp"

namespace dap {

// How searches have read the lines since the matrix was last tended.
struct Usage {
    int64_t swept[2] = {};  // read whole
    int64_t listed = 0;     // read through their lists
};

template <class Cell_>
class Matrix {
public:
    using Cell = Cell_;

    int slots(int s) const { return s == major_ ? lines_.count() : lines_.length(); }
    int width(int s) const { return padded(slots(opposite(s))); }  // of a line of side s
    Cell cell(int s, int i, int j) const { return s == major_ ? lines_[i][j] : lines_[j][i]; }
    double get(int i, int j) const { return cell_cast<double>(cell(ROW, i, j)); }
    const Shortlists<Cell>& lists(int s) const { return lists_[s]; }
    size_t bytes() const { return lines_.bytes() + lists_[ROW].bytes() + lists_[COL].bytes(); }

    // A major line is read where it lies. Another is gathered into the buffer.
    DAP_INLINE const Cell* line(int s, int i, Cell* buffer) const {
        if (s == major_) return lines_[i];
        lines_.read_cross(i, buffer);
        return buffer;
    }

    std::vector<Cell> copy(int s, int i) const {
        if (s == major_) return {lines_[i], lines_[i] + lines_.length()};
        std::vector<Cell> cells(width(s));
        lines_.read_cross(i, cells.data());
        cells.resize(lines_.count());
        return cells;
    }

    template <class F>
    void each_pair(int s, int i, F&& f) const {
        if (s == major_ && lines_.blank(i)) return;
        const int count = slots(opposite(s));
        const Cell* const cells = s == major_ ? lines_[i] : nullptr;
        for (int j = 0; j < count; ++j) {
            if (const Cell cost = cells ? cells[j] : lines_[j][i]; cost != forbidden<Cell>) f(j, double(cost));
        }
    }

    int degree(int s, int i) const {
        const int count = slots(opposite(s));
        int allowed = 0;
        for (int j = 0; j < count; ++j) {
            allowed += cell(s, i, j) != forbidden<Cell>;
        }
        return allowed;
    }

    // The least cell of each column.
    DAP_INLINE void column_lows(Cell* __restrict lows) const {
        std::fill_n(lows, width(ROW), forbidden<Cell>);
        const int length = lines_.length();
        for (int i = 0; i < lines_.count(); ++i) {
            const Cell* __restrict cells = lines_[i];
            if (major_ == COL && length) lows[i] = *std::min_element(cells, cells + length);
            for (int j = 0; major_ == ROW && j < length; ++j) {
                lows[j] = lesser(lows[j], cells[j]);
            }
        }
    }

    void set(int i, int j, double cost) {
        const Cell old = cell(ROW, i, j);
        const Cell fresh = cell_cast<Cell>(cost);
        if (old == fresh) return;
        const int ends[2] = {i, j};
        lines_.writable(ends[major_])[ends[minor()]] = fresh;
        for (int s : {ROW, COL}) {
            if (!lists_[s].built()) continue;
            lists_[s].withdraw(ends[s], ends[opposite(s)], old);
            lists_[s].offer(ends[s], ends[opposite(s)], fresh);
        }
    }

    void write(int s, int i, const Costs& costs) {
        // Past this, making all lists again is quicker than mending them.
        if (listed() && ++rewritten_ > 2 + std::min(slots(ROW), slots(COL)) / 16) discard_lists();
        if (s == major_) strain_ = std::max<int64_t>(0, strain_ - lines_.length());
        if (!listed()) return put(s, i, costs);
        vectorised<Cell>([&](auto bytes) { write_with_lists<bytes()>(s, i, costs); });
    }

    // Loading replaces every row, in order. Lists are made while each row is in the cache,
    // the columns' under their old bounds.
    void start_loading() {
        if (major_ == COL) return discard_lists();
        if (lists_[COL].built()) lists_[COL].empty();
        if (lists_due(ROW)) lists_[ROW].resize(slots(ROW));
    }

    void load_row(int i, const Costs& costs) {
        put(ROW, i, costs);
        if (!listed()) return;
        vectorised<Cell>([&](auto bytes) { list_line<bytes()>(ROW, i, lines_[i]); });
    }

    void finish_loading() {
        if (lists_[COL].sparse()) lists_[COL].discard();
    }

    void release_row(int i) {
        if (major_ == ROW) lines_.clear(i);
    }

    // The lines that go must be forbidden throughout.
    void resize(int rows, int cols) {
        const int counts[2] = {rows, cols};
        lines_.resize(counts[major_], counts[minor()]);
        for (int s : {ROW, COL}) {
            if (lists_[s].built()) lists_[s].resize(counts[s]);
        }
    }

    // Gives each line its new slot, and drops those that have NONE.
    void renumber(const std::vector<int32_t> (&fresh)[2], const int (&)[2]) {
        discard_lists();
        lines_.close_up(fresh[major_], fresh[minor()]);
    }

    // Searches start from the shorter side, so the lines of a much longer side need no lists.
    bool suits_lists(int s) const {
        const int length = slots(opposite(s));
        return length >= tuning.shortlist_from && 5 * int64_t(length) >= 4 * int64_t(slots(s)) && slots(s) > 0;
    }

    // Call it before searching from side s. Returns how many cells it read.
    uint64_t prepare(int s) {
        rewritten_ = 0;
        if (!lists_due(s)) return 0;
        make_lists(s);
        return area();
    }

    // Call it between searches, with how they read.
    DAP_NOINLINE void tend(const Usage& usage) {
        const int64_t swept = usage.swept[ROW] + usage.swept[COL];
        const int64_t lines = int64_t(slots(ROW)) + slots(COL);
        rest_ = std::max<int64_t>(0, rest_ - swept);
        // A sweep costs about twice what a list saves.
        waste_ = listed() ? std::max<int64_t>(0, waste_ + 2 * swept - usage.listed) : 0;
        if (waste_ > lines) {
            discard_lists();
            rest_ = 50 * lines;
        }
        const int64_t swept_major = major_ == ROW ? usage.swept[ROW] : usage.swept[COL];
        const int64_t gathered = (swept - swept_major) * lines_.count() - swept_major * lines_.length();
        strain_ = std::max<int64_t>(0, strain_ + gathered);
        if (strain_ > tuning.transpose_after * area()) read_by(minor());
    }

    // Makes side s the major one.
    void read_by(int s) {
        if (s == major_) return;
        lines_ = lines_.transposed();
        major_ = s;
        strain_ = 0;
    }

private:
    int minor() const { return opposite(major_); }
    int64_t area() const { return int64_t(lines_.count()) * lines_.length(); }
    bool listed() const { return lists_[ROW].built() || lists_[COL].built(); }
    bool lists_due(int s) const { return !lists_[s].built() && !rest_ && suits_lists(s) && use_shortlists; }

    // The costs as a full line of cells: where they lie if they are that already.
    const Cell* as_cells(const Costs& costs, int count) const {
        if constexpr (std::is_same_v<Cell, int32_t>) {
            if (costs.narrow) return costs.narrow;
        } else {
            if (costs.wide && costs.full()) return costs.wide;
        }
        static thread_local std::vector<Cell> buffer;
        buffer.assign(count, forbidden<Cell>);
        Cell* const cells = buffer.data();
        costs.each([cells](int j, double cost) { cells[j] = Cell(cost); });
        return cells;
    }

    void put(int s, int i, const Costs& costs) {
        if (s == major_ && !costs.allowed) return lines_.clear(i);
        const Cell* cells = as_cells(costs, slots(opposite(s)));
        if (s == major_) return lines_.put(i, cells);
        lines_.put_cross(i, cells, [](int, Cell) {});
    }

    template <int Bytes>
    DAP_INLINE void write_with_lists(int s, int i, const Costs& costs) {
        Shortlists<Cell>& across = lists_[opposite(s)];
        if (s == major_) {
            if (across.built()) across.template withdraw_across<Bytes>(i, lines_[i]);
            put(s, i, costs);
            return list_line<Bytes>(s, i, lines_[i]);
        }
        // The scattered cells are visited once, since each is a cache miss.
        const int count = slots(major_);
        const Cell* cells = as_cells(costs, count);
        std::vector<Cell> buffer(width(s), forbidden<Cell>);
        lines_.put_cross(i, cells, [old = buffer.data()](int k, Cell cell) { old[k] = cell; });
        if (across.built()) across.template withdraw_across<Bytes>(i, buffer.data());
        std::copy_n(cells, count, buffer.data());
        list_line<Bytes>(s, i, buffer.data());
    }

    template <int Bytes>
    DAP_INLINE void list_line(int s, int i, const Cell* cells) {
        if (lists_[opposite(s)].built()) lists_[opposite(s)].template offer_across<Bytes>(i, cells);
        if (lists_[s].built()) lists_[s].template choose<Bytes>(i, cells, width(s));
    }

    DAP_NOINLINE void make_lists(int s) {
        Shortlists<Cell>& lists = lists_[s];
        lists.resize(slots(s));
        vectorised<Cell>([&](auto bytes) {
            if (s != major_) return lists.template choose_crosses<bytes()>(lines_);
            for (int i = 0; i < slots(s); ++i) {
                lists.template choose<bytes()>(i, lines_[i], width(s));
            }
        });
    }

    void discard_lists() {
        lists_[ROW].discard();
        lists_[COL].discard();
    }

    Lines<Cell> lines_;
    int major_ = ROW;
    Shortlists<Cell> lists_[2];
    int rewritten_ = 0;   // lines, since the lists were last needed
    int64_t waste_ = 0;   // how far the lists have lately failed to spare sweeps
    int64_t rest_ = 0;    // sweeps until lists get another try
    int64_t strain_ = 0;  // cells lately gathered, less those read where they lie
};

}  // namespace dap
