// The native module. `Core` is the base of the public Solver, and names lines by position.
#include "problem_solver.hpp"
#include "stored.hpp"

extern const char* const source_hash;  // CMakeLists.txt writes its definition.

namespace dap {
void define_records(nb::module_& module);
void define_state(nb::module_& module);
void define_remembered_weights(nb::module_& module);
void define_dispatcher(nb::module_& module);
void define_why(nb::module_& module);
}  // namespace dap

using namespace dap;
using namespace nb::literals;

namespace {

struct Core : Holder {
    explicit Core(std::unique_ptr<Kernel> kernel) : Holder(std::move(kernel), false) {}
};

void construct(Core* self, int64_t rows, int64_t cols, bool maximize, nb::handle threshold, nb::handle penalty,
               bool floats, nb::handle matrix) {
    Core core(Holder::create(rows, cols, maximize, threshold, penalty, floats));
    core.set_all(matrix, true);
    new (self) Core(std::move(core));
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
    const auto pin = [](Core& core, nb::handle row, nb::handle col) { core.pin(row, col); };
    const auto unpin = [](Core& core, nb::handle row) { core.unpin(row); };
    const auto solve = [](Core& core) { return core.solution(); };
    nb::class_<Core, Holder> core(module, "Core");
    core.def("__init__", construct, "rows"_a, "cols"_a, "maximize"_a, "threshold"_a.none(), "switch_penalty"_a.none(),
             "floats"_a, "matrix"_a);
    core.def_prop_ro("shape", [](Core& core) { return core.shape(); });
    core.def("pin", pin, "row"_a, "col"_a, "Lock an allowed pair into every answer.");
    core.def("unpin", unpin, "row"_a, "Release this row's pin, if it has one.");
    core.def("solve", solve, "Return the best assignment, repairing only what has changed.");
    core.def("set_cell", set_cell, "row"_a, "col"_a, "weight"_a.none(), "Set one weight. None forbids the pair.");
    core.def("add_vertex", add_vertex, "Append a row and a column of zeros.");
    define_lines<ROW>(core, "row");
    define_lines<COL>(core, "col");
    module.def("set_capacity", [](Core& core, int side, nb::handle line, int32_t most, int32_t least) {
        const Capacity capacity = Holder::checked_capacity(most, least);
        core.use([&](Kernel& kernel) { kernel.set_capacity(side_of(side), core.slot(side_of(side), line), capacity); });
    });
    module.def("set_all", [](Core& core, nb::handle matrix) { core.set_all(matrix); });
}

nb::tuple prices(Holder& holder) {
    if (!holder.use([](Kernel& kernel) { return kernel.state().answered; })) holder.solution();
    return holder.use([](Kernel& kernel) {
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

// Functions, so that Solver does not inherit them.
void define_internal(nb::module_& module) {
    module.def("prices", prices);
    module.def("repair", [](Holder& holder) { return holder.repair(); });
    module.def("set_capacities", [](Holder& holder, int side, int32_t most, int32_t least,
                                    const std::vector<int32_t>& mosts, const std::vector<int32_t>& leasts) {
        holder.set_capacities(side_of(side), most, least, mosts, leasts);
    });
    module.def("set_balance", &Holder::set_balance);
    module.def("begin", [](Holder& holder, bool trial) { holder.use([&](Kernel& kernel) { kernel.begin(trial); }); });
    module.def("commit", [](Holder& holder) { holder.use([](Kernel& kernel) { kernel.commit(); }); });
    module.def("rollback", [](Holder& holder) { holder.use([](Kernel& kernel) { kernel.rollback(); }); });
    module.def("memory", [](Holder& holder) { return holder.use([](Kernel& kernel) { return kernel.bytes(); }); });
    module.def("scans", [](Holder& holder) { return holder.use([](Kernel& kernel) { return kernel.scans(); }); });
    module.def("fallbacks", [](Holder& holder) {
        return holder.use([](Kernel& kernel) { return kernel.fallbacks(); });
    });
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
    module.def("dump_state", [](Holder& holder) {
        return as_bytes(holder.use([](Kernel& kernel) {
            const LongPass pass(kernel.state().lines());
            return Codec::dump_state(kernel);
        }));
    });
    module.def("dump_rows", [](Holder& holder, uint16_t kibibytes, int first) {
        std::string out;
        const auto dump = [&](Kernel& kernel) {
            const LongPass pass(kernel.steps_for_all());
            return Codec::dump_rows(kernel, std::max(first, 0), 1024 * kibibytes, out);
        };
        const int next = holder.use(dump);
        return nb::make_tuple(as_bytes(out), next);
    });
    module.def("dump_solution", [](const Solution& solution) {
        const auto dump = [&] {
            const LongPass pass(solution.answer->slots[ROW] + solution.answer->pairs);
            return Codec::dump_answer(*solution.answer);
        };
        return as_bytes(dump());
    });
    module.def("load", [](const nb::callable& read) { return Core(reading(read, Codec::load)); });
    module.def("dump_moves", dump_moves);
    nb::cpp_function_def(unpickle, nb::scope(module.attr("Core")), nb::name("__init__"), nb::is_method());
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
    LongPass::enter = []() -> void* { return PyEval_SaveThread(); };
    LongPass::leave = [](void* thread) { PyEval_RestoreThread(static_cast<PyThreadState*>(thread)); };
    nb::register_exception_translator(translate);
    nb::class_<Holder>(module, "Holder");
    define_solution(module);
    define_records(module);
    define_core(module);
    define_problem_solver(module);
    define_state(module);
    define_remembered_weights(module);
    define_why(module);
    define_dispatcher(module);
    define_internal(module);
    define_codec(module);
}
