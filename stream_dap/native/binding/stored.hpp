// Stored bytes on their way from Python into the codec.
#pragma once

#include "holder.hpp"
#include "kernel/codec.hpp"

namespace dap {

// It calls `load` with a Codec::Read that asks a Python function for its bytes.
template <class F>
auto reading(const nb::callable& read, F load) {
    nb::bytes held;
    return load([&](size_t count) {
        held = nb::cast<nb::bytes>(read(count));
        if (held.size() != count) throw Refusal("corrupt_state", "the stored solver is cut short");
        return held.c_str();
    });
}

inline std::vector<Placing> as_placings(const nb::bytes& recorded) {
    if (recorded.size() % sizeof(Placing)) throw Refusal("corrupt_state", "a recorded answer is cut short");
    std::vector<Placing> placings(recorded.size() / sizeof(Placing));
    std::copy_n(recorded.c_str(), recorded.size(), reinterpret_cast<char*>(placings.data()));
    return placings;
}

}  // namespace dap
