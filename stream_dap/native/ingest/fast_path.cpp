// Copies the weights or the position of a bare record from its JSON into the solver.
//
// It has no rules of its own. It calls the solver's methods that the ordinary ops call, where engine/fast_path.py has
// permitted it. It never refuses: at any doubt it stops, and that record takes the ordinary way.
#include <unordered_map>

#include "binding/problem_solver.hpp"
#include "plain_json.hpp"
#include "tuples.hpp"

namespace dap {
namespace {

// The fields of an event that has no others. Those that it lacks are null.
struct BareEvent {
    nb::object op;
    nb::object line[2];
    nb::object weight;
    nb::object weights;
    nb::object at;
    nb::object ttl;
    int count = 0;

    bool read(std::string_view text) {
        const bool is_plain =
            PlainJson(text.data(), text.size(), true).each_field([&](std::string_view name, Owned value) {
                nb::object* const place = place_of(name);
                if (!place || place->is_valid()) return false;
                *place = nb::steal(value.release());
                ++count;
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
        if (name == "at") return &at;
        if (name == "ttl") return &ttl;
        return name == "weights" ? &weights : nullptr;
    }

    bool is(std::string_view name) const { return PlainJson::view_of(op.ptr()) == name; }
    bool sets_cell() const { return is("set_cell") && count == 4 && line[ROW] && line[COL] && weight; }
    bool sets_line(int side) const {
        return is(side == ROW ? "set_row" : "set_col") && count == 3 && line[side] && weights;
    }
    bool moves(int side) const {
        return is(side == ROW ? "upsert_row" : "upsert_col") && count == (ttl ? 4 : 3) && line[side] && at;
    }
};

bool is_number(nb::handle value) { return PyFloat_CheckExact(value.ptr()) || PyLong_CheckExact(value.ptr()); }

// It writes to one problem under a Permit of engine/fast_path.py, which keeps the solver and the ids alive.
class Writer {
public:
    explicit Writer(nb::object permit) : permit_(std::move(permit)) {
        std::tie(solver_, ids_[ROW], ids_[COL], last_timestamp_, has_ttls_) = nb::cast<Terms>(permit_.attr("terms"));
    }

    // If it returns false, nothing has changed. Else it has taken what the problem grew by off `spare_charge`.
    bool apply(const BareEvent& event, int64_t timestamp, int64_t most_pairs, int64_t& spare_charge) {
        if (timestamp < -1 || timestamp > last_timestamp_) return false;  // Kafka writes -1 for no timestamp.
        const int64_t charge = solver_->charge();
        solver_->set_room(most_pairs, charge + spare_charge);
        if (!write(event)) return false;
        spare_charge -= solver_->charge() - charge;
        latest_ = std::max(latest_, timestamp);
        ++changes_;
        if (event.at && (event.ttl || has_ttls_)) {
            const int side = event.line[ROW] ? ROW : COL;
            const nb::object ttl = event.ttl ? event.ttl : nb::none();
            last_timestamp_ = nb::cast<int64_t>(permit_.attr("renew")(latest_, side, slot(side, event), ttl));
            has_ttls_ = true;
        }
        return true;
    }

    void settle() const {
        if (changes_ > 0) permit_.attr("settle")(changes_, latest_);
    }

private:
    using Terms = std::tuple<ProblemSolver*, const IdIndex*, const IdIndex*, int64_t, bool>;

    bool write(const BareEvent& event) {
        try {
            for (const int side : {ROW, COL}) {
                if (event.sets_line(side)) return write_line(side, event);
                if (event.moves(side)) return write_position(side, event);
            }
            if (event.sets_cell()) solver_->set_cell(slot(ROW, event), slot(COL, event), event.weight);
            return event.sets_cell();
        } catch (const nb::builtin_exception&) {
            return false;
        } catch (const nb::python_error& error) {
            // These are how the solver turns down a bad weight and an unknown line, before it changes anything.
            if (error.matches(PyExc_ValueError) || error.matches(PyExc_IndexError)) return false;
            throw;
        }
    }

    bool write_line(int side, const BareEvent& event) {
        nb::object weights = event.weights;
        if (PyDict_CheckExact(weights.ptr())) {
            SlottedWeights by_slot = ids_[opposite(side)]->arrange(nb::borrow<nb::dict>(weights));
            if (!by_slot.unknown.is_none()) return false;
            weights = nb::cast(std::move(by_slot));
        } else if (!PyBytes_CheckExact(weights.ptr()) && !PyList_CheckExact(weights.ptr())) {
            return false;
        }
        solver_->set_line(side, slot(side, event), weights);
        return true;
    }

    // The solver checks the coordinates. A ttl from a second to a year is surely valid, and not due at once.
    bool write_position(int side, const BareEvent& event) {
        const double ttl = event.ttl && is_number(event.ttl) ? nb::cast<double>(event.ttl) : 0;
        if (event.ttl && (ttl < 1 || ttl > 365 * 86'400)) return false;
        nb::object at = event.at;
        if (solver_->takes_degrees()) {
            if (!PyDict_CheckExact(at.ptr()) || nb::len(at) != 2) return false;
            const auto degrees = nb::borrow<nb::dict>(at);
            at = nb::list(nb::make_tuple(degrees.get("lat", nb::none()), degrees.get("lon", nb::none())));
        }
        const nb::int_ line = slot(side, event);
        if (nb::cast<int>(line) == NONE || !PyList_CheckExact(at.ptr())) return false;
        for (const nb::handle number : nb::borrow<nb::list>(at)) {
            if (!is_number(number)) return false;
        }
        solver_->update_line(side, line, nb::none(), at, {});
        return true;
    }

    // An integer id is usually its own slot, which spares turning it into text to look it up.
    nb::int_ slot(int side, const BareEvent& event) const {
        const Side& lines = solver_->numbering(side).side;
        const int guess = ids_[side]->guess(event.line[side]);
        const bool is_right = guess != NONE && guess < lines.slots() && lines.alive(guess);
        return nb::int_(is_right ? guess : ids_[side]->find(event.line[side]));
    }

    nb::object permit_;
    ProblemSolver* solver_ = nullptr;
    const IdIndex* ids_[2] = {};
    int64_t last_timestamp_ = 0;
    bool has_ttls_ = false;
    int64_t changes_ = 0;
    int64_t latest_ = INT64_MIN;
};

// It returns the place of the first record from `at` on that it has not applied.
size_t apply_bare(const nb::list& records, size_t at, nb::handle permits, size_t record_bytes, int64_t most_pairs,
                  int64_t spare_charge) {
    std::unordered_map<PyObject*, Writer> writers;
    for (; at < records.size(); ++at) {
        const nb::object record = nb::borrow(PyList_GET_ITEM(records.ptr(), at));
        if (!PyBytes_CheckExact(field(record, 3).ptr())) break;
        const std::string_view value = bytes_in(record, 3);
        BareEvent event;
        if (value.size() > record_bytes || !event.read(value) || event.count < 3) break;
        const nb::object permit = permits[field(record, 2)];
        if (permit.is_none()) break;
        Writer& writer = writers.try_emplace(permit.ptr(), permit).first->second;
        if (!writer.apply(event, nb::cast<int64_t>(field(record, 1)), most_pairs, spare_charge)) break;
    }
    // NOLINTNEXTLINE(bugprone-nondeterministic-pointer-iteration-order): each settles only its own problem.
    for (const auto& [permit, writer] : writers) {
        writer.settle();
    }
    return at;
}

}  // namespace

void define_fast_path(nb::module_& module) { module.def("apply_bare", apply_bare); }

}  // namespace dap
