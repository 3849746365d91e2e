// The native part of the model as Python sees it. _native.pyi says what each member is.
#include "state.hpp"

#include <nanobind/stl/array.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string_view.h>

#include "binding/objects.hpp"

namespace dap {
namespace {

// It is empty for what cannot be an id.
std::optional<std::string> text_of(nb::handle id) {
    std::string text;
    int64_t number = -1;
    if (PyUnicode_CheckExact(id.ptr()) && nb::try_cast(id, text)) return text;
    if (PyLong_CheckExact(id.ptr()) && nb::try_cast(id, number) && number >= 0) return std::to_string(number);
    return {};
}

void append(Ids& ids, nb::handle id, bool is_live) {
    const std::optional<std::string> text = text_of(id);
    if (!text) throw nb::value_error("an id must be a string or an integer from 0 to 2^63-1");
    ids.append(*text, PyLong_CheckExact(id.ptr()), is_live);
}

nb::object id_at(const Ids& ids, int slot) {
    const std::string_view text = ids.text(slot);
    return ids.is_integer(slot) ? nb::cast(std::stoll(std::string(text))) : nb::cast(text);
}

SlottedWeights arrange(const Ids& ids, const nb::dict& weights) {
    SlottedWeights found;
    for (const auto [key, weight] : weights) {
        const int slot = ids.find(nb::cast<std::string_view>(key));
        if (slot != NONE) found.items.push_back({slot, nb::borrow(weight)});
        if (slot == NONE && found.unknown.is_none()) found.unknown = nb::borrow(key);
    }
    return found;
}

// Returns an iterator over what `next` gives before None. A whole list would hold the GIL for long.
template <class F>
nb::object iterator(F next) {
    const auto call = [own = std::make_shared<F>(std::move(next))] { return (*own)(); };
    PyObject* const made = PyCallIter_New(nb::cpp_function(call).ptr(), Py_None);
    if (!made) throw nb::python_error();
    return nb::steal(made);
}

// Returns the JSON list of what `write` appends for each number below `end`. It may append nothing.
template <class F>
nb::object json_list(size_t end, F write) {
    std::string text = "[";
    {
        const LongPass pass(10 * static_cast<int64_t>(end));
        for (size_t number = 0; number < end; ++number) {
            write(text, number);
        }
    }
    return as_object(text += ']');
}

void define_ids(nb::module_& module) {
    const auto construct = [](Ids* unmade, const nb::iterable& given, const nb::bytes& alive) {
        Ids ids;
        for (const nb::handle id : given) {
            append(ids, id, alive.size() == 0 || view_of(alive).at(ids.slots()) != 0);
        }
        new (unmade) Ids(std::move(ids));
    };
    const auto each = [](const std::shared_ptr<Ids>& ids) {
        return iterator([ids, slot = 0]() mutable { return slot < ids->slots() ? id_at(*ids, slot++) : nb::none(); });
    };
    const auto find = [](const Ids& ids, nb::handle id) {
        const std::optional<std::string> text = text_of(id);
        return text ? ids.find(*text) : NONE;
    };
    nb::class_<Ids>(module, "Ids")
        .def("__init__", construct, nb::arg(), nb::arg() = nb::bytes(""))
        .def("__len__", &Ids::slots)
        .def("__getitem__", id_at)
        .def("__iter__", each)
        .def_prop_ro("live", &Ids::live)
        .def("find", find, nb::arg().none())
        .def("append", [](Ids& ids, nb::handle id) { append(ids, id, true); })
        .def("pop", &Ids::pop)
        .def("add", &Ids::add)
        .def("discard", &Ids::discard)
        .def("arrange", arrange)
        .def("as_json", [](const Ids& ids) {
            return json_list(ids.slots(), [&](std::string& out, size_t slot) {
                ids.write(json::separate(out), static_cast<int>(slot));
            });
        });
}

// The stored form is `upserted`, `opened` and `removed`, and then the fields.
std::vector<int64_t> dump_stamps(const Stamps& stamps) {
    std::vector<int64_t> stored(3 + stamps.fields.size());
    std::tie(stored[0], stored[1], stored[2]) = std::tie(stamps.upserted, stamps.opened, stamps.removed);
    std::copy(stamps.fields.begin(), stamps.fields.end(), stored.begin() + 3);
    return stored;
}

Stamps load_stamps(const std::vector<int64_t>& stored) {
    const auto is_time = [](int64_t stamp) { return Stamps::none <= stamp && stamp < INT64_MAX / 2; };
    if (stored.size() < 3 || !std::all_of(stored.begin(), stored.end(), is_time))
        throw nb::value_error("a line has bad stamps");
    return {stored[0], stored[1], stored[2], {stored.begin() + 3, stored.end()}};
}

template <class Value>
void define_table(nb::module_& module, const char* name) {
    using Table = ByLine<Value>;
    const auto items = [](const std::shared_ptr<Table>& table) {
        return iterator([table, line = size_t{0}]() mutable -> nb::object {
            while (line < table->end()) {
                if (const Value* const value = table->find(line++)) return nb::make_tuple(line - 1, Value(*value));
            }
            return nb::none();
        });
    };
    nb::class_<Table>(module, name)
        .def(nb::init<>())
        .def("get", &Table::get)
        .def("items", items)
        .def("clear", [](Table& table) { table = Table(); })
        .def("__setitem__", &Table::set)
        .def("__delitem__", &Table::erase)
        .def("__contains__", [](Table& table, size_t line) { return table.find(line) != nullptr; })
        .def("__len__", &Table::size);
}

// Returns a snapshot's `lines`, `ttls`, `deadlines` and `stamps`.
nb::tuple dump_lines(const ClockState& clock) {
    const auto with_ttl = [&](auto number_of) {
        return json_list(clock.ttls->end(), [&](std::string& out, size_t line) {
            if (clock.ttls->find(line)) json::write_integer(json::separate(out), number_of(line));
        });
    };
    const auto write_stamps = [&](std::string& out, size_t line) {
        if (!clock.stamps->find(line)) return;
        json::write_integer(json::separate(out) += '[', static_cast<int64_t>(line));
        out += ",[";
        for (const int64_t stamp : dump_stamps(*clock.stamps->find(line))) {
            json::write_integer(json::separate(out), stamp);
        }
        out += "]]";
    };
    return nb::make_tuple(with_ttl([](size_t line) { return static_cast<int64_t>(line); }),
                          with_ttl([&](size_t line) { return *clock.ttls->find(line); }),
                          with_ttl([&](size_t line) { return clock.deadlines->get(line).value_or(clock.now); }),
                          json_list(clock.stamps->end(), write_stamps));
}

void define_times(nb::module_& module) {
    const auto note_upsert = [](Stamps& stamps, int64_t stamp, bool if_exists, std::vector<size_t> given) {
        const bool is_stale = stamps.note_upsert(stamp, if_exists, given);
        return std::pair(given, is_stale);
    };
    nb::class_<Stamps>(module, "Stamps")
        .def(nb::init<>())
        .def_static("load", load_stamps)
        .def("dump", dump_stamps)
        .def("copy", [](const Stamps& stamps) { return stamps; })
        .def_ro("upserted", &Stamps::upserted)
        .def_ro("opened", &Stamps::opened)
        .def_ro("removed", &Stamps::removed)
        .def("is_open", &Stamps::is_open)
        .def("note_upsert", note_upsert)
        .def("of_field", &Stamps::of_field)
        .def("note_field", &Stamps::note_field)
        .def("note_removal", &Stamps::note_removal)
        .def("reopen", &Stamps::reopen);
    define_table<Stamps>(module, "StampsByLine");
    define_table<int64_t>(module, "TimesByLine");
    nb::class_<ClockState>(module, "ClockState")
        .def(nb::init<bool, int64_t, decltype(ClockState::stamps), decltype(ClockState::ttls),
                      decltype(ClockState::ttls)>())
        .def_ro("by_event", &ClockState::by_event)
        .def_rw("now", &ClockState::now)
        .def("dump_lines", dump_lines)
        .def("after", &ClockState::after, nb::arg().none(), nb::arg());
    module.def("stamp_of", stamp_of).def("microseconds", microseconds).def("record_time", record_time);
    module.attr("SECOND") = second;
    module.attr("LATEST") = latest_seconds;
}

// Makes a method that returns as Python's objects what `write` appends as JSON.
template <class... Arguments, class F>
auto read_back(F write) {
    return [write](const NamedAnswer& answer, Arguments... arguments) {
        std::string text;
        std::invoke(write, answer, text, arguments...);
        return read_json(text);
    };
}

void define_answer(nb::module_& module) {
    const auto construct = [](NamedAnswer* unmade, int64_t version, const Solution& solution, IdsBySide ids) {
        new (unmade) NamedAnswer(version, solution.answer, std::move(ids));
    };
    const auto write_changes = [](const NamedAnswer& answer, std::string& out, const NamedAnswer* before) {
        answer.changes_since(before).write(out);
    };
    nb::class_<NamedAnswer>(module, "Answer")
        .def("__init__", construct)
        .def_ro("version", &NamedAnswer::version)
        .def_ro("ids", &NamedAnswer::ids)
        .def_prop_ro("solution", [](const NamedAnswer& answer) { return Solution{answer.solution}; })
        .def("assignment", read_back<size_t>(&NamedAnswer::write_assignment), nb::arg() = SIZE_MAX)
        .def("lines", read_back<bool>(&NamedAnswer::write_lines), nb::arg("only_unassigned"))
        .def("changes_since", read_back<const NamedAnswer*>(write_changes), nb::arg().none());
}

}  // namespace

void define_state(nb::module_& module) {
    define_ids(module);
    define_times(module);
    define_answer(module);
    const auto set_guard = [](ProblemState& problem, int64_t due, int64_t other_charge, bool remembers_weights,
                              bool has_news, bool on_change, bool makes_offers, std::vector<std::string> include) {
        problem.guard = {due, other_charge, remembers_weights, has_news, on_change, makes_offers, std::move(include)};
    };
    const auto solve = [](PartitionState& partition, std::string_view name, ProblemState& problem) {
        Gil gil;
        return partition.solve(name, problem, gil);
    };
    nb::class_<ProblemState>(module, "ProblemState")
        .def(nb::init<std::shared_ptr<ProblemSolver>, std::shared_ptr<ClockState>, IdsBySide>())
        .def_rw("ids", &ProblemState::ids)
        .def_rw("version", &ProblemState::version)
        .def_rw("last", &ProblemState::last, nb::arg().none())
        .def_rw("reported", &ProblemState::reported, nb::arg().none())
        .def_rw("announced", &ProblemState::announced, nb::arg().none())
        .def("set_guard", set_guard);
    nb::class_<PartitionState>(module, "PartitionState")
        .def(nb::init<int>())
        .def_ro("partition", &PartitionState::number)
        .def_rw("charge", &PartitionState::charge)
        .def_rw("keeps_solve_times", &PartitionState::keeps_solve_times)
        .def_prop_ro("solving", &PartitionState::solving)
        .def("take_solve_times", [](PartitionState& partition) { return std::exchange(partition.solve_times, {}); })
        .def("charge_of", [](PartitionState& partition,
                             std::string_view name) { return partition.find(name) ? partition.find(name)->charge : 0; })
        .def("set", &PartitionState::set, nb::arg(), nb::arg().none())
        .def("solve", solve);
    module.def("read_json", [](const nb::bytes& text) { return read_json(view_of(text)); });
    module.def("without_registry_prefix",
               [](const nb::bytes& text) { return as_object(json::without_registry_prefix(view_of(text))); });
}

}  // namespace dap
