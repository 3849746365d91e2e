// The costs, four bytes a cell while they are integers that fit, else eight.
//
// Each row is an allocation of its own, so growing or widening never holds the matrix twice.
// Rows that were never written share one blank row of forbidden cells.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <limits>
#include <new>
#include <type_traits>
#include <vector>

namespace dap {

template <class Cell>
constexpr Cell forbidden = std::numeric_limits<Cell>::infinity();
template <>
inline constexpr int32_t forbidden<int32_t> = std::numeric_limits<int32_t>::max();

template <class To, class From>
To cell_cast(From cost) {
    if constexpr (std::is_same_v<To, From>) return cost;
    return cost == forbidden<From> ? forbidden<To> : To(cost);
}

// Every array that a vector pass reads is a whole number of the widest vector.
constexpr int padded(int count) { return (count + 7) / 8 * 8; }

class Matrix {
public:
    Matrix() { blank_ = new_row<int32_t>(0); }
    Matrix(const Matrix&) = delete;
    Matrix& operator=(const Matrix&) = delete;
    ~Matrix() {
        for (int i = 0; i < int(rows_.size()); ++i) clear_row(i);
        std::free(blank_);
    }

    bool wide() const { return wide_; }

    // Calls f with a value of the cell type in use.
    template <class F>
    decltype(auto) visit(F&& f) const {
        return wide_ ? f(double{}) : f(int32_t{});
    }

    template <class Cell>
    const Cell* row(int i) const {
        return static_cast<const Cell*>(rows_[i]);
    }

    bool blank(int i) const { return rows_[i] == blank_; }

    template <class Cell>
    Cell* writable_row(int i) {
        if (rows_[i] == blank_) rows_[i] = new_row<Cell>(stride_);
        return static_cast<Cell*>(rows_[i]);
    }

    double get(int i, int j) const {
        return visit([&](auto cell) { return cell_cast<double>(row<decltype(cell)>(i)[j]); });
    }

    template <class Cell>
    void put(int i, int j, Cell cost) {
        if (rows_[i] != blank_ || cost != forbidden<Cell>) writable_row<Cell>(i)[j] = cost;
    }

    template <class Cost>
    void put_column(int j, const int32_t* rows, int count, Cost cost) {
        void* const* const cells = rows_.data();
        const void* const blank = blank_;
        for (int at = 0; at < count; ++at) {
            if (void* row = cells[rows[at]]; row != blank) static_cast<decltype(cost(at))*>(row)[j] = cost(at);
            else put(rows[at], j, cost(at));
        }
    }

    void set(int i, int j, double cost) {
        visit([&](auto cell) { put(i, j, cell_cast<decltype(cell)>(cost)); });
    }

    void clear_row(int i) {
        if (rows_[i] != blank_) std::free(rows_[i]);
        rows_[i] = blank_;
    }

    // Room grows by an eighth: amortised, yet close to four bytes a cell.
    void reserve(int rows, int cols) {
        if (cols > stride_) reshape(wide_, padded(std::max(cols, stride_ + stride_ / 8)), nullptr);
        if (rows > int(rows_.size())) rows_.resize(rows, blank_);
    }

    void set_wide(bool wide) {
        if (wide != wide_) reshape(wide, stride_, nullptr);
    }

    // Keeps only these rows and columns, in this order. The other rows must be clear.
    void repack(const std::vector<int32_t>& rows, const std::vector<int32_t>& cols) {
        std::vector<void*> kept;
        for (int i : rows) kept.push_back(rows_[i]);
        rows_.swap(kept);
        reshape(wide_, padded(int(cols.size())), &cols);
    }

    size_t bytes() const {
        const size_t written = rows_.size() - std::count(rows_.begin(), rows_.end(), blank_);
        return (written + 1) * stride_ * (wide_ ? 8 : 4) + rows_.capacity() * sizeof(void*);
    }

private:
    template <class Cell>
    static Cell* new_row(int stride) {
        auto* cells = static_cast<Cell*>(std::malloc(std::max(stride, 1) * sizeof(Cell)));
        if (!cells) throw std::bad_alloc();
        std::fill_n(cells, stride, forbidden<Cell>);
        return cells;
    }

    void reshape(bool wide, int stride, const std::vector<int32_t>* cols) {
        visit([&](auto from) {
            using From = decltype(from);
            wide ? rewrite<From, double>(stride, cols) : rewrite<From, int32_t>(stride, cols);
        });
        wide_ = wide;
        stride_ = stride;
    }

    template <class From, class To>
    void rewrite(int stride, const std::vector<int32_t>* cols) {
        const int count = cols ? int(cols->size()) : stride_;
        for (void*& cells : rows_) {
            if (cells == blank_) continue;
            const From* old = static_cast<From*>(cells);
            To* fresh = new_row<To>(stride);
            for (int j = 0; j < count; ++j) fresh[j] = cell_cast<To>(old[cols ? (*cols)[j] : j]);
            std::free(cells);
            cells = fresh;
        }
        void* blank = new_row<To>(stride);
        std::replace(rows_.begin(), rows_.end(), blank_, blank);
        std::free(blank_);
        blank_ = blank;
    }

    std::vector<void*> rows_;
    void* blank_;
    int stride_ = 0;
    bool wide_ = false;
};

}  // namespace dap
