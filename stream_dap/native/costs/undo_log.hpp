// How to undo each change under the open savepoints. They nest, as the kernel's do.
#pragma once

#include <functional>
#include <stdexcept>
#include <vector>

namespace dap {

class UndoLog {
public:
    bool is_open() const { return !starts_.empty(); }

    template <class Undo>
    void record(Undo undo) {
        if (is_open()) steps_.emplace_back(std::move(undo));
    }

    void begin() { starts_.push_back(steps_.size()); }

    void commit() {
        if (!is_open()) throw std::logic_error("no savepoint to commit");
        starts_.pop_back();
        if (!is_open()) steps_.clear();
    }

    void rollback() {
        if (!is_open()) throw std::logic_error("no savepoint to roll back");
        for (; steps_.size() > starts_.back(); steps_.pop_back()) {
            steps_.back()();
        }
        starts_.pop_back();
    }

private:
    std::vector<std::function<void()>> steps_;
    std::vector<size_t> starts_;
};

}  // namespace dap
