// Applies simple events without Python: changes of weights, upserts of a live line's position, weights and ttl,
// queries for the commonest parts, and batches of those. Each calls the same solver, stamps and writers as its general
// op in engine/ops/.
//
// Nothing here refuses an event. At any doubt it changes nothing, and leaves the event to the general op.
#pragma once

#include "event.hpp"
#include "state.hpp"

namespace dap {

// These are from protocol/limits.py.
struct Limits {
    int64_t cells;
    int64_t partition_cells;
    size_t record_bytes;
    size_t result_bytes;
    size_t nesting;
    size_t batch_events;
    size_t id_length;
};

struct Source {
    int partition;
    int64_t offset;
    int64_t index;
};

// `echo` and `parts` are JSON objects, whose members the result gets.
std::string write_result(std::string_view name, std::string_view echo, const NamedAnswer& answer,
                         std::string_view parts, const Source& source);

struct JournaledAnswer {
    std::string placings;
    bool is_reported;
    bool is_doubtful;
};

// It holds a line's number, and its stamps and deadline before an upsert.
using OldTimes = std::tuple<size_t, std::optional<Stamps>, std::optional<int64_t>>;

class SimpleEvents {
public:
    SimpleEvents(PartitionState& partition, const Grammar& grammar, const Limits& limits, bool may_answer)
        : partition_(partition), grammar_(grammar), limits_(limits), may_answer_(may_answer) {}

    // These three return false if they leave their work to Python. `record` is the event itself, or its batch.
    bool apply(ProblemState& problem, const Event& event, const Event& record, Gil& gil);
    bool apply_batch(ProblemState& problem, const std::vector<Event>& events, const Event& record, Gil& gil);
    bool announce(ProblemState& problem, const Event& record, Gil& gil);
    // Applies a batch's events from `at` on while they are simple, and returns the place of the next.
    size_t apply_inner(ProblemState& problem, const std::vector<Event>& events, size_t at, const Event& record,
                       Gil& gil);

    // The caller sets these for each record.
    std::string_view name;
    int64_t time = 0;
    int64_t most_charge = 0;
    Source source{};
    size_t result_room = 0;  // All its results together may have this many bytes.

    // The caller takes these.
    std::vector<std::string> results;
    std::vector<JournaledAnswer> answers;
    std::vector<OldTimes> old_times;  // It is filled only within a batch.
    int64_t stale_events = 0;

private:
    bool has_sound_fields(const Event& event) const;
    std::optional<int64_t> time_after(const ProblemState& problem, const Event& event) const;
    bool change(ProblemState& problem, const Event& event, int64_t now, bool is_in_batch);
    Amendment read_weights(const ProblemState& problem, int side, const json::Value& weights, bool is_lenient);
    void read_place(const ProblemState& problem, const json::Value& at, Edit& edit);
    bool upsert(ProblemState& problem, int side, int slot, const Event& event, int64_t now, bool is_in_batch);
    bool query(ProblemState& problem, const Event& event, const Event& record, Gil& gil);
    bool answer(ProblemState& problem, const Event* query, const Event& record, unsigned parts, Gil& gil);

    PartitionState& partition_;
    const Grammar& grammar_;
    const Limits& limits_;
    const bool may_answer_;

    // These only spare each event its allocations.
    std::vector<Slotted<json::Value>> weights_;
    std::vector<double> coordinates_;
    std::vector<size_t> places_;
    Stamps stamps_;
};

}  // namespace dap
