// The costs of a problem, in whichever form takes less memory.
#pragma once

#include <functional>
#include <variant>

#include "adjacency.hpp"
#include "matrix.hpp"

namespace dap {

// Their vectorised parts are slow to compile, so only storage.cpp does that.
extern template class Matrix<int32_t>;
extern template class Matrix<double>;

struct Layout {
    bool dense = true;
    bool wide = false;  // dense cells are doubles, not 32-bit integers

    bool operator==(const Layout& other) const { return dense == other.dense && wide == other.wide; }
};

// std::visit calls through a table, which is more than a cell's look-up should cost.
template <class Form, class F>
DAP_INLINE decltype(auto) visit_form(Form& form, F& f) {
    if (auto* narrow = std::get_if<0>(&form)) return f(*narrow);
    if (auto* wide = std::get_if<1>(&form)) return f(*wide);
    return f(*std::get_if<2>(&form));
}

class Storage {
public:
    Storage(int rows, int cols, Layout layout);

    // Calls f with the Matrix or the Adjacency.
    template <class F>
    DAP_INLINE decltype(auto) visit(F&& f) const {
        return visit_form(form_, f);
    }
    template <class F>
    DAP_INLINE decltype(auto) visit(F&& f) {
        return visit_form(form_, f);
    }

    template <class Form>
    Form& as() {
        return std::get<Form>(form_);
    }

    Layout layout() const { return layout_; }
    int64_t pairs() const { return pairs_; }
    int slots(int s) const { return slots_[s]; }
    size_t bytes() const;

    DAP_INLINE double get(int i, int j) const {
        return visit([&](const auto& form) { return form.get(i, j); });
    }
    double get(int s, int i, int j) const { return s == ROW ? get(i, j) : get(j, i); }
    double get_or_forbidden(int i, int j) const { return j == NONE ? forbidden<double> : get(i, j); }

    // Calls f with the other line and the cost of each allowed pair of a line, in order.
    template <class F>
    void each_pair(int s, int i, F&& f) const {
        visit([&](const auto& form) { form.each_pair(s, i, f); });
    }

    int degree(int s, int i) const {
        if (pairs_ == int64_t(slots_[ROW]) * slots_[COL]) return slots_[opposite(s)];
        return visit([&](const auto& form) { return form.degree(s, i); });
    }

    // How many cells it takes to read or write a line that has this many pairs.
    int span(int s, int pairs) const { return layout_.dense ? slots_[opposite(s)] : pairs; }

    void set(int i, int j, double old, double cost) {
        pairs_ += int(cost != forbidden<double>) - int(old != forbidden<double>);
        visit([&](auto& form) { form.set(i, j, cost); });
    }

    void write(int s, int i, int old_degree, const Costs& costs);
    void write_one_side(int s, int i, const Costs& costs);  // Sparse only. See Adjacency.
    void load(const std::function<Costs(int)>& row_costs);  // It replaces every row, in order.
    LineCopy copy(int s, int i, int degree) const;

    // The lines of side s are about to be read many times.
    void read_by(int s) {
        visit([&](auto& form) { form.read_by(s); });
    }

    void resize(int rows, int cols);
    void renumber(const std::vector<int32_t> (&fresh)[2], const int (&counts)[2]);
    void convert(Layout layout);

    // Whether dense is the better form for this many pairs. The margins keep a problem at the border where it is.
    bool suits_dense(int64_t pairs, bool wide) const {
        const double dense = double(slots_[ROW]) * slots_[COL] * (wide ? 8 : 4);
        const double lines = double(slots_[ROW]) + slots_[COL];
        const double sparse = double(pairs) * tuning.sparse_pair_bytes + lines * tuning.sparse_line_bytes;
        return dense <= sparse * (layout_.dense ? 1.15 : 0.8);
    }

private:
    using Form = std::variant<Matrix<int32_t>, Matrix<double>, Adjacency>;

    Form form_;
    Layout layout_;
    int slots_[2];
    int64_t pairs_ = 0;
};

}  // namespace dap
