// Takes a run of records: copies weights from their JSON into the kernels, and solves at each query.
// engine/runs.py decides where it may, and does all else.
#include <chrono>

#include "binding/holder.hpp"
#include "plain_json.hpp"
#include "tuples.hpp"

namespace dap {
namespace {

// A problem that may be written to, and what has been.
struct Target {
    nb::tuple permit;  // it keeps the next two alive
    Holder* holder;
    const IdIndex* ids[2];
    int64_t last_time;
    bool may_solve;
    int64_t changes = 0;
    nb::object solution = nb::none();  // the last
    int64_t solved_after = 0;          // so many changes
    int64_t latest = INT64_MIN;

    explicit Target(nb::handle given)
        : permit(nb::cast<nb::tuple>(given)),
          holder(&nb::cast<Holder&>(field(permit, 1))),
          ids{&nb::cast<const IdIndex&>(field(permit, 2)), &nb::cast<const IdIndex&>(field(permit, 3))},
          last_time(nb::cast<int64_t>(field(permit, 4))),
          may_solve(nb::cast<bool>(field(permit, 5))) {}
};

// The fields of an event that has no others. Those that it lacks are null.
struct Bare {
    nb::object op;
    nb::object line[2];
    nb::object weight;
    nb::object weights;

    bool read(std::string_view text) {
        const bool is_plain = PlainJson(text.data(), text.size()).each_field([&](std::string_view name, Owned value) {
            nb::object* const place = place_of(name);
            if (!place || place->is_valid()) return false;
            *place = nb::steal(value.release());
            return true;
        });
        if (PyErr_Occurred()) throw nb::python_error();
        return is_plain && op.is_valid() && PyUnicode_CheckExact(op.ptr());
    }

    nb::object* place_of(std::string_view name) {
        if (name == "op") return &op;
        if (name == "row") return &line[ROW];
        if (name == "col") return &line[COL];
        if (name == "weight") return &weight;
        return name == "weights" ? &weights : nullptr;
    }

    bool is(std::string_view name) const { return PlainJson::view_of(op.ptr()) == name; }
    bool is_query() const { return is("query") && !line[ROW] && !line[COL] && !weight && !weights; }
    bool is_cell() const { return is("set_cell") && line[ROW] && line[COL] && weight && !weights; }
    bool is_line(int s) const {
        return is(s == ROW ? "set_row" : "set_col") && line[s] && !line[opposite(s)] && weights && !weight;
    }
};

int slot_of(const Target& target, int s, nb::handle id) {
    const Side& side = target.holder->numbering(s).side;
    const auto is_live = [&](int slot) { return slot != NONE && slot < side.slots() && side.alive(slot); };
    if (const int slot = target.ids[s]->guess(id); is_live(slot)) return slot;
    const int slot = target.ids[s]->find(id);
    return is_live(slot) ? slot : NONE;
}

bool write_cell(Kernel& kernel, const Target& target, const Bare& event) {
    const int i = slot_of(target, ROW, event.line[ROW]);
    const int j = slot_of(target, COL, event.line[COL]);
    if (i == NONE || j == NONE) return false;
    target.holder->write_cell(kernel, i, j, event.weight);
    return true;
}

bool write_line(Kernel& kernel, const Target& target, int s, const Bare& event) {
    const int i = slot_of(target, s, event.line[s]);
    if (i == NONE) return false;
    PyObject* const weights = event.weights.ptr();
    if (PyBytes_CheckExact(weights) || PyList_CheckExact(weights)) {
        target.holder->write_line(kernel, s, i, event.weights);
        return true;
    }
    if (!PyDict_CheckExact(weights)) return false;
    const SlottedWeights by_slot = target.ids[opposite(s)]->arrange(nb::borrow<nb::dict>(weights));
    if (!by_slot.unknown.is_none()) return false;
    target.holder->write_line(kernel, s, i, by_slot);
    return true;
}

class Run {
public:
    Run(nb::handle ask_permit, size_t longest, int64_t most_pairs, int64_t spare_pairs)
        : ask_permit_(ask_permit), longest_(longest), most_pairs_(most_pairs), spare_pairs_(spare_pairs) {}

    // If it returns false, nothing has changed.
    bool take(nb::handle record) {
        if (!PyBytes_CheckExact(field(record, 3).ptr()) || seconds_ > longest_solving) return false;
        const std::string_view value = bytes_in(record, 3);
        if (value.size() > longest_ || !may_be_bare(value)) return false;
        const int64_t timestamp = nb::cast<int64_t>(field(record, 1), false);
        Target* const target = target_for(field(record, 2));
        Bare event;
        if (!target || timestamp > target->last_time || !event.read(value)) return false;
        if (!(event.is_query() ? solve(*target, record) : change(*target, event))) return false;
        target->latest = std::max(target->latest, timestamp);
        return true;
    }

    nb::list solves() const { return solves_; }

    nb::list touched() const {
        nb::list found;
        for (const Target& target : targets_) {
            if (!target.changes && target.solution.is_none()) continue;
            const nb::handle problem = field(target.permit, 0);
            found.append(nb::make_tuple(problem, target.changes, target.latest, target.solution, target.solved_after));
        }
        return found;
    }

private:
    static constexpr double longest_solving = 0.001;  // seconds; no other thread runs meanwhile
    static constexpr size_t longest_query = 20;       // bytes

    // It spares most other records a permit and a parse.
    static bool may_be_bare(std::string_view value) {
        return value.size() <= longest_query || value.find("\"set_") != value.npos;
    }

    Target* target_for(nb::handle key) {
        if (PyObject* const place = PyDict_GetItemWithError(places_.ptr(), key.ptr())) {
            return &targets_[PyLong_AsSize_t(place)];
        }
        if (PyErr_Occurred()) throw nb::python_error();
        const nb::object permit = ask_permit_(key);
        if (permit.is_none()) return nullptr;
        places_[key] = nb::int_(targets_.size());
        return &targets_.emplace_back(permit);
    }

    bool solve(Target& target, nb::handle record) {
        if (!target.may_solve) return false;
        const auto start = std::chrono::steady_clock::now();
        target.solution = target.holder->solve();
        target.solved_after = target.changes;
        const double seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
        seconds_ += seconds;
        const nb::bytes placings = target.holder->use([](Kernel& kernel) { return as_bytes(kernel.placings()); });
        const nb::handle problem = field(target.permit, 0);
        solves_.append(nb::make_tuple(record, problem, target.changes, target.solution, placings, seconds));
        return true;
    }

    bool change(Target& target, const Bare& event) {
        const bool is_written = target.holder->use([&](Kernel& kernel) { return write(kernel, target, event); });
        target.changes += is_written;
        return is_written;
    }

    bool write(Kernel& kernel, const Target& target, const Bare& event) {
        const int64_t before = kernel.storage().pairs();
        kernel.room = {most_pairs_, before + spare_pairs_, 0};
        bool is_written = false;
        try {
            if (event.is_cell()) is_written = write_cell(kernel, target, event);
            if (event.is_line(ROW)) is_written = write_line(kernel, target, ROW, event);
            if (event.is_line(COL)) is_written = write_line(kernel, target, COL, event);
        } catch (const Refusal&) {
            return false;
        }
        spare_pairs_ -= kernel.storage().pairs() - before;
        return is_written;
    }

    const nb::handle ask_permit_;
    const size_t longest_;
    const int64_t most_pairs_;
    int64_t spare_pairs_;
    nb::dict places_;  // in `targets_`, by key
    std::vector<Target> targets_;
    nb::list solves_;
    double seconds_ = 0;  // of those
};

// Returns the place of the first record that it has left, each solve, and what each problem has had.
nb::tuple take_run(const nb::list& records, size_t at, nb::handle ask_permit, size_t longest, int64_t most_pairs,
                   int64_t spare_pairs) {
    Run run(ask_permit, longest, most_pairs, spare_pairs);
    while (at < records.size() && run.take(nb::borrow(PyList_GET_ITEM(records.ptr(), at)))) {
        ++at;
    }
    return nb::make_tuple(at, run.solves(), run.touched());
}

}  // namespace

void define_runs(nb::module_& module) { module.def("take_run", take_run); }

}  // namespace dap
