// A table with a value for some lines of a problem. Python uses it as it would a dictionary by line number.
//
// It is an array, because a move reads three such tables, and dictionaries would cost it half as much time again.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include <optional>
#include <vector>

#include "core/basics.hpp"

namespace dap {

template <class Value>
class ByLine {
public:
    Value* find(size_t line) {
        if (line >= values_.size()) return nullptr;
        std::optional<Value>& value = values_[line];
        return value ? &*value : nullptr;
    }

    void prefetch(size_t line) const {
        if (line >= values_.size()) return;
        const auto* const first = reinterpret_cast<const char*>(&values_[line]);
        __builtin_prefetch(first);
        __builtin_prefetch(first + sizeof values_[line] - 1);
    }

    std::optional<Value> get(size_t line) { return line < values_.size() ? values_[line] : std::nullopt; }

    void set(size_t line, const Value& value) {
        if (line > 4 * size_t{max_lines}) throw nanobind::index_error("there is no such line");
        if (line >= values_.size()) values_.resize(line + 1);
        count_ += !values_[line];
        values_[line] = value;
    }

    void erase(size_t line) {
        if (!find(line)) return;
        values_[line].reset();
        --count_;
    }

    std::vector<std::pair<size_t, Value>> items() {
        std::vector<std::pair<size_t, Value>> found;
        for (size_t line = 0; line < values_.size(); ++line) {
            if (const Value* value = find(line)) found.emplace_back(line, *value);
        }
        return found;
    }

    static void define(nanobind::module_& module, const char* name) {
        nanobind::class_<ByLine>(module, name)
            .def(nanobind::init<>())
            .def("get", &ByLine::get)
            .def("items", &ByLine::items)
            .def("clear", [](ByLine& table) { table = ByLine(); })
            .def("__setitem__", &ByLine::set)
            .def("__delitem__", &ByLine::erase)
            .def("__contains__", [](ByLine& table, size_t line) { return table.find(line) != nullptr; })
            .def("__len__", [](const ByLine& table) { return table.count_; });
    }

private:
    std::vector<std::optional<Value>> values_;
    size_t count_ = 0;
};

}  // namespace dap
