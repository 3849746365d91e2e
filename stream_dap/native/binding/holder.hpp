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

// Releases the GIL, unless the work looks so small that getting it back could outlast the solve.
class Unlocked {
public:
    explicit Unlocked(const Kernel& kernel) {
        if (!kernel.solved() && kernel.storage().pairs() >= 1 << 16) release_.emplace();
    }

private:
    std::optional<nb::gil_scoped_release> release_;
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

    // Runs f alone on the kernel. Only a Refusal or a Python error leaves the kernel whole.
    // `against` is the side whose slot a refusal may name.
    template <class F>
    auto use(F&& f, int against = COL) {
        if (busy_)
            throw std::runtime_error("this solver is in use by another call; give each thread its own, or a lock");
        if (broken_) throw std::runtime_error("this solver failed in the middle of a call and cannot be used again");
        const Hold hold(busy_);
        try {
            return f(*kernel_);
        } catch (const RowRefusal& refusal) {
            raise_refusal(refusal, named(against, refusal), refusal.row);
        } catch (const Refusal& refusal) {
            raise_refusal(refusal, named(against, refusal));
        } catch (const std::bad_alloc&) {
            broken_ = true;
            throw;
        } catch (const std::logic_error&) {
            broken_ = true;
            throw;
        }
    }

    nb::tuple shape() const { return nb::make_tuple(kernel_->size(ROW), kernel_->size(COL)); }
    int slot(int s, nb::handle number) const { return numbering(s).slot(number); }
    Numbering numbering(int s) const { return {kernel_->state().side[s], s, by_slot_}; }
    Dialect dialect() const { return {kernel_->state().maximize, kernel_->state().floats, !by_slot_}; }

    virtual void set_cell(nb::handle row, nb::handle col, nb::handle weight) {
        use([&](Kernel& kernel) {
            const int i = slot(ROW, row);
            const int j = slot(COL, col);
            WeightReader reader(dialect());
            const double cost = reader.one(weight);
            kernel.set_cell(i, j, cost, reader.floats());
        });
    }

    virtual void set_line(int s, nb::handle line, nb::handle weights) {
        const auto write = [&](Kernel& kernel) {
            const int i = slot(s, line);
            LineReader reader(dialect(), numbering(opposite(s)));
            kernel.set_line(s, i, reader.line(weights));
        };
        use(write, opposite(s));
    }

    Amendment read_amendment(int s, const SlottedWeights& weights) const {
        return LineReader(dialect(), numbering(opposite(s))).amendment(weights);
    }

    void set_priority(int s, nb::handle line, double priority) {
        if (!(std::abs(priority) <= max_float)) throw nb::value_error("a priority is out of range");
        use([&](Kernel& kernel) { kernel.set_priority(s, slot(s, line), priority); });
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

    nb::object solve() {
        return use([&](Kernel& kernel) { return wrap(solve_unlocked(kernel)); });
    }

    static const Answer::Ptr& solve_unlocked(Kernel& kernel) {
        const Unlocked unlocked(kernel);
        return kernel.solve();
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
        ~Hold() { busy = false; }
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
