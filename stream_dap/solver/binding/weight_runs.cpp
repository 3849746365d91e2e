// Copies the weights of a run of records from their JSON into the kernels. See engine/runs.py, which decides where it
// may.
#include "holder.hpp"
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
    int64_t count = 0;
    int64_t latest = INT64_MIN;

    explicit Target(nb::handle given)
        : permit(nb::cast<nb::tuple>(given)),
          holder(&nb::cast<Holder&>(field(permit, 1))),
          ids{&nb::cast<const IdIndex&>(field(permit, 2)), &nb::cast<const IdIndex&>(field(permit, 3))},
          last_time(nb::cast<int64_t>(field(permit, 4))) {}
};

// The fields of an event that has no others. Those that it lacks are null.
struct Change {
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

bool write_cell(Kernel& kernel, const Target& target, const Change& change) {
    const int i = slot_of(target, ROW, change.line[ROW]);
    const int j = slot_of(target, COL, change.line[COL]);
    if (i == NONE || j == NONE) return false;
    WeightReader reader(target.holder->dialect());
    const double cost = reader.one(change.weight);
    kernel.set_cell(i, j, cost, reader.floats());
    return true;
}

bool write_line(Kernel& kernel, const Target& target, int s, const Change& change) {
    const int i = slot_of(target, s, change.line[s]);
    if (i == NONE) return false;
    LineReader reader(target.holder->dialect(), target.holder->numbering(opposite(s)));
    PyObject* const weights = change.weights.ptr();
    if (PyBytes_CheckExact(weights) || PyList_CheckExact(weights)) {
        kernel.set_line(s, i, reader.line(change.weights));
        return true;
    }
    if (!PyDict_CheckExact(weights)) return false;
    const SlottedWeights by_slot = target.ids[opposite(s)]->arrange(nb::borrow<nb::dict>(weights));
    if (!by_slot.unknown.is_none()) return false;
    kernel.set_line(s, i, reader.line(by_slot));
    return true;
}

class Run {
public:
    Run(nb::handle ask_permit, size_t longest, int64_t most_pairs, int64_t spare_pairs)
        : ask_permit_(ask_permit), longest_(longest), most_pairs_(most_pairs), spare_pairs_(spare_pairs) {}

    // If it returns false, nothing has changed.
    bool take(nb::handle record) {
        if (!PyBytes_CheckExact(field(record, 3).ptr())) return false;
        const std::string_view value = bytes_in(record, 3);
        if (value.size() > longest_ || value.find("\"set_") == value.npos) return false;
        const int64_t timestamp = nb::cast<int64_t>(field(record, 1), false);
        Target* const target = target_for(field(record, 2));
        if (!target || timestamp > target->last_time) return false;

        Change change;
        if (!change.read(value)) return false;
        if (!target->holder->use([&](Kernel& kernel) { return write(kernel, *target, change); })) return false;
        ++target->count;
        target->latest = std::max(target->latest, timestamp);
        return true;
    }

    nb::list report() const {
        nb::list written;
        for (const Target& target : targets_) {
            if (target.count) written.append(nb::make_tuple(field(target.permit, 0), target.count, target.latest));
        }
        return written;
    }

private:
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

    bool write(Kernel& kernel, const Target& target, const Change& change) {
        const int64_t before = kernel.storage().pairs();
        kernel.room = {most_pairs_, before + spare_pairs_, 0};
        bool is_written = false;
        try {
            if (change.is_cell()) is_written = write_cell(kernel, target, change);
            if (change.is_line(ROW)) is_written = write_line(kernel, target, ROW, change);
            if (change.is_line(COL)) is_written = write_line(kernel, target, COL, change);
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
};

// Returns the place of the first record that it has left; and for each problem, the count and the latest timestamp.
nb::tuple write_weights(const nb::list& records, size_t at, nb::handle ask_permit, size_t longest, int64_t most_pairs,
                        int64_t spare_pairs) {
    Run run(ask_permit, longest, most_pairs, spare_pairs);
    while (at < records.size() && run.take(nb::borrow(PyList_GET_ITEM(records.ptr(), at)))) {
        ++at;
    }
    return nb::make_tuple(at, run.report());
}

}  // namespace

void define_weight_runs(nb::module_& module) { module.def("write_weights", write_weights); }

}  // namespace dap
