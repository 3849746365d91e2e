// A table with a value for some lines of a problem. A line's number is twice its slot, plus its side.
#pragma once

#include <optional>
#include <vector>

#include "core/basics.hpp"

namespace dap {

template <class Value>
class ByLine {
public:
    size_t size() const { return size_; }
    size_t end() const { return values_.size(); }  // No line from this one on has a value.

    Value* find(size_t line) {
        if (line >= values_.size()) return nullptr;
        std::optional<Value>& value = values_[line];
        return value ? &*value : nullptr;
    }

    DAP_INLINE void prefetch(size_t line) const {
        if (line < values_.size()) __builtin_prefetch(&values_[line]);
    }

    std::optional<Value> get(size_t line) { return line < values_.size() ? values_[line] : std::nullopt; }

    void set(size_t line, const Value& value) {
        if (line > 4 * size_t{max_lines}) throw std::out_of_range("there is no such line");
        if (line >= values_.size()) values_.resize(line + 1);
        size_ += !values_[line];
        values_[line] = value;
    }

    void erase(size_t line) {
        if (!find(line)) return;
        values_[line].reset();
        --size_;
    }

private:
    std::vector<std::optional<Value>> values_;
    size_t size_ = 0;
};

}  // namespace dap
