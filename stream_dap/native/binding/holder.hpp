// A kernel as Python holds it. Every argument is checked, so no call can corrupt memory.
#pragma once

#include <optional>

#include "matrix_reader.hpp"
#include "solution.hpp"
#include "why/why.hpp"

namespace dap {

// Raises the Python exception for a refusal. `row` and `line` are the caller's numbers, or NONE.
[[noreturn]] inline void raise_refusal(const Refusal& refusal, int line, int row = NONE) {
    const nb::object type = nb::module_::import_("stream_dap.solver.errors").attr("Refusal");
    PyErr_SetObject(type.ptr(), type(refusal.code, refusal.what(), line, row).ptr());
    throw nb::python_error();
}

inline int side_of(int side) { return side == ROW ? ROW : COL; }

// It holds the GIL until there is enough work to be worth the wait for getting it back, and then until its own end.
class Gil {
public:
    void release() {
        if (!released_) released_.emplace();
    }

    // An event counts by its bytes, and as much again as a short line of weights.
    void count_work(size_t event_bytes) {
        if ((work_ += event_bytes + 256) > 8192) release();
    }

    // Even a first solve of so few lines takes only milliseconds, even in the widest dual type.
    void release_for(const Kernel& kernel) {
        if (kernel.state().lines() > 64) release();
    }

private:
    std::optional<LongPass> released_;
    size_t work_ = 0;
};

class Holder {
public:
    Holder(std::unique_ptr<Kernel> kernel, bool by_slot) : kernel_(std::move(kernel)), by_slot_(by_slot) {}
    Holder(Holder&&) = default;
    virtual ~Holder() = default;

    static std::unique_ptr<Kernel> create(int64_t rows, int64_t cols, bool maximize, nb::handle threshold,
                                          nb::handle penalty, bool floats) {
        WeightReader reader({maximize, floats, false});
        const Objective objective = read_objective(reader, maximize, threshold, penalty);
        return std::make_unique<Kernel>(rows, cols, objective, floats || reader.floats());
    }

    static Objective read_objective(WeightReader& reader, bool maximize, nb::handle threshold, nb::handle penalty) {
        Objective objective;
        objective.maximize = maximize;
        objective.has_threshold = !threshold.is_none();
        if (objective.has_threshold) objective.threshold = reader.one(threshold);
        objective.penalty = objective.weight(reader.one(penalty));
        if (penalty.is_none() || objective.penalty < 0) throw Refusal("bad_field", "must be a number, zero or more");
        return objective;
    }

    // Runs f alone on the kernel, and needs no GIL. Only a Refusal or a Python error leaves the kernel whole.
    template <class F>
    auto alone(F&& f) {
        if (__atomic_load_n(&busy_, __ATOMIC_ACQUIRE))
            throw std::runtime_error("this solver is in use by another call; give each thread its own, or a lock");
        if (broken_) throw std::runtime_error("this solver failed in the middle of a call and cannot be used again");
        const Hold hold(busy_);
        try {
            return f(*kernel_);
        } catch (const std::bad_alloc&) {
            broken_ = true;
            throw;
        } catch (const std::logic_error&) {
            broken_ = true;
            throw;
        }
    }

    // The same for Python's calls. `against` is the side whose slot a refusal may name.
    template <class F>
    auto use(F&& f, int against = COL) {
        try {
            return alone(f);
        } catch (const RowRefusal& refusal) {
            raise_refusal(refusal, named(against, refusal), refusal.row);
        } catch (const Refusal& refusal) {
            raise_refusal(refusal, named(against, refusal));
        }
    }

    nb::tuple shape() const { return nb::make_tuple(kernel_->size(ROW), kernel_->size(COL)); }
    int slot(int s, nb::handle number) const { return numbering(s).slot(number); }
    Numbering numbering(int s) const { return {kernel_->state().side[s], s, by_slot_}; }
    Dialect dialect() const { return {kernel_->state().maximize, kernel_->state().floats, !by_slot_}; }

    // These three take weights from Python or from JSON.
    template <class Weight>
    void read_cell(Kernel& kernel, int i, int j, const Weight& weight) {
        WeightReader reader(dialect());
        const double cost = reader.one(weight);
        write_cell(kernel, i, j, cost, reader.floats());
    }

    template <class Weights>
    void read_line(Kernel& kernel, int s, int i, const Weights& weights) {
        write_line(kernel, s, i, LineReader(dialect(), numbering(opposite(s))).line(weights));
    }

    template <class Items>
    Amendment read_amendment(int s, const Items& items) const {
        return LineReader(dialect(), numbering(opposite(s))).amendment(items);
    }

    virtual void write_cell(Kernel& kernel, int i, int j, double cost, bool is_float) {
        kernel.set_cell(i, j, cost, is_float);
    }
    virtual void write_line(Kernel& kernel, int s, int i, const Costs& costs) { kernel.set_line(s, i, costs); }

    void set_cell(nb::handle row, nb::handle col, nb::handle weight) {
        use([&](Kernel& kernel) {
            const int i = slot(ROW, row);
            read_cell(kernel, i, slot(COL, col), weight);
        });
    }

    void set_line(int s, nb::handle line, nb::handle weights) {
        use([&](Kernel& kernel) { read_line(kernel, s, slot(s, line), weights); }, opposite(s));
    }

    void set_priority(int s, nb::handle line, double priority) {
        if (!(std::abs(priority) <= max_float)) throw nb::value_error("a priority is out of range");
        use([&](Kernel& kernel) { kernel.set_priority(s, slot(s, line), priority); });
    }

    void set_balance(nb::handle row_penalty, nb::handle col_penalty, bool rotates) {
        use([&](Kernel& kernel) {
            WeightReader reader({false, kernel.state().floats, false});
            const std::array<double, 2> penalties{reader.one(row_penalty), reader.one(col_penalty)};
            for (const double penalty : penalties) {
                if (penalty < 0 || penalty > max_float) throw Refusal("bad_field", "must be a number, zero or more");
            }
            kernel.admit(0, reader.floats());
            kernel.set_balance(penalties[ROW], penalties[COL], rotates);
        });
    }

    void set_all(nb::handle matrix, bool is_new = false) {
        use([&](Kernel& kernel) { MatrixReader(kernel, dialect(), numbering(COL), is_new).load(matrix); });
    }

    // Returns the new line's number.
    int add_line(int s, nb::handle weights) {
        const auto add = [&](Kernel& kernel) {
            LineReader reader(dialect(), numbering(opposite(s)));
            kernel.add_line(s, weights.is_none() ? Costs{} : reader.line(weights));
            return numbering(s).in_slot(kernel.storage().slots(s) - 1);
        };
        return use(add, opposite(s));
    }

    virtual void add_vertex() {
        use([](Kernel& kernel) { kernel.add_vertex(); });
    }

    // Whoever names lines by slot must say when those may change.
    virtual void remove_line(int s, nb::handle line) {
        use([&](Kernel& kernel) {
            kernel.remove_line(s, slot(s, line));
            if (!by_slot_ && kernel.wasteful()) kernel.compact();
        });
    }

    void pin(nb::handle row, nb::handle col) {
        use([&](Kernel& kernel) {
            const int i = slot(ROW, row);
            kernel.pin(i, slot(COL, col));
        });
    }

    void unpin(nb::handle row) {
        use([&](Kernel& kernel) {
            const int i = slot(ROW, row);
            for (const int j : kernel.pins(ROW, i)) {
                kernel.unpin(i, j);
            }
        });
    }

    static Capacity checked_capacity(int32_t most, int32_t least) {
        if (!Capacity{most, least}.is_valid()) throw nb::value_error("a capacity or a minimum is out of range");
        return {most, least};
    }

    // For a new problem. Where a list is empty, all lines get the usual number, as later ones do.
    void set_capacities(int s, int32_t usual_most, int32_t usual_least, const std::vector<int32_t>& mosts,
                        const std::vector<int32_t>& leasts) {
        use([&](Kernel& kernel) {
            const size_t count = kernel.size(s);
            if ((!mosts.empty() && mosts.size() != count) || (!leasts.empty() && leasts.size() != count)) {
                throw nb::value_error("a list of capacities has the wrong length");
            }
            kernel.set_usual_capacity(s, checked_capacity(usual_most, usual_least));
            for (size_t at = 0; at < std::max(mosts.size(), leasts.size()); ++at) {
                const int32_t most = mosts.empty() ? usual_most : mosts[at];
                const int32_t least = leasts.empty() ? usual_least : leasts[at];
                kernel.set_capacity(s, kernel.state().side[s].slot(int(at)), checked_capacity(most, least));
            }
        });
    }

    // A subclass that derives its costs knows more of why a pair is not allowed.
    virtual bool lacks_position(int /*side*/, int /*line*/) const { return false; }
    virtual void each_partner(const Kernel& kernel, int side, int line, size_t most_forbidden,
                              const PartnerVisitor& visit) const {
        each_stored_partner(kernel, side, line, most_forbidden, visit);
    }

    // Call this before the kernel's costs are used. A subclass may put off writing them until then.
    virtual void write_costs() {}

    Answer::Ptr solve(Gil& gil) {
        return alone([&](Kernel& kernel) {
            gil.release_for(kernel);
            write_costs();
            return kernel.solve();
        });
    }

    // Returns how many lines it has scanned.
    uint64_t repair() {
        return use([&](Kernel& kernel) {
            Gil gil;
            gil.release_for(kernel);
            write_costs();
            const uint64_t before = kernel.scans();
            kernel.repair();
            return kernel.scans() - before;
        });
    }

    nb::object solution() {
        const auto solve_alone = [&] {
            Gil gil;
            return solve(gil);
        };
        return wrap(solve_alone());
    }

    // The same answer is the same Python object.
    nb::object wrap(const Answer::Ptr& answer) {
        if (answer.get() != wrapped_) {
            solution_ = nb::cast(Solution{answer});
            wrapped_ = answer.get();
        }
        return solution_;
    }

private:
    struct Hold {
        bool& busy;
        explicit Hold(bool& flag) : busy(flag) { busy = true; }
        ~Hold() { __atomic_store_n(&busy, false, __ATOMIC_RELEASE); }  // The GIL may have been released.
    };

    int named(int s, const Refusal& refusal) const {
        return refusal.line == NONE ? NONE : numbering(s).in_slot(refusal.line);
    }

    std::unique_ptr<Kernel> kernel_;
    bool by_slot_;
    bool busy_ = false;
    bool broken_ = false;
    const Answer* wrapped_ = nullptr;
    nb::object solution_;
};

}  // namespace dap
