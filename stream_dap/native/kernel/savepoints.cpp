// Savepoints cost what changes under them: the old costs and the old lines, never the whole problem.
#include "kernel.hpp"

namespace dap {

void Kernel::begin(bool trial) {
    if (trial && !answer_) start_chain();  // or every trial would
    const int rows = storage_.slots(ROW);
    const int cols = storage_.slots(COL);
    savepoints_.push_back({trial, state_, state_, storage_.layout(), totals_, answer_, fresh_, {rows, cols}, {}, {}});
    watch_lines();
}

// Call it whenever another savepoint becomes the innermost.
void Kernel::watch_lines() {
    const bool logging = !savepoints_.empty() && !savepoints_.back().lines.copy;
    state_.log = logging ? &savepoints_.back().lines : nullptr;
    for (SlotSet& saved : saved_lines_) {
        for (int i = saved.first(); i != NONE; i = saved.after(i)) {
            saved.erase(i);
        }
    }
}

void Kernel::save_line(int s, int i, int degree) {
    saved_lines_[s].reserve(storage_.slots(s));
    if (saved_lines_[s].contains(i)) return;
    saved_lines_[s].insert(i);
    state_.work += storage_.span(s, degree);
    savepoints_.back().costs.push_back({s, i, NONE, 0, storage_.copy(s, i, degree)});
}

void Kernel::commit() {
    if (savepoints_.empty()) throw std::logic_error("no savepoint to commit");
    Savepoint inner = std::move(savepoints_.back());
    savepoints_.pop_back();
    if (savepoints_.empty()) {
        refit_storage();
    } else {
        Savepoint& outer = savepoints_.back();
        std::move(inner.costs.begin(), inner.costs.end(), std::back_inserter(outer.costs));
        outer.lines.append(std::move(inner.lines));
    }
    watch_lines();
}

void Kernel::rollback() {
    if (savepoints_.empty()) throw std::logic_error("no savepoint to roll back");
    const Savepoint& last = savepoints_.back();
    const LongPass pass(last.lines.copy || last.costs.size() > 100 ? steps_for_all() : 0);
    Savepoint saved = std::move(savepoints_.back());
    savepoints_.pop_back();
    for (auto old = saved.costs.rbegin(); old != saved.costs.rend(); ++old) {
        if (old->other != NONE) {
            storage_.set(old->line, old->other, storage_.get(old->line, old->other), old->cost);
            ++state_.work;
            continue;
        }
        Costs costs = old->whole.view();
        // A full line has no cells for the lines opposite that have come since.
        if (costs.count < storage_.slots(opposite(old->side))) costs = costs.listed();
        const int degree = storage_.degree(old->side, old->line);
        storage_.write(old->side, old->line, degree, costs);
        state_.work += storage_.span(old->side, degree + costs.allowed);
    }
    storage_.resize(saved.slots[ROW], saved.slots[COL]);
    lay_out(saved.layout);

    state_.undo(saved.lines, saved.slots);
    static_cast<Objective&>(state_) = saved.objective;
    static_cast<Gauges&>(state_) = saved.gauges;
    totals_ = std::move(saved.totals);
    answer_ = std::move(saved.answer);
    fresh_ = saved.is_fresh;
    watch_lines();
}

}  // namespace dap
