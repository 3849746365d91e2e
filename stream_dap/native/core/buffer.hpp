// Uninitialised memory, on the stack for a short line.
#pragma once

#include <cstddef>
#include <memory>

namespace dap {

template <class T, size_t InlineCount = 256>
class Buffer {
public:
    T* reserve(size_t count) {
        if (count <= InlineCount) return inline_;
        if (count > capacity_) {
            heap_.reset(new T[count]);
            capacity_ = count;
        }
        return heap_.get();
    }

private:
    alignas(32) T inline_[InlineCount];
    std::unique_ptr<T[]> heap_;
    size_t capacity_ = 0;
};

}  // namespace dap
