// The kernel for Python. Every argument is checked here, so no call can corrupt memory.
#include <optional>

#include "kernel/codec.hpp"
#include "kernel/passes.hpp"
#include "weights.hpp"

using namespace dap;
using namespace nb::literals;

namespace {

nb::object number(double value, bool floats) {
    return floats ? nb::object(nb::float_(value)) : nb::object(nb::int_(int64_t(value)));
}

nb::object big_integer(__int128 value) {
    if (value == int64_t(value)) return nb::int_(int64_t(value));
    return (nb::int_(int64_t(value >> 64)) << nb::int_(64)) + nb::int_(uint64_t(value));
}

struct Answer {
    std::shared_ptr<const Solution> solution;
    nb::object arrays[2];

    nb::object weight() const {
        return solution->floats ? nb::object(nb::float_(solution->float_total)) : big_integer(solution->integer_total);
    }

    // Made on first use, so that asking for the weight alone needs neither NumPy nor O(n) time.
    nb::object positions(int s) {
        if (!arrays[s].is_valid()) {
            std::vector<int64_t> values;
            values.reserve(solution->pairs.size());
            for (const auto& pair : solution->pairs) values.push_back(s == ROW ? pair.row : pair.col);
            arrays[s] =
                nb::module_::import_("numpy").attr("frombuffer")(nb::bytes(values.data(), 8 * values.size()), "i8");
        }
        return arrays[s];
    }
};

// Releases the GIL, unless the problem is so small that getting it back could outlast the solve.
struct Unlocked {
    std::optional<nb::gil_scoped_release> release;
    explicit Unlocked(const Kernel& k) {
        if (!k.solved() && int64_t(k.size(ROW)) * k.size(COL) >= 1 << 16) release.emplace();
    }
};

struct Core {
    std::unique_ptr<Kernel> kernel;
    bool infinity_forbids = false;
    bool busy = false, broken = false;
    const Solution* answered = nullptr;
    nb::object answer;

    // Runs f alone on the kernel. Only a Refusal or a Python error leaves the kernel whole.
    template <class F>
    auto use(F&& f) {
        if (busy)
            throw std::runtime_error("this solver is in use by another call; give each thread its own, or a lock");
        if (broken) throw std::runtime_error("this solver failed in the middle of a call and cannot be used again");
        struct Hold {
            bool& busy;
            ~Hold() { busy = false; }
        } hold{busy = true};
        try {
            return f(*kernel);
        } catch (const std::bad_alloc&) {
            broken = true;
            throw;
        } catch (const std::logic_error&) {
            broken = true;
            throw;
        }
    }

    WeightReader reader() const { return {kernel->state(), infinity_forbids}; }

    int position(int s, nb::handle index) const {
        const std::string_view name = s == ROW ? "row" : "column";
        if (PyBool_Check(index.ptr())) throw nb::type_error("a position must be an integer, not a boolean");
        const Py_ssize_t at = PyNumber_AsSsize_t(index.ptr(), nullptr);
        if (0 <= at && at < kernel->size(s)) return int(at);
        if (PyErr_Occurred()) throw nb::python_error();
        PyErr_Format(PyExc_IndexError, "%s %zd is out of range: there are %d", name.data(), at, kernel->size(s));
        throw nb::python_error();
    }

    nb::object solve() {
        return use([&](Kernel& k) {
            const auto& solution = (Unlocked(k), k.solve());
            if (solution.get() != answered) answer = nb::cast(Answer{solution, {}}), answered = solution.get();
            return answer;
        });
    }
};

void construct(Core* self, int64_t rows, int64_t cols, bool maximize, nb::handle threshold, nb::handle penalty,
               bool floats, bool infinity_forbids) {
    State settings;
    settings.maximize = maximize;
    settings.floats = floats;
    settings.has_threshold = !threshold.is_none();
    WeightReader reader(settings, false);
    if (settings.has_threshold) settings.threshold = reader.one(threshold);
    settings.penalty = settings.weight(reader.one(penalty));
    if (penalty.is_none() || settings.penalty < 0) throw Refusal("bad_field", "must be a number, zero or more");
    settings.floats |= reader.floats();
    new (self) Core{std::make_unique<Kernel>(rows, cols, settings), infinity_forbids};
}

template <int S>
void define_lines(nb::class_<Core>& core, const char* set, const char* add, const char* remove, const char* index) {
    core.def(
        set,
        [](Core& c, nb::handle at, nb::handle weights) {
            c.use([&](Kernel& k) {
                const int i = c.position(S, at);
                k.set_line(S, i, c.reader().line(weights, k.size(1 - S)));
            });
        },
        nb::arg(index), "weights"_a, "Replace all the weights of this line.");
    core.def(
        add,
        [](Core& c, nb::handle weights) {
            return c.use([&](Kernel& k) {
                k.add_line(S, weights.is_none() ? Costs{} : c.reader().line(weights, k.size(1 - S)));
                return k.size(S) - 1;
            });
        },
        "weights"_a = nb::none(), "Append a line, forbidden throughout without weights, and return its position.");
    core.def(
        remove, [](Core& c, nb::handle at) { c.use([&](Kernel& k) { k.remove_line(S, c.position(S, at)); }); },
        nb::arg(index), "Remove this line and its pin. Later lines move up by one.");
}

nb::tuple prices(Core& c) {
    return c.use([](Kernel& k) {
        if (!k.answered()) (void)(Unlocked(k), k.solve());
        nb::list sides[2];
        const auto collect = [&](const auto& values, auto convert) {
            for (int s : {ROW, COL})
                for (auto value : values[s]) sides[s].append(convert(value));
        };
        if (k.state().floats) collect(k.prices<double>(), [](double value) { return value; });
        else collect(k.prices<__int128>(), big_integer);
        return nb::make_tuple(sides[ROW], sides[COL]);
    });
}

void define_public(nb::module_& m) {
    nb::class_<Answer>(m, "Solution", "An optimal assignment. It does not change when the solver does.")
        .def_prop_ro("weight", &Answer::weight, "The sum of the chosen weights.")
        .def_prop_ro(
            "pairs", [](const Answer& a) { return a.solution->pairs.size(); }, "How many pairs are chosen.")
        .def_prop_ro(
            "rows", [](Answer& a) { return a.positions(ROW); }, "The chosen rows, ascending.")
        .def_prop_ro(
            "cols", [](Answer& a) { return a.positions(COL); }, "The column of each chosen row.")
        .def("__repr__", [](const Answer& a) {
            return nb::str("Solution(weight={}, pairs={})").format(a.weight(), a.solution->pairs.size());
        });

    nb::class_<Core> core(m, "Core");
    core.def("__init__", construct, "rows"_a, "cols"_a, "maximize"_a, "threshold"_a.none(), "switch_penalty"_a.none(),
             "floats"_a, "infinity_forbids"_a)
        .def_prop_ro("shape", [](Core& c) { return nb::make_tuple(c.kernel->size(ROW), c.kernel->size(COL)); })
        .def(
            "set_cell",
            [](Core& c, nb::handle row, nb::handle col, nb::handle weight) {
                c.use([&](Kernel& k) {
                    const int i = c.position(ROW, row), j = c.position(COL, col);
                    WeightReader reader = c.reader();
                    const double cost = reader.one(weight);
                    k.set_cell(i, j, cost, reader.floats());
                });
            },
            "row"_a, "col"_a, "weight"_a.none(), "Set one weight. None forbids the pair.")
        .def(
            "add_vertex", [](Core& c) { c.use([](Kernel& k) { k.add_vertex(); }); },
            "Append a row and a column of zeros.")
        .def(
            "pin",
            [](Core& c, nb::handle row, nb::handle col) {
                c.use([&](Kernel& k) { k.pin(c.position(ROW, row), c.position(COL, col)); });
            },
            "row"_a, "col"_a, "Lock an allowed pair into every answer.")
        .def(
            "unpin", [](Core& c, nb::handle row) { c.use([&](Kernel& k) { k.unpin(c.position(ROW, row)); }); }, "row"_a,
            "Release this row's pin, if it has one.")
        .def("solve", &Core::solve, "Return the best assignment, repairing only what has changed.");
    define_lines<ROW>(core, "set_row", "add_row", "remove_row", "row");
    define_lines<COL>(core, "set_col", "add_col", "remove_col", "col");
}

// What the engine, the stored state and the tests need. Functions, so that Solver does not inherit them.
void define_internal(nb::module_& m) {
    m.def("prices", prices);
    m.def("begin", [](Core& c) { c.use([](Kernel& k) { k.begin(); }); });
    m.def("repair", [](Core& c) {
        c.use([](Kernel& k) {
            Unlocked unlocked(k);
            k.repair();
        });
    });
    m.def("commit", [](Core& c) { c.use([](Kernel& k) { k.commit(); }); });
    m.def("rollback", [](Core& c) { c.use([](Kernel& k) { k.rollback(); }); });
    m.def("memory", [](Core& c) { return c.use([](Kernel& k) { return k.bytes(); }); });
    m.def("counters", [](Core& c) {
        return c.use([](Kernel& k) { return nb::make_tuple(k.counters().work, k.counters().restarts); });
    });
    m.def("pinned_to", [](Core& c, bool column, nb::handle at) {
        return c.use([&](Kernel& k) { return k.pinned_to(column, c.position(column, at)); });
    });
    m.def("use_avx2", [](bool wanted) { return use_avx2 = wanted && avx2_available(); });
    m.def("triples", [](const Answer& a, nb::list rows, nb::list cols) {
        nb::list out;
        for (const auto& pair : a.solution->pairs) {
            if (size_t(pair.row) >= rows.size() || size_t(pair.col) >= cols.size())
                throw nb::index_error("too few ids");
            out.append(nb::make_tuple(rows[pair.row], cols[pair.col], number(pair.weight, a.solution->floats)));
        }
        return out;
    });
    m.def("read_row", [](Core& c, nb::handle row) {
        return c.use([&](Kernel& k) {
            const int i = k.state().side[ROW].order[c.position(ROW, row)];
            std::vector<double> weights;
            for (int j : k.state().side[COL].order) weights.push_back(k.state().weight(k.matrix().get(i, j)));
            return nb::bytes(weights.data(), 8 * weights.size());
        });
    });
    m.def("dump_state", [](Core& c) {
        const std::string out = c.use(Codec::dump_state);
        return nb::bytes(out.data(), out.size());
    });
    m.def("dump_rows", [](Core& c, uint16_t kibibytes, int first) {
        std::string out;
        const int next =
            c.use([&](Kernel& k) { return Codec::dump_rows(k, std::max(first, 0), 1024 * kibibytes, out); });
        return nb::make_tuple(nb::bytes(out.data(), out.size()), next);
    });
    m.def("load", [](nb::callable read) {
        nb::bytes held;
        return Core{Codec::load([&](size_t count) {
            held = nb::cast<nb::bytes>(read(count));
            if (held.size() != count) throw Refusal("corrupt_state", "the stored solver is cut short");
            return held.c_str();
        })};
    });
}

}  // namespace

NB_MODULE(_native, m) {
    nb::set_leak_warnings(false);  // a daemon thread may hold solvers at exit
    nb::register_exception_translator([](const std::exception_ptr& thrown, void*) {
        try {
            std::rethrow_exception(thrown);
        } catch (const Refusal& refusal) {
            const nb::object type = nb::module_::import_("stream_dap.solver.errors").attr("Refusal");
            PyErr_SetObject(type.ptr(), type(refusal.code, refusal.what(), refusal.position).ptr());
        }
    });
    define_public(m);
    define_internal(m);
}
