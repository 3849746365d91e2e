// Reads a whole matrix into a kernel. All of it is checked before any of it is written.
#pragma once

#include "kernel/kernel.hpp"
#include "line_reader.hpp"

namespace dap {

struct RowRefusal : Refusal {
    int row;  // a position
    RowRefusal(const Refusal& refusal, int row) : Refusal(refusal), row(row) {}
};

// The matrix is a 2-D ndarray, a list of lines, or a tuple of the three ndarrays of the CSR form.
// For a kernel that is in use, arrays are read twice, which spares a copy. Lines are read once and
// kept, as they may run Python code.
class MatrixReader {
public:
    MatrixReader(Kernel& kernel, Dialect dialect, Numbering cols, bool is_new)
        : kernel_(kernel), is_new_(is_new), dialect_(dialect), reader_(dialect, cols) {}

    void load(nb::handle matrix) {
        if (const auto array = NdArray::of(matrix.ptr(), 2)) {
            check_rows(array->length());
            const auto row = [&](int at) { return reader_.full(array->row(at), array->length(1)); };
            return load_array(array->length() * array->length(1), row);
        }
        if (PyTuple_CheckExact(matrix.ptr())) return load_csr(nb::borrow<nb::tuple>(matrix));
        load_lines(nb::tuple(matrix));
    }

private:
    struct Kept {
        Costs costs;
        std::vector<int32_t> integers;
        std::vector<double> doubles;

        explicit Kept(const Costs& read) : costs(read) {
            const int32_t* numbers = read.narrow ? read.narrow : read.others;
            if (numbers) integers.assign(numbers, numbers + read.count);
            if (read.wide) doubles.assign(read.wide, read.wide + read.count);
            if (read.narrow) costs.narrow = integers.data();
            if (read.others) costs.others = integers.data();
            if (read.wide) costs.wide = doubles.data();
        }
    };

    void check_rows(Py_ssize_t given) const {
        const int rows = kernel_.size(ROW);
        if (given == rows) return;
        throw Refusal("wrong_length", "has " + std::to_string(given) + " rows, not " + std::to_string(rows));
    }

    void load_csr(const nb::tuple& arrays) {
        const auto part = [&](size_t k) { return arrays.size() == 3 ? NdArray::of(arrays[k].ptr(), 1) : std::nullopt; };
        const auto integers = [](const auto& array) { return array && (array->code == 'i' || array->code == 'l'); };
        const auto starts = part(0);
        const auto cols = part(1);
        const auto weights = part(2);
        if (!integers(starts) || !integers(cols) || !weights) throw nb::type_error("weights are not in the CSR form");
        check_rows(starts->length() - 1);
        load_array(weights->length(), [&](int at) {
            const int64_t first = starts->values().integer(at);
            const int64_t end = starts->values().integer(at + 1);
            const bool inside = 0 <= first && first <= end && end <= std::min(cols->length(), weights->length());
            if (!inside || end - first > max_lines) throw Refusal("bad_field", "lies outside its arrays");
            return reader_.listed(cols->values().from(first), weights->values().from(first), int(end - first));
        });
    }

    void load_lines(const nb::tuple& lines) {
        check_rows(lines.size());
        std::vector<Kept> kept;
        kept.reserve(lines.size());
        const Survey survey = check([&](int at) { return kept.emplace_back(reader_.part_of_matrix(lines[at])).costs; });
        int at = 0;
        kernel_.set_all(survey, [&](int) {
            if (at) kept[at - 1] = Kept(Costs{});  // frees it for the rows that follow
            return kept[at++].costs;
        });
    }

    template <class Row>
    void load_array(int64_t most_pairs, Row&& row) {
        if (is_new_) {
            kernel_.fill({most_pairs}, [&](int at) { return checked(row, at); });
            return check_integers();
        }
        const Survey survey = check(row);
        int at = 0;
        kernel_.set_all(survey, [&](int i) {
            try {
                const Costs costs = row(at++);
                kernel_.check_pin(ROW, i, costs);
                if (costs.magnitude <= survey.magnitude && costs.floats <= survey.floats) return costs;
            } catch (const Refusal&) {
            }
            throw std::logic_error("another thread changed the weights while they were being read");
        });
    }

    template <class Row>
    Survey check(Row&& row) {
        for (int at = 0; at < kernel_.size(ROW); ++at) {
            checked(row, at);
        }
        check_integers();
        return survey_;
    }

    template <class Row>
    Costs checked(Row&& row, int at) {
        try {
            const Costs costs = row(at);
            kernel_.check_pin(ROW, kernel_.state().side[ROW].slot(at), costs);
            survey_.add(costs);
            if (huge_row_ == NONE && reader_.has_huge()) huge_row_ = at;
            return costs;
        } catch (const Refusal& refusal) {
            throw RowRefusal(refusal, at);
        }
    }

    void check_integers() const {
        if (huge_row_ != NONE && !survey_.floats && !dialect_.floats) throw RowRefusal(reader_.huge(), huge_row_);
    }

    Kernel& kernel_;
    const bool is_new_;
    const Dialect dialect_;
    LineReader reader_;
    Survey survey_;
    int huge_row_ = NONE;
};

}  // namespace dap
