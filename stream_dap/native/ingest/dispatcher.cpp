// Decodes each record once, applies it if it is a simple event, and hands any other to Python as it was decoded.
// It gathers the journal entry of all the records that are accepted. engine/run.py drives it.
#include <nanobind/stl/array.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/pair.h>

#include "binding/objects.hpp"
#include "simple_events.hpp"

namespace dap {
namespace {

class Dispatcher {  // NOLINT(clang-analyzer-optin.performance.Padding): A partition has only one at a time.
public:
    Dispatcher(PartitionState& partition, const Grammar& grammar, const Limits& limits, bool may_change,
               bool may_answer, double seconds, size_t most_bytes)
        : partition_(partition),
          grammar_(grammar),
          limits_(limits),
          simple_(partition, grammar, limits_, may_answer),
          may_change_(may_change),
          now_(steady_seconds()),
          deadline_(now_ + seconds),
          most_bytes_(most_bytes) {}

    // Returns the place of the first record that it has not finished, the replies so far, and whether it has stopped
    // for being full. It leaves to Python any record whose time is past `last_time`.
    nb::tuple dispatch(const Records& records, size_t at, int64_t last_time) {
        source_ = records.source;
        if (count == 0 && at < records.records.size())
            journal.reserve(std::min(most_bytes_, 256 * (records.records.size() - at)));
        std::vector<const RawRecord*> answered;
        bool has_no_room = false;
        for (Gil gil; at < records.records.size(); ++at) {
            has_no_room = is_full();
            if (has_no_room) break;
            const RawRecord& record = records.records[at];
            const bool is_finished = apply(record, last_time, gil);
            while (answered.size() < simple_.results.size()) {
                reply_bytes += simple_.results[answered.size()].size() + record.headers.value_or("").size();
                answered.push_back(&record);
            }
            if (!is_finished) break;
            accept(record);
        }
        stale_events += std::exchange(simple_.stale_events, 0);
        nb::list replies;
        for (const std::string& result : std::exchange(simple_.results, {})) {
            const RawRecord& record = *answered[replies.size()];
            replies.append(nb::make_tuple(as_object(record.key), as_object(result), as_object(record.headers)));
        }
        return nb::make_tuple(at, replies, has_no_room);
    }

    // Returns the event at which `dispatch` has stopped, or None if it could not read one.
    // A batch's events stay where they are, and the dispatcher stands for their list.
    nb::object event() const {
        if (batch_.empty() || !object_) return object_ ? as_object(*object_) : nb::none();
        nb::dict found;
        object_->each_member([&](std::string_view key, const json::Value& value) {
            found[nb::str(key.data(), key.size())] = &value == event_[EVENTS] ? nb::find(this) : as_object(value);
        });
        return found;
    }

    int64_t next_index() const { return simple_.source.index; }
    size_t batch_size() const { return batch_.size(); }
    nb::object batch_event(size_t at) const { return as_object(*batch_.at(at).object); }

    // Applies the batch's events from `at` on while they are simple. engine/ops/batches.py names what it returns.
    nb::tuple dispatch_batch(ProblemState& problem, size_t at, int64_t most_charge, int64_t next_index,
                             size_t result_room) {
        simple_.most_charge = most_charge;
        simple_.result_room = result_room;
        simple_.source.index = std::max(next_index, static_cast<int64_t>(at));
        {
            Gil gil;
            at = simple_.apply_inner(problem, batch_, at, event_, gil);
        }
        nb::list results;
        nb::list answers;
        for (const std::string& result : std::exchange(simple_.results, {})) {
            results.append(as_object(result));
        }
        for (const JournaledAnswer& answer : std::exchange(simple_.answers, {})) {
            answers.append(nb::make_tuple(as_object(answer.placings), answer.is_reported, answer.is_doubtful));
        }
        return nb::make_tuple(at, simple_.source.index, results, answers, std::exchange(simple_.stale_events, 0),
                              std::exchange(simple_.old_times, {}));
    }

    void accept_from_python(const Records& records, size_t at,
                            const std::vector<std::tuple<nb::bytes, bool, bool>>& answers) {
        for (const auto& [placings, is_reported, is_doubtful] : answers) {
            simple_.answers.push_back({std::string(view_of(placings)), is_reported, is_doubtful});
        }
        accept(records.records.at(at));
    }

    void refuse(const Records& records, size_t at) {
        const std::string_view key = records.records.at(at).key.value_or("");
        if (partition_.find(key)) return count_time(key);
        now_ = steady_seconds();
    }

    size_t count = 0;
    int64_t end = 0;  // This is the offset after the last record that it has taken.
    size_t reply_bytes = 0;
    int64_t stale_events = 0;
    bool is_unannounced = false;  // The record at which `dispatch` has stopped is applied, but its result is not sent.
    std::string journal;
    Ids touched;                  // These are the problems that its records were for.
    std::vector<double> seconds;  // Each of those has taken so long.

private:
    bool is_full() const { return count > 0 && (reply_bytes + journal.size() >= most_bytes_ || now_ > deadline_); }

    bool apply(const RawRecord& record, int64_t last_time, Gil& gil) {
        ++count;
        end = record.offset + 1;
        is_unannounced = false;
        batch_.clear();
        object_ = nullptr;
        if (!record.value || record.value->size() > limits_.record_bytes) return false;
        gil.count_work(record.value->size());
        object_ = document_.read(json::without_registry_prefix(*record.value));
        if (!may_change_ || !object_ || !record.key || document_.depth() > limits_.nesting ||
            !event_.read(*object_, grammar_))
            return false;
        simple_.name = *record.key;
        simple_.time = record_time(record.timestamp);
        simple_.source = {partition_.number, record.offset, 0};
        if (event_.op == Op::BATCH && event_[EVENTS]->kind == json::Kind::LIST) {
            event_[EVENTS]->each_item([&](const json::Value& inner) { batch_.emplace_back().read(inner, grammar_); });
        }

        PartitionState::Entry* const entry = partition_.find(*record.key);
        if (!entry || simple_.time > last_time) return false;
        ProblemState& problem = *entry->problem;
        simple_.most_charge = limits_.partition_cells - partition_.charge + entry->charge;
        simple_.result_room = SIZE_MAX;
        const bool is_applied = batch_.empty() ? simple_.apply(problem, event_, event_, gil)
                                               : simple_.apply_batch(problem, batch_, event_, gil);
        if (!is_applied) return false;
        is_unannounced = problem.guard.on_change && event_.op != Op::QUERY && !simple_.announce(problem, event_, gil);
        partition_.recount(*entry);
        return !is_unannounced;
    }

    // docs/storage.md has the form of an entry, and state/journal.py reads it.
    void accept(const RawRecord& record) {
        const auto write = [&](auto... numbers) {
            (journal.append(reinterpret_cast<const char*>(&numbers), sizeof numbers), ...);
        };
        const std::string_view key = record.key.value_or("");
        const int32_t value_size = record.value ? static_cast<int32_t>(record.value->size()) : -1;
        write(record.offset, record.timestamp, static_cast<uint32_t>(key.size()), value_size,
              static_cast<uint32_t>(simple_.answers.size()));
        journal.append(key).append(record.value.value_or(""));
        for (const JournaledAnswer& answer : simple_.answers) {
            write(answer.is_reported, answer.is_doubtful, static_cast<uint32_t>(answer.placings.size()));
            journal += answer.placings;
        }
        simple_.answers.clear();
        count_time(key);
    }

    void count_time(std::string_view key) {
        int slot = touched.find(key);
        if (slot == NONE) {
            slot = touched.slots();
            touched.append(key, false, true);
            seconds.push_back(0);
        }
        const double before = std::exchange(now_, steady_seconds());
        seconds[slot] += now_ - before;
    }

    PartitionState& partition_;
    const Grammar& grammar_;
    const Limits limits_;
    SimpleEvents simple_;
    const bool may_change_;
    double now_;  // At this time the latest record was done.
    const double deadline_;
    const size_t most_bytes_;

    // These are of the latest record.
    nb::object source_;
    json::Document document_;
    const json::Value* object_ = nullptr;
    Event event_;
    std::vector<Event> batch_;
};

void construct(Dispatcher* unmade, PartitionState& partition, const Grammar& grammar, nb::handle limits,
               bool may_change, bool may_answer, double seconds, size_t most_bytes) {
    const auto size = [&](const char* name) { return nb::cast<size_t>(limits.attr(name)); };
    const Limits own{nb::cast<int64_t>(limits.attr("cells")),
                     nb::cast<int64_t>(limits.attr("partition_cells")),
                     size("record_bytes"),
                     size("result_bytes"),
                     size("nesting"),
                     size("batch_events"),
                     size("id_length")};
    new (unmade) Dispatcher(partition, grammar, own, may_change, may_answer, seconds, most_bytes);
}

}  // namespace

void define_dispatcher(nb::module_& module) {
    nb::class_<Grammar>(module, "Grammar")
        .def(nb::init<Grammar::Ops, Grammar::Places, std::array<Grammar::Names, 2>>());
    nb::class_<Dispatcher>(module, "Dispatcher")
        .def("__init__", construct, nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
        .def_ro("count", &Dispatcher::count)
        .def_ro("end", &Dispatcher::end)
        .def_rw("reply_bytes", &Dispatcher::reply_bytes)
        .def_rw("stale_events", &Dispatcher::stale_events)
        .def_ro("is_unannounced", &Dispatcher::is_unannounced)
        .def_prop_ro("next_index", &Dispatcher::next_index)
        .def_ro("touched", &Dispatcher::touched)
        .def_ro("seconds", &Dispatcher::seconds)
        .def("refuse", &Dispatcher::refuse)
        .def("journal", [](const Dispatcher& self) { return as_object(self.journal); })
        .def("dispatch", &Dispatcher::dispatch)
        .def("event", &Dispatcher::event)
        .def("accept", &Dispatcher::accept_from_python)
        .def("__len__", &Dispatcher::batch_size)
        .def("__getitem__", &Dispatcher::batch_event)
        .def("dispatch_batch", &Dispatcher::dispatch_batch);
    module.def("write_result", [](const std::string& name, const nb::bytes& echo, const NamedAnswer& answer,
                                  const nb::bytes& parts, int partition, int64_t offset, int64_t index) {
        return as_object(write_result(name, view_of(echo), answer, view_of(parts), {partition, offset, index}));
    });
}

}  // namespace dap
