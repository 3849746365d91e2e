// Kernels and answers as bytes, and back. docs/storage.md gives the layout; stored bytes must always load.
#pragma once

#include "kernel.hpp"

namespace dap {

struct Codec {
    // Returns exactly that many bytes, good until the next call, or throws.
    using Read = std::function<const char*(size_t)>;

    static std::string dump_state(const Kernel& kernel);
    // Appends rows from slot `first` until `out` has `budget` bytes. Returns the next slot, or NONE.
    static int dump_rows(const Kernel& kernel, int first, size_t budget, std::string& out);
    static std::string dump_answer(const Answer& answer);

    // These trust nothing: bytes that break a rule of state.hpp are refused.
    static std::unique_ptr<Kernel> load(const Read& read);
    static Answer::Ptr load_answer(const Read& read);
    // Up to format 3, duals could be stored that broke the rules for priorities. This forgets such duals.
    static std::unique_ptr<Kernel> load_earlier(const Read& read);

private:
    static std::unique_ptr<Kernel> load_unaudited(const Read& read);
};

}  // namespace dap
