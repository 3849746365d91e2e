// Copies the weights or the position of a bare record from its JSON into the solver.
//
// It calls the solver's and the stamps' methods that the ordinary ops call, where engine/fast_path.py has
// permitted it. It never refuses: at any doubt it stops, and that record takes the ordinary way.
#include <unordered_map>

#include "binding/by_line.hpp"
#include "binding/problem_solver.hpp"
#include "binding/stamps.hpp"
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
    nb::object as_of;
    nb::object if_exists;
    nb::object id;
    int count = 0;  // It leaves out the id, which any event may have, and which only a refusal would echo.

    bool read(std::string_view text) {
        const bool is_plain =
            PlainJson(text.data(), text.size(), true).each_field([&](std::string_view name, Owned value) {
                nb::object* const place = place_of(name);
                if (!place || place->is_valid()) return false;
                *place = nb::steal(value.release());
                count += place != &id;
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
        if (name == "as_of") return &as_of;
        if (name == "if_exists") return &if_exists;
        if (name == "id") return &id;
        return name == "weights" ? &weights : nullptr;
    }

    bool is(std::string_view name) const { return PlainJson::view_of(op.ptr()) == name; }
    bool sets_cell() const { return is("set_cell") && count == 4 && line[ROW] && line[COL] && weight; }
    bool sets_line(int side) const {
        return is(side == ROW ? "set_row" : "set_col") && count == 3 && line[side] && weights;
    }
    bool moves(int side) const {
        const int optional = int(ttl.is_valid()) + int(as_of.is_valid()) + int(if_exists.is_valid());
        return is(side == ROW ? "upsert_row" : "upsert_col") && count == 3 + optional && line[side] && at;
    }
    bool has_bad_id(size_t longest) const {
        if (!id || PyLong_CheckExact(id.ptr())) return false;  // Every integer that the reader takes has 64 bits.
        return !PyUnicode_CheckExact(id.ptr()) || nb::len(id) > longest;
    }
};

bool is_number(nb::handle value) { return PyFloat_CheckExact(value.ptr()) || PyLong_CheckExact(value.ptr()); }

// It returns a negative number for a value that is not surely a valid time.
double seconds_in(nb::handle value) {
    constexpr double latest = 1e10;
    const double seconds = is_number(value) ? nb::cast<double>(value) : -1;
    return seconds <= latest ? seconds : -1;
}

// What a move does to its line besides its position. The line's ttl stays, and its deadline can only be put off.
struct Renewal {
    size_t line = 0;  // It has the side and the slot in one number, as engine/clock.py has.
    Stamps* stamps = nullptr;
    int64_t stamp = Stamps::none;
    int64_t* deadline = nullptr;
    int64_t later_deadline = 0;
};

// It writes to one problem under a Permit of engine/fast_path.py, which keeps the solver and the ids alive.
class Writer {
public:
    explicit Writer(nb::object permit) : permit_(std::move(permit)) {
        std::tie(solver_, ids_[ROW], ids_[COL], last_timestamp_, may_set_lines_) =
            nb::cast<Terms>(permit_.attr("terms"));
    }

    // If it returns false, nothing has changed. Else it has taken what the problem grew by off `spare_charge`.
    bool apply(const BareEvent& event, int64_t timestamp, int64_t most_pairs, int64_t& spare_charge) {
        if (timestamp < -1 || timestamp > last_timestamp_) return false;  // Kafka writes -1 for no timestamp.
        const int64_t charge = solver_->charge();
        solver_->set_room(most_pairs, charge + spare_charge);
        if (!write(event, std::max(latest_, timestamp))) return false;
        spare_charge -= solver_->charge() - charge;
        latest_ = std::max(latest_, timestamp);
        ++changes_;
        return true;
    }

    void settle() const {
        if (changes_ > 0) permit_.attr("settle")(changes_, latest_);
    }

private:
    using Terms = std::tuple<ProblemSolver*, const IdIndex*, const IdIndex*, int64_t, bool>;

    // Only moves need these. Permit.times says what they are.
    struct Times {
        int64_t now = 0;
        bool follows_records = false;
        ByLine<int64_t>* ttls = nullptr;
        ByLine<int64_t>* deadlines = nullptr;
        ByLine<Stamps>* stamps = nullptr;
        size_t at_field = 0;
        size_t ttl_field = 0;

        explicit Times(nb::handle given) {
            using Given = std::tuple<int64_t, bool, decltype(ttls), decltype(ttls), decltype(stamps), size_t, size_t>;
            std::tie(now, follows_records, ttls, deadlines, stamps, at_field, ttl_field) = nb::cast<Given>(given);
        }
    };

    bool write(const BareEvent& event, int64_t timestamp) {
        try {
            for (const int side : {ROW, COL}) {
                if (event.sets_line(side)) return may_set_lines_ && write_line(side, event);
                if (event.moves(side)) return write_move(side, event, timestamp);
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

    bool write_move(int side, const BareEvent& event, int64_t timestamp) {
        if (!times_) times_.emplace(permit_.attr("times"));
        const Times& times = *times_;
        const nb::int_ line = slot(side, event);
        const int place = nb::cast<int>(line);
        if (place == NONE || (event.if_exists && !PyBool_Check(event.if_exists.ptr()))) return false;
        const int64_t now = times.follows_records ? std::max(times.now, 1000 * timestamp) : times.now;
        Renewal renewal;
        renewal.line = 2 * size_t(place) + side;
        // In a large problem each table misses the cache. So the misses overlap each other, and reading the position.
        times.stamps->prefetch(renewal.line);
        times.ttls->prefetch(renewal.line);
        times.deadlines->prefetch(renewal.line);
        const nb::object at = coordinates(event.at);
        if (at.is_none()) return false;
        if (!plan_stamp(event, times, now, renewal) || !plan_deadline(event, times, now, renewal)) return false;

        solver_->update_line(side, line, nb::none(), at, {}, {});
        if (renewal.deadline) *renewal.deadline = renewal.later_deadline;
        if (renewal.stamps) {
            renewal.stamps->note_upsert(renewal.stamp, event.if_exists.ptr() == Py_True);
            renewal.stamps->claim(times.at_field, renewal.stamp);
            if (event.ttl) renewal.stamps->claim(times.ttl_field, renewal.stamp);
        }
        return true;
    }

    // A line's first stamp takes the ordinary way, and so does an event that is older than another.
    static bool plan_stamp(const BareEvent& event, const Times& times, int64_t now, Renewal& renewal) {
        if (!event.as_of) return true;
        renewal.stamps = times.stamps->find(renewal.line);
        const double as_of = seconds_in(event.as_of);
        if (!renewal.stamps || as_of < 0) return false;
        renewal.stamp = stamp_of(as_of, now);
        return renewal.stamp >= renewal.stamps->upserted && renewal.stamp > renewal.stamps->removed;
    }

    // A line with a ttl and no deadline is overdue, and takes the ordinary way.
    static bool plan_deadline(const BareEvent& event, const Times& times, int64_t now, Renewal& renewal) {
        const int64_t* const ttl = times.ttls->find(renewal.line);
        if (!ttl) return !event.ttl;
        const double seconds = event.ttl ? seconds_in(event.ttl) : 0;
        if (event.ttl && (seconds < 0 || microseconds(seconds) != *ttl)) return false;
        renewal.deadline = times.deadlines->find(renewal.line);
        if (!renewal.deadline) return false;
        const bool is_repeat = renewal.stamps && renewal.stamp == renewal.stamps->upserted;
        renewal.later_deadline = is_repeat ? *renewal.deadline : (renewal.stamps ? renewal.stamp : now) + *ttl;
        return renewal.later_deadline >= *renewal.deadline;
    }

    // It returns a list of numbers, whose range the solver checks, or None.
    nb::object coordinates(nb::object at) const {
        if (solver_->takes_degrees()) {
            if (!PyDict_CheckExact(at.ptr())) return nb::none();
            const auto degrees = nb::borrow<nb::dict>(at);
            at = nb::list(nb::make_tuple(degrees.get("lat", nb::none()), degrees.get("lon", nb::none())));
            if (degrees.size() != 2 || at[0].is_none() || at[1].is_none()) return permit_.attr("coordinates")(degrees);
        }
        if (!PyList_CheckExact(at.ptr())) return nb::none();
        for (const nb::handle number : nb::borrow<nb::list>(at)) {
            if (!is_number(number)) return nb::none();
        }
        return at;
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
    bool may_set_lines_ = false;
    std::optional<Times> times_;
    int64_t changes_ = 0;
    int64_t latest_ = -1;
};

// It returns the place of the first record from `at` on that it has not applied.
size_t apply_bare(const nb::list& records, size_t at, nb::handle permits, size_t record_bytes, size_t id_length,
                  int64_t most_pairs, int64_t spare_charge) {
    std::unordered_map<PyObject*, Writer> writers;
    for (; at < records.size(); ++at) {
        const nb::object record = nb::borrow(PyList_GetItem(records.ptr(), static_cast<Py_ssize_t>(at)));
        if (!PyBytes_CheckExact(field(record, 3).ptr())) break;
        const std::string_view value = bytes_in(record, 3);
        BareEvent event;
        if (value.size() > record_bytes || !event.read(value) || event.count < 3 || event.has_bad_id(id_length)) break;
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
