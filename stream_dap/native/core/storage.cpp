#include "storage.hpp"

namespace dap {

template class Matrix<int32_t>;
template class Matrix<double>;

Storage::Storage(int rows, int cols, Layout layout) : layout_(layout) {
    if (!layout.dense) {
        form_.emplace<Adjacency>();
    } else if (layout.wide) {
        form_.emplace<Matrix<double>>();
    }
    resize(rows, cols);
}

size_t Storage::bytes() const {
    return visit([](const auto& form) { return form.bytes(); });
}

void Storage::write(int s, int i, int old_degree, const Costs& costs) {
    pairs_ += costs.allowed - old_degree;
    visit([&](auto& form) { form.write(s, i, costs); });
}

void Storage::write_one_side(int s, int i, const Costs& costs) {
    pairs_ += costs.allowed - as<Adjacency>().degree(s, i);
    as<Adjacency>().write_one_side(s, i, costs);
}

void Storage::load(const std::function<Costs(int)>& row_costs) {
    pairs_ = 0;
    visit([](auto& form) { form.start_loading(); });
    for (int i = 0; i < slots_[ROW]; ++i) {
        const Costs costs = row_costs(i);
        if (costs.needs_wide_cells() && !layout_.wide) {
            convert({layout_.dense, true});
            visit([](auto& form) { form.start_loading(); });
        }
        pairs_ += costs.allowed;
        visit([&](auto& form) { form.load_row(i, costs); });
    }
    visit([](auto& form) { form.finish_loading(); });
}

LineCopy Storage::copy(int s, int i, int degree) const {
    LineCopy line{{}, {}, degree};
    if (degree == 0) return line;
    if (const auto* narrow = std::get_if<Matrix<int32_t>>(&form_)) {
        line.narrow = narrow->copy(s, i);
    } else if (const auto* wide = std::get_if<Matrix<double>>(&form_)) {
        line.pairs.costs = wide->copy(s, i);
    } else {
        line.pairs.others.reserve(degree);
        line.pairs.costs.reserve(degree);
        each_pair(s, i, [&](int j, double cost) { line.pairs.add(j, cost); });
    }
    return line;
}

void Storage::resize(int rows, int cols) {
    slots_[ROW] = rows;
    slots_[COL] = cols;
    visit([&](auto& form) { form.resize(rows, cols); });
}

void Storage::renumber(const std::vector<int32_t> (&fresh)[2], const int (&counts)[2]) {
    visit([&](auto& form) { form.renumber(fresh, counts); });
    slots_[ROW] = counts[ROW];
    slots_[COL] = counts[COL];
}

// Each old row is freed as soon as it has been read.
void Storage::convert(Layout layout) {
    if (layout == layout_ || !(layout.dense || layout_.dense)) {
        layout_ = layout;
        return;
    }
    Storage fresh(slots_[ROW], slots_[COL], layout);
    PairList row;
    fresh.load([&](int i) {
        row.clear();
        each_pair(ROW, i, [&](int j, double cost) { row.add(j, cost); });
        visit([&](auto& form) { form.release_row(i); });
        return row.view();
    });
    *this = std::move(fresh);
}

}  // namespace dap
