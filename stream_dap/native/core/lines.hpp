// The memory of a dense matrix: lines of equal length, each an allocation of its own.
//
// So growing or converting never holds the matrix twice. Lines that have no allowed pair share one
// blank line of forbidden cells. A "cross" is the cells at one place in every line.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <new>
#include <utility>
#include <vector>

#include "basics.hpp"

namespace dap {

template <class Cell>
class Lines {
public:
    Lines() = default;
    Lines(Lines&& other) noexcept { *this = std::move(other); }
    Lines& operator=(Lines&& other) noexcept {
        std::swap(lines_, other.lines_);
        std::swap(blank_, other.blank_);
        std::swap(length_, other.length_);
        std::swap(stride_, other.stride_);
        return *this;
    }
    ~Lines() {
        for (int i = 0; i < count(); ++i) {
            clear(i);
        }
        std::free(blank_);
    }

    int count() const { return int(lines_.size()); }
    int length() const { return length_; }
    bool blank(int i) const { return lines_[i] == blank_; }
    const Cell* operator[](int i) const { return lines_[i]; }  // padded with forbidden cells

    size_t bytes() const {
        const size_t written = lines_.size() - std::count(lines_.begin(), lines_.end(), blank_);
        return (written + 1) * stride_ * sizeof(Cell) + lines_.capacity() * sizeof(Cell*);
    }

    Cell* writable(int i) {
        if (blank(i)) lines_[i] = new_line(stride_, nullptr, 0);
        return lines_[i];
    }

    void clear(int i) {
        if (!blank(i)) std::free(lines_[i]);
        lines_[i] = blank_;
    }

    void put(int i, const Cell* cells) {
        if (blank(i)) {
            lines_[i] = new_line(stride_, cells, length_);
        } else {
            std::copy_n(cells, length_, lines_[i]);
        }
    }

    // It pads the buffer.
    DAP_INLINE void read_cross(int j, Cell* buffer) const {
        Cell* const* const lines = lines_.data();
        const int size = count();
#pragma GCC unroll 4
        for (int i = 0; i < size; ++i) {
            buffer[i] = lines[i][j];
        }
        std::fill(buffer + size, buffer + padded(size), forbidden<Cell>);
    }

    // `each_old` gets the place and the value of each cell that is overwritten.
    template <class F>
    DAP_INLINE void put_cross(int j, const Cell* cells, F&& each_old) {
        Cell* const* const lines = lines_.data();
        const Cell* const shared = blank_;
        const int size = count();
#pragma GCC unroll 4
        for (int i = 0; i < size; ++i) {
            each_old(i, lines[i][j]);
            if (__builtin_expect(lines[i] != shared, true)) {
                lines[i][j] = cells[i];
            } else if (cells[i] != forbidden<Cell>) {
                writable(i)[j] = cells[i];
            }
        }
    }

    // The cells that go must be forbidden. Room grows by a sixteenth: amortised, yet little.
    void resize(int lines, int length) {
        if (length > stride_ || !blank_) restride(padded(std::max(length, stride_ + stride_ / 16)));
        for (int i = lines; i < count(); ++i) {
            clear(i);
        }
        lines_.resize(lines, blank_);
        length_ = length;
    }

    // Drops the lines, and the crosses, whose entry is NONE.
    void close_up(const std::vector<int32_t>& lines, const std::vector<int32_t>& crosses) {
        const std::vector<int> gaps = gaps_in(crosses);
        int kept = 0;
        for (int i = 0; i < count(); ++i) {
            if (lines[i] == NONE) {
                clear(i);
                continue;
            }
            if (!blank(i)) close_gaps(lines_[i], gaps);
            lines_[kept++] = lines_[i];
        }
        lines_.resize(kept);
        length_ -= int(gaps.size()) - 1;
        if (stride_ > padded(length_ + length_ / 8)) restride(padded(length_));
    }

    DAP_NOINLINE Lines transposed() const {
        constexpr int band = 16;  // crosses that share a cache line
        Lines turned;
        turned.resize(length_, count());
        for (int first = 0; first < length_; first += band) {
            const int width = std::min(band, length_ - first);
            Cell* targets[band];
            for (int k = 0; k < width; ++k) {
                targets[k] = turned.writable(first + k);
            }
            for (int i = 0; i < count(); ++i) {
                for (int k = 0; k < width; ++k) {
                    targets[k][i] = lines_[i][first + k];
                }
            }
        }
        return turned;
    }

private:
    static Cell* new_line(int stride, const Cell* start, int count) {
        auto* cells = static_cast<Cell*>(std::malloc(std::max(stride, 1) * sizeof(Cell)));
        if (!cells) throw std::bad_alloc();
        std::copy_n(start, count, cells);
        std::fill(cells + count, cells + stride, forbidden<Cell>);
        return cells;
    }

    void restride(int stride) {
        Cell* const old_blank = std::exchange(blank_, new_line(stride, nullptr, 0));
        for (Cell*& cells : lines_) {
            if (cells == old_blank) {
                cells = blank_;
            } else {
                std::free(std::exchange(cells, new_line(stride, cells, length_)));
            }
        }
        std::free(old_blank);
        stride_ = stride;
    }

    // The dropped places, and the end.
    static std::vector<int> gaps_in(const std::vector<int32_t>& fresh) {
        std::vector<int> gaps;
        for (int j = 0; j < int(fresh.size()); ++j) {
            if (fresh[j] == NONE) gaps.push_back(j);
        }
        gaps.push_back(int(fresh.size()));
        return gaps;
    }

    void close_gaps(Cell* cells, const std::vector<int>& gaps) const {
        Cell* end = cells + gaps[0];
        for (size_t k = 1; k < gaps.size(); ++k) {
            end = std::copy(cells + gaps[k - 1] + 1, cells + gaps[k], end);
        }
        std::fill(end, cells + length_, forbidden<Cell>);
    }

    std::vector<Cell*> lines_;
    Cell* blank_ = nullptr;
    int length_ = 0;
    int stride_ = 0;
};

}  // namespace dap
