// What the fuzzers of the kernel share: their bytes, read as choices, and a kernel's dump.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <utility>

#include "kernel/codec.hpp"

namespace dap::fuzzing {

struct Exhausted : std::exception {};

class Input {
public:
    Input(const uint8_t* data, size_t size) : data_(data), left_(size) {}

    const char* take(size_t count) {
        if (count > left_) throw Exhausted{};
        left_ -= count;
        return reinterpret_cast<const char*>(std::exchange(data_, data_ + count));
    }
    int below(int count) { return static_cast<uint8_t>(*take(1)) % count; }

private:
    const uint8_t* data_;
    size_t left_;
};

inline Capacity capacity_from(int choice) {
    const int most = choice % 8 == 7 ? INT32_MAX : choice % 4;
    return {most, std::min(choice / 8 % 4, most)};
}

inline void check(bool condition, const char* what) {
    if (condition) return;
    std::fprintf(stderr, "failed: %s\n", what);
    std::abort();
}

inline std::string dump(const Kernel& kernel) {
    std::string bytes = Codec::dump_state(kernel);
    Codec::dump_rows(kernel, 0, SIZE_MAX, bytes);
    return bytes;
}

template <class Load>
auto load_from(const std::string& bytes, Load load) {
    Input input(reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size());
    try {
        return load([&](size_t count) { return input.take(count); });
    } catch (const Refusal& refusal) {
        check(false, refusal.what());
        throw;
    }
}

}  // namespace dap::fuzzing
