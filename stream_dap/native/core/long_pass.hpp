// Marks a scope that may take long and touches nothing of Python's, so that other threads can run meanwhile.
#pragma once

#include <cstdint>

namespace dap {

class LongPass {
public:
    // The binding sets these, to release the GIL and to take it back.
    static inline void* (*enter)() = nullptr;
    static inline void (*leave)(void*) = nullptr;

    // Taking the GIL back can take a millisecond, so a pass of few steps keeps it. A step reads about one pair.
    explicit LongPass(int64_t steps = INT64_MAX) {
        if (steps < least_steps || enter == nullptr || is_inside_) return;
        is_inside_ = true;
        token_ = enter();
    }

    LongPass(const LongPass&) = delete;
    LongPass& operator=(const LongPass&) = delete;

    ~LongPass() {
        if (token_ == nullptr) return;
        leave(token_);
        is_inside_ = false;
    }

private:
    static constexpr int64_t least_steps = 100'000;
    static inline thread_local bool is_inside_ = false;

    void* token_ = nullptr;
};

}  // namespace dap
