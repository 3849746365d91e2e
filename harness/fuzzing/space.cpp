// A libFuzzer target for pairs on demand. The same calls go to a city in two dimensions, and to its twin in four,
// which holds every pair. The first must always be as good as the second.
#include "costs/space.hpp"

#include "input.hpp"
#include "why.hpp"

namespace dap::fuzzing {
namespace {

// Whole coordinates under MANHATTAN keep every total exact.
struct City {
    Kernel kernel;
    Space space;
    int dimensions;

    City(const Objective& objective, double radius, int dimensions)
        : kernel(0, 0, objective, true),
          space(kernel, {Metric::MANHATTAN, radius}, dimensions),
          dimensions(dimensions) {}

    // Returns the minimums filled and the number of pairs where that counts, and then what the answer gains.
    std::pair<std::pair<int, int>, double> solve() {
        space.flush();
        const Answer& answer = *kernel.solve();
        const State& state = kernel.state();
        double gain = state.threshold * answer.pairs - answer.float_weight;
        int filled = 0;
        for (const int side : {ROW, COL}) {
            for (int line = 0; line < state.side[side].slots(); ++line) {
                gain += kernel.answered_pairs(side, line) * state.side[side].priority(line);
                filled += std::min(kernel.answered_pairs(side, line), state.capacity(side, line).least);
            }
        }
        kernel.prices<double>();
        load_from(dump(kernel), Codec::load);
        try {
            space.audit();
        } catch (const Refusal& refusal) {
            check(false, refusal.what());
        }
        return {{filled, state.has_threshold ? 0 : answer.pairs}, gain};
    }

    void compact() {
        std::vector<int32_t> fresh[2];
        for (const int side : {ROW, COL}) {
            const Side& own = kernel.state().side[side];
            for (int line = 0; line < own.slots(); ++line) {
                fresh[side].push_back(own.alive(line) ? own.position(line) : NONE);
            }
        }
        kernel.compact();
        space.compact(fresh);
    }
};

class Driver {
public:
    Driver(Input& input, const Objective& objective, double radius)
        : input_(input),
          has_capacities_(input.below(2) == 1),
          lean_(objective, radius, 2),
          full_(objective, radius, 4) {}

    [[noreturn]] void run() {
        for (;;) {
            step();
            if (lean_.kernel.wasteful()) on_both([](City& city) { city.compact(); });
        }
    }

    static double radius_from(Input& input) {
        const int choice = input.below(32);
        return choice < 16 ? forbidden<double> : choice - 16;
    }

private:
    template <class Call>
    void on_both(Call call) {
        const auto is_refused = [&](City& city) {
            try {
                call(city);
            } catch (const Refusal&) {
                return true;
            }
            return false;
        };
        check(is_refused(lean_) == is_refused(full_), "both refuse the same calls");
    }

    int line(int side) { return lean_.kernel.state().side[side].slot(input_.below(lean_.kernel.size(side))); }

    void place(int side, int line) {
        const int cell = input_.below(256);
        const int x = cell / 16;
        const std::array<double, 4> coordinates{static_cast<double>(x), static_cast<double>(cell % 16), 0, 0};
        on_both([&](City& city) {
            Edit edit;
            edit.place = city.space.metric().place(coordinates.data(), city.dimensions);
            edit.dimensions = city.dimensions;
            city.space.edit(side, line, edit);
        });
    }

    void edit_pairs(int side, int line, int other) {
        const int choice = input_.below(16);
        Edit edit;
        if (has_capacities_) edit.capacity = capacity_from(input_.below(32));
        if (choice < 4) edit.tags = std::array<Tags, 4>{Tags{}, {Tag{"a"}}, {Tag{"b"}}, {Tag{"a"}, Tag{"b"}}}[choice];
        if (choice >= 4) edit.overrides = {{{other}, {choice < 10 ? forbidden<double> : choice - 10}}, 8, false};
        edit.replace_overrides = choice == 15;
        on_both([&](City& city) { city.space.edit(side, line, edit); });
    }

    void step() {
        const int choice = input_.below(32);
        const int side = choice % 2;
        const bool has_both_sides = lean_.kernel.size(ROW) > 0 && lean_.kernel.size(COL) > 0;
        if (choice < 10 || !has_both_sides) return place(side, NONE);
        if (choice >= 28) return solve();
        if (choice >= 25) return savepoint(choice - 25);
        const int own = line(side);
        if (choice < 14) return place(side, own);
        if (choice < 16) return on_both([&](City& city) { city.space.remove_line(side, own); });
        if (choice < 18) return edit_pairs(side, own, line(opposite(side)));
        const int number = input_.below(32);
        if (choice < 20) return on_both([&](City& city) { city.kernel.set_priority(side, own, number); });
        if (choice < 22) return on_both([&](City& city) { city.kernel.set_waiting(side, own, number % 2 == 1); });
        const int row = line(ROW);
        const int col = line(COL);
        if (choice == 22 && number >= 24) return on_both([&](City& city) { city.space.offer(row, col); });
        if (choice == 22 && number >= 16)
            return on_both([&](City& city) { city.space.set_cooling(row, col, number >= 18); });
        if (choice == 22) return on_both([&](City& city) { city.space.pin(row, col, Ignoring(number % 4)); });
        const std::vector<int> pinned = lean_.kernel.pins(ROW, row);
        if (choice == 23)
            return on_both([&](City& city) { city.space.release(row, pinned.empty() ? col : pinned[0]); });
        const double radius = radius_from(input_);
        on_both([&](City& city) { city.space.set_radius(radius); });
    }

    void savepoint(int choice) {
        if (choice == 0 && saved_.size() < 3) {
            saved_.push_back(dump(lean_.kernel));
            on_both([](City& city) {
                city.kernel.begin();
                city.space.begin();
            });
        }
        if (choice == 0 || saved_.empty()) return;
        on_both([&](City& city) {
            choice == 1 ? city.kernel.commit() : city.kernel.rollback();
            choice == 1 ? city.space.commit() : city.space.rollback();
        });
        check(choice == 1 || dump(lean_.kernel) == saved_.back(), "a rollback restores every byte");
        saved_.pop_back();
    }

    // Under a penalty a tie steers the later totals, so there only the audit judges them.
    void solve() {
        const auto ours = lean_.solve();
        const auto best = full_.solve();
        check(ours.first == best.first, "as many pairs as with every pair held");
        check(ours.second == best.second || lean_.kernel.state().penalty > 0, "as good as with every pair held");
        const bool have_same_losses = ask_why(lean_.kernel) == ask_why(full_.kernel);
        check(have_same_losses || lean_.kernel.state().penalty > 0, "the alternatives are as with every pair held");
    }

    Input& input_;
    bool has_capacities_;
    City lean_;
    City full_;
    std::vector<std::string> saved_;
};

void play(Input& input) {
    const int mode = input.below(16);
    tuning = mode % 4 > 0 ? Tuning::miniature() : Tuning{};
    Objective objective;
    objective.has_threshold = mode / 4 == 1;
    objective.threshold = objective.has_threshold ? input.below(16) : 0;
    objective.penalty = mode / 4 == 2 ? input.below(4) : 0;
    Driver(input, objective, Driver::radius_from(input)).run();
}

}  // namespace
}  // namespace dap::fuzzing

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    dap::fuzzing::Input input(data, size);
    try {
        dap::fuzzing::play(input);
    } catch (const dap::fuzzing::Exhausted&) {
        return 0;
    }
    return 0;
}
