// An answer as Python sees it.
#pragma once

#include <nanobind/nanobind.h>

#include "core/answer.hpp"

namespace dap {

namespace nb = nanobind;

inline nb::object big_integer(__int128 value) {
    if (value == int64_t(value)) return nb::int_(int64_t(value));
    return (nb::int_(int64_t(value >> 64)) << nb::int_(64)) + nb::int_(uint64_t(value));
}

inline nb::object weight_object(double weight, bool floats) {
    return floats ? nb::object(nb::float_(weight)) : nb::object(nb::int_(int64_t(weight)));
}

template <class T>
nb::bytes as_bytes(const std::vector<T>& values) {
    return nb::bytes(values.data(), values.size() * sizeof(T));
}

struct Solution {
    Answer::Ptr answer;
    nb::object arrays[2] = {};

    nb::object weight() const {
        return answer->floats ? nb::object(nb::float_(answer->float_weight)) : big_integer(answer->integer_weight);
    }

    // Made on first use, so that asking for the weight alone needs neither NumPy nor O(n) time.
    nb::object positions(int s) {
        if (!arrays[COL].is_valid()) make_arrays();
        return arrays[s];
    }

private:
    void make_arrays() {
        const Table table = answer->table();
        const std::vector<int32_t> position[2] = {table.positions(ROW), table.positions(COL)};
        std::vector<int64_t> chosen[2];
        for (const Pair& pair : table.pairs()) {
            chosen[ROW].push_back(position[ROW][pair.row]);
            chosen[COL].push_back(position[COL][pair.col]);
        }
        const nb::object from_buffer = nb::module_::import_("numpy").attr("frombuffer");
        for (int s : {ROW, COL}) {
            arrays[s] = from_buffer(as_bytes(chosen[s]), "i8");
        }
    }
};

void define_solution(nb::module_& module);

}  // namespace dap
