// The part of the state that simple events read or write without the GIL. The classes of model/ derive from these.
#pragma once

#include <chrono>
#include <mutex>
#include <unordered_map>

#include "binding/problem_solver.hpp"
#include "model/by_line.hpp"
#include "model/named_answer.hpp"
#include "model/stamps.hpp"

namespace dap {

inline double steady_seconds() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

struct ClockState {
    bool by_event;
    int64_t now;
    std::shared_ptr<ByLine<Stamps>> stamps;
    std::shared_ptr<ByLine<int64_t>> ttls;
    std::shared_ptr<ByLine<int64_t>> deadlines;

    // Returns the clock's time once it has seen an event, with its `time` or else its record's.
    int64_t after(std::optional<double> event_time, int64_t record_time) const {
        return std::max(now, by_event ? microseconds(event_time.value_or(0)) : record_time);
    }
};

// It sums up the state that only Python holds. Only the general ops change that, and Python then sets this again.
struct Guard {
    int64_t due = 0;           // Before this time, time alone changes nothing.
    int64_t other_charge = 0;  // The problem counts this much beside its solver.
    bool remembers_weights = false;
    bool has_news = false;  // The next `changes` must say more than which pairs have come and gone.
    bool on_change = false;
    bool makes_offers = false;
    std::vector<std::string> include;
};

struct ProblemState {
    std::shared_ptr<ProblemSolver> solver;
    std::shared_ptr<ClockState> clock;
    IdsBySide ids;
    Guard guard;
    int64_t version = 0;
    NamedAnswer::Ptr last;
    NamedAnswer::Ptr reported;   // This is the last answer that carried `changes`.
    NamedAnswer::Ptr announced;  // It only spares needless ticks, so it is not stored.
    NamedAnswer::Ptr unsent;     // A simple event has found this answer, and has left it to Python to send.

    int64_t charge() const { return solver->charge() + guard.other_charge; }
};

class PartitionState {
public:
    struct Entry {
        std::shared_ptr<ProblemState> problem;
        int64_t charge = 0;  // This much of the partition's charge is the problem's.
    };

    explicit PartitionState(int number) : number(number) {}

    Entry* find(std::string_view name) {
        const auto found = entries_.find(name_.assign(name));
        return found == entries_.end() ? nullptr : &found->second;
    }

    void recount(Entry& entry) {
        charge -= std::exchange(entry.charge, entry.problem ? entry.problem->charge() : 0);
        charge += entry.charge;
    }

    // Creates, replaces or deletes a problem, or only counts it again.
    void set(const std::string& name, std::shared_ptr<ProblemState> problem) {
        Entry& entry = entries_[name];
        entry.problem = std::move(problem);
        recount(entry);
        if (!entry.problem) entries_.erase(name);
    }

    NamedAnswer::Ptr solve(std::string_view name, ProblemState& problem, Gil& gil) {
        if (problem.unsent) return std::exchange(problem.unsent, nullptr);
        const double start = steady_seconds();
        note_solve(name, start);
        const Answer::Ptr solution = problem.solver->solve(gil);
        note_solve({}, 0);
        if (keeps_solve_times) solve_times.emplace_back(name, steady_seconds() - start);
        return std::make_shared<NamedAnswer>(problem.version, solution, problem.ids);
    }

    // Any thread may ask which problem is being solved, and for how many seconds it has been.
    std::optional<std::pair<std::string, double>> solving() {
        const std::lock_guard lock(mutex_);
        return solve_start_ > 0 ? std::optional(std::pair(solving_, steady_seconds() - solve_start_)) : std::nullopt;
    }

    const int number;
    int64_t charge = 0;  // Its unit is the memory of one pair.
    bool keeps_solve_times = false;
    std::vector<std::pair<std::string, double>> solve_times;

private:
    void note_solve(std::string_view name, double start) {
        const std::lock_guard lock(mutex_);
        solving_ = name;
        solve_start_ = start;
    }

    std::unordered_map<std::string, Entry, TextHash> entries_;
    std::string name_;  // It spares each look-up an allocation.
    std::mutex mutex_;
    std::string solving_;
    double solve_start_ = 0;
};

}  // namespace dap
