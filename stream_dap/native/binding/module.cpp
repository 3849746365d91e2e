// The native module. `Core` is Solver's base, by position. `Slotted` is the engine's, by slot.
#include "matching/codec.hpp"
#include "holder.hpp"

extern const char* const source_hash;  // CMakeLists.txt writes its definition.

namespace dap {
void define_json_scan(nb::module_& module);
void define_records(nb::module_& module);
void define_space(nb::module_& module);
void define_runs(nb::module_& module);
}  // namespace dap

using namespace dap;
using namespace nb::literals;

namespace {

struct Core : Holder {
    explicit Core(std::unique_ptr<Kernel> kernel) : Holder(std::move(kernel), false) {}
};

struct Slotted : Holder {
    explicit Slotted(std::unique_ptr<Kernel> kernel) : Holder(std::move(kernel), true) {}
};

template <class Face>
void construct(Face* self, int64_t rows, int64_t cols, bool maximize, nb::handle threshold, nb::handle penalty,
               bool floats, nb::handle matrix, nb::handle room) {
    Face face(Holder::create(rows, cols, maximize, threshold, penalty, floats));
    face.allow(room);
    if (!matrix.is_none()) face.set_all(matrix, true);
    new (self) Face(std::move(face));
}

template <class Face>
nb::class_<Face, Holder> define_face(nb::module_& module, const char* name) {
    const auto pin = [](Face& face, nb::handle row, nb::handle col) { face.pin(row, col); };
    const auto unpin = [](Face& face, nb::handle row) { face.unpin(row); };
    const auto solve = [](Face& face) { return face.solve(); };
    nb::class_<Face, Holder> face(module, name);
    face.def("__init__", construct<Face>, "rows"_a, "cols"_a, "maximize"_a, "threshold"_a.none(),
             "switch_penalty"_a.none(), "floats"_a, "matrix"_a.none(), "room"_a = nb::none());
    face.def_prop_ro("shape", [](Face& face) { return face.shape(); });
    face.def("pin", pin, "row"_a, "col"_a, "Lock an allowed pair into every answer.");
    face.def("unpin", unpin, "row"_a, "Release this row's pin, if it has one.");
    face.def("solve", solve, "Return the best assignment, repairing only what has changed.");
    return face;
}

template <int S>
void define_lines(nb::class_<Core, Holder>& core, const std::string& side) {
    const auto set = [](Core& core, nb::handle line, nb::handle weights) { core.set_line(S, line, weights); };
    const auto add = [](Core& core, nb::handle weights) { return core.add_line(S, weights); };
    const auto remove = [](Core& core, nb::handle line) { core.remove_line(S, line); };
    const nb::arg line(S == ROW ? "row" : "col");
    core.def(("set_" + side).c_str(), set, line, "weights"_a,
             "Replace all the weights of this line: a sequence, or a mapping by position that forbids the rest.");
    core.def(("add_" + side).c_str(), add, "weights"_a = nb::none(),
             "Append a line, forbidden throughout without weights, and return its position.");
    core.def(("remove_" + side).c_str(), remove, line, "Remove this line and its pin. Later lines move up by one.");
}

void define_core(nb::module_& module) {
    const auto set_cell = [](Core& core, nb::handle row, nb::handle col, nb::handle weight) {
        core.set_cell(row, col, weight);
    };
    const auto add_vertex = [](Core& core) { core.add_vertex(); };
    auto core = define_face<Core>(module, "Core");
    core.def("set_cell", set_cell, "row"_a, "col"_a, "weight"_a.none(), "Set one weight. None forbids the pair.");
    core.def("add_vertex", add_vertex, "Append a row and a column of zeros.");
    define_lines<ROW>(core, "row");
    define_lines<COL>(core, "col");
    module.def("set_all", [](Core& core, nb::handle matrix) { core.set_all(matrix); });
}

std::vector<Placing> as_placings(const nb::bytes& recorded) {
    if (recorded.size() % sizeof(Placing)) throw Refusal("corrupt_state", "a recorded answer is cut short");
    std::vector<Placing> placings(recorded.size() / sizeof(Placing));
    std::copy_n(recorded.c_str(), recorded.size(), reinterpret_cast<char*>(placings.data()));
    return placings;
}

nb::object overrule(Slotted& core, const nb::bytes& recorded) {
    return core.use([&](Kernel& kernel) { return core.wrap(kernel.overrule(as_placings(recorded))); });
}

void remember(Slotted& core, const nb::bytes& recorded) {
    core.use([&](Kernel& kernel) { kernel.remember(as_placings(recorded)); });
}

// For each side, a byte a slot.
nb::tuple alive(const Kernel& kernel) {
    std::vector<uint8_t> live[2];
    for (int s : {ROW, COL}) {
        live[s] = kernel.state().side[s].liveness();
    }
    return nb::make_tuple(as_bytes(live[ROW]), as_bytes(live[COL]));
}

// Returns which slots were alive, or None if too few were dead to bother.
nb::object compact(Slotted& core) {
    return core.use([](Kernel& kernel) -> nb::object {
        if (!kernel.wasteful()) return nb::none();
        const nb::tuple were_alive = alive(kernel);
        kernel.compact();
        return were_alive;
    });
}

// The row and column of each pin.
nb::list pins(Slotted& core) {
    return core.use([](Kernel& kernel) {
        const Side& rows = kernel.state().side[ROW];
        nb::list found;
        for (int i = 0; i < rows.slots(); ++i) {
            if (rows.flags[i] & PINNED) found.append(nb::make_tuple(i, rows.mate[i]));
        }
        return found;
    });
}

void define_slotted(nb::module_& module) {
    const auto set_cell = [](Slotted& core, nb::handle row, nb::handle col, nb::handle weight, nb::handle room) {
        core.allow(room);
        core.set_cell(row, col, weight);
    };
    const auto add_line = [](Slotted& core, int side, nb::handle weights, nb::handle room) {
        core.allow(room);
        core.add_line(side_of(side), weights);
    };
    auto slotted = define_face<Slotted>(module, "Slotted");
    slotted.def("set_cell", set_cell, "row"_a, "col"_a, "weight"_a.none(), "room"_a);
    slotted.def("add_line", add_line, "side"_a, "weights"_a.none(), "room"_a);
    slotted.def("set_line", [](Slotted& core, int side, nb::handle line, nb::handle weights, nb::handle room) {
        core.allow(room);
        core.set_line(side_of(side), line, weights);
    });
    slotted.def("merge_line",
                [](Slotted& core, int side, nb::handle line, const SlottedWeights& weights, nb::handle room) {
                    core.allow(room);
                    core.merge_line(side_of(side), line, weights);
                });
    slotted.def("set_priority", [](Slotted& core, int side, nb::handle line, double priority) {
        core.set_priority(side_of(side), line, priority);
    });
    slotted.def("priority", [](Slotted& core, int side, nb::handle line) {
        const int s = side_of(side);
        return core.use([&](Kernel& kernel) { return kernel.state().side[s].priority(core.slot(s, line)); });
    });
    slotted.def("add_vertex", [](Slotted& core, nb::handle room) {
        core.allow(room);
        core.add_vertex();
    });
    slotted.def("remove_line", [](Slotted& core, int side, nb::handle line) { core.remove_line(side_of(side), line); });
    slotted.def("compact", compact);
    slotted.def("placings",
                [](Slotted& core) { return core.use([](Kernel& kernel) { return as_bytes(kernel.placings()); }); });
    slotted.def("overrule", overrule);
    slotted.def("remember", remember);
    slotted.def("pins", pins);
    slotted.def("pinned_to", [](Slotted& core, int side, nb::handle line) {
        const int s = side_of(side);
        return core.use([&](Kernel& kernel) { return kernel.pinned_to(s, core.slot(s, line)); });
    });
    slotted.def("position", [](Slotted& core, int side, nb::handle line) {
        const int s = side_of(side);
        return core.use([&](Kernel& kernel) { return kernel.state().side[s].position(core.slot(s, line)); });
    });
    slotted.def("slot", [](Slotted& core, int side, int position) {
        return core.use([&](Kernel& kernel) {
            const int s = side_of(side);
            return Numbering{kernel.state().side[s], s, false}.slot(nb::int_(position));
        });
    });
    slotted.def("alive", [](Slotted& core) { return core.use(alive); });
    slotted.def("charge", [](Slotted& core, int per_line) {
        return core.use(
            [&](Kernel& kernel) { return kernel.storage().pairs() + int64_t(per_line) * kernel.state().lines(); });
    });
}

nb::tuple prices(Holder& holder) {
    return holder.use([](Kernel& kernel) {
        if (!kernel.state().answered) Holder::solve_unlocked(kernel);
        nb::list sides[2];
        const auto collect = [&](const auto& values, auto convert) {
            for (int s : {ROW, COL}) {
                for (auto value : values[s]) {
                    sides[s].append(convert(value));
                }
            }
        };
        if (!kernel.whole_prices()) {
            collect(kernel.prices<double>(), [](double value) { return value; });
        } else {
            collect(kernel.prices<__int128>(), big_integer);
        }
        return nb::make_tuple(sides[ROW], sides[COL]);
    });
}

// The positions (i32) and the weights (f64) of a row's allowed pairs.
nb::tuple read_row(Holder& holder, nb::handle row) {
    return holder.use([&](Kernel& kernel) {
        const State& state = kernel.state();
        PairList pairs;
        kernel.storage().each_pair(ROW, holder.slot(ROW, row), [&](int j, double cost) {
            pairs.add(state.side[COL].position(j), state.weight(cost));
        });
        return nb::make_tuple(as_bytes(pairs.others), as_bytes(pairs.costs));
    });
}

void repair(Holder& holder) {
    holder.use([](Kernel& kernel) {
        const Unlocked unlocked(kernel);
        kernel.repair();
    });
}

// Functions, so that Solver does not inherit them.
void define_internal(nb::module_& module) {
    module.def("prices", prices);
    module.def("read_row", read_row);
    module.def("repair", repair);
    module.def("begin", [](Holder& holder, bool trial) { holder.use([&](Kernel& kernel) { kernel.begin(trial); }); });
    module.def("commit", [](Holder& holder) { holder.use([](Kernel& kernel) { kernel.commit(); }); });
    module.def("rollback", [](Holder& holder) { holder.use([](Kernel& kernel) { kernel.rollback(); }); });
    module.def("memory", [](Holder& holder) { return holder.use([](Kernel& kernel) { return kernel.bytes(); }); });
    module.def("scans", [](Holder& holder) { return holder.use([](Kernel& kernel) { return kernel.scans(); }); });
    module.def("counters", [](Holder& holder) {
        return holder.use([](Kernel& kernel) { return nb::make_tuple(kernel.work(), kernel.restarts()); });
    });
    module.def("layout", [](Holder& holder) {
        return holder.use([](Kernel& kernel) {
            const Layout layout = kernel.storage().layout();
            return nb::make_tuple(layout.dense, layout.wide, int(kernel.state().lane()));
        });
    });
    module.def("use_avx2", [](bool wanted) { return use_avx2 = wanted && avx2_available(); });
    module.def("use_shortlists", [](bool wanted) { use_shortlists = wanted; });
    module.def("use_miniature", [](bool wanted) { tuning = wanted ? Tuning::miniature() : Tuning{}; });
    module.attr("source_hash") = source_hash;
}

// Calls f with a Codec::Read that asks a Python function for its bytes.
template <class F>
auto reading(const nb::callable& read, F&& f) {
    nb::bytes held;
    return f([&](size_t count) {
        held = nb::cast<nb::bytes>(read(count));
        if (held.size() != count) throw Refusal("corrupt_state", "the stored solver is cut short");
        return held.c_str();
    });
}

nb::bytes as_bytes(const std::string& text) { return nb::bytes(text.data(), text.size()); }

// The row and the earlier column of each, as two i32.
nb::bytes dump_moves(Holder& holder) {
    std::vector<Placing> placings;
    for (const Move& move : holder.use([](Kernel& kernel) { return kernel.unsettled_moves(); })) {
        placings.push_back({move.row, move.from});
    }
    return dap::as_bytes(placings);
}

void unpickle(Core* unmade, const nb::callable& read, const nb::bytes& dumped_moves) {
    std::unique_ptr<Kernel> kernel = reading(read, Codec::load);
    std::vector<Move> moves;
    for (const Placing placing : as_placings(dumped_moves)) {
        moves.push_back({placing.row, placing.col, NONE, 0});
    }
    kernel->resume(std::move(moves));
    new (unmade) Core(std::move(kernel));
}

void define_codec(nb::module_& module) {
    module.def("dump_state", [](Holder& holder) { return as_bytes(holder.use(Codec::dump_state)); });
    module.def("dump_rows", [](Holder& holder, uint16_t kibibytes, int first) {
        std::string out;
        const auto dump = [&](Kernel& kernel) {
            std::optional<nb::gil_scoped_release> unlocked;
            if (kernel.storage().pairs() >= 1 << 16) unlocked.emplace();
            return Codec::dump_rows(kernel, std::max(first, 0), 1024 * kibibytes, out);
        };
        const int next = holder.use(dump);
        return nb::make_tuple(as_bytes(out), next);
    });
    module.def("dump_solution",
               [](const Solution& solution) { return as_bytes(Codec::dump_answer(*solution.answer)); });
    module.def("load", [](const nb::callable& read) { return Core(reading(read, Codec::load)); });
    module.def("dump_moves", dump_moves);
    nb::cpp_function_def(unpickle, nb::scope(module.attr("Core")), nb::name("__init__"), nb::is_method());
    module.def("load_slotted", [](const nb::callable& read) { return Slotted(reading(read, Codec::load)); });
    module.def("load_solution", [](const nb::callable& read) { return Solution{reading(read, Codec::load_answer)}; });
}

void translate(const std::exception_ptr& thrown, void*) {
    try {
        std::rethrow_exception(thrown);
    } catch (const Refusal& refusal) {
        try {
            raise_refusal(refusal, NONE);
        } catch (nb::python_error& error) {
            error.restore();
        }
    }
}

}  // namespace

NB_MODULE(_native, module) {
    nb::set_leak_warnings(false);  // a daemon thread may hold solvers at exit
    nb::register_exception_translator(translate);
    nb::class_<Holder>(module, "Holder");
    define_solution(module);
    define_ids(module);
    define_json_scan(module);
    define_records(module);
    define_core(module);
    define_slotted(module);
    define_space(module);
    define_runs(module);
    define_internal(module);
    define_codec(module);
}
