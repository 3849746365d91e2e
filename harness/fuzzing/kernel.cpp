// A libFuzzer target. The first byte chooses between a new kernel and one loaded from the bytes that follow,
// and the rest are calls. Loading a dump checks the duals against every pair, so each solve ends in a proof.
#include "core/shortlists.hpp"
#include "input.hpp"
#include "why.hpp"

using namespace dap;
using namespace dap::fuzzing;

namespace {

struct Weight {
    double cost;
    bool is_float;
};

Weight weight(Input& input) {
    static const double edges[] = {1e8, 1e8 + 1, 2147483647, 1e13, 0.1, 0.3, 5e-324, 1e-17, 1e5, 1e18, 3.4e38, 1e100};
    const int choice = input.below(256);
    if (choice < 64) return {forbidden<double>, false};
    if (choice < 160) return {double(choice % 3), false};
    if (choice < 176) return {1 + (choice - 160) * 1e-11, true};  // near ties
    if (choice < 232) return {double(choice - 196), false};
    const int edge = (choice - 232) / 2;
    return {choice % 2 ? edges[edge] : -edges[edge], edge >= 4};
}

class Driver {
public:
    Driver(Input& input, std::unique_ptr<Kernel> kernel) : input_(input), kernel_(std::move(kernel)) {}

    [[noreturn]] void run() {
        for (;;) {
            try {
                step();
            } catch (const Refusal&) {
            }
            if (kernel_->wasteful()) kernel_->compact();
        }
    }

private:
    static constexpr int most_lines = 40;

    int line(int s) {
        if (!kernel_->size(s)) throw Refusal("", "");
        return kernel_->state().side[s].slot(input_.below(kernel_->size(s)));
    }

    Costs costs_against(int s) {
        const Side& others = kernel_->state().side[s];
        Survey survey;
        pairs_.clear();
        for (int j = 0; j < others.slots(); ++j) {
            const Weight drawn = others.alive(j) ? weight(input_) : Weight{forbidden<double>, false};
            if (drawn.cost == forbidden<double>) continue;
            pairs_.add(j, drawn.cost);
            survey.magnitude = std::max(survey.magnitude, std::abs(drawn.cost));
            survey.floats |= drawn.is_float;
        }
        Costs costs = pairs_.view();
        costs.magnitude = survey.magnitude;
        costs.floats = survey.floats;
        return costs;
    }

    void step() {
        const int choice = input_.below(32);
        const int s = choice % 2;
        const bool room = kernel_->size(ROW) < most_lines && kernel_->size(COL) < most_lines;
        if (choice < 4) return set_cell();
        if (choice < 8) {
            const int i = line(s);
            return kernel_->set_line(s, i, costs_against(opposite(s)));
        }
        if (choice < 14 && room) return kernel_->add_line(s, costs_against(opposite(s)));
        if (choice < 16) return kernel_->remove_line(s, line(s));
        if (choice == 16 && room) return kernel_->add_vertex();
        if (choice == 17) {
            const int i = line(ROW);
            return kernel_->pin(i, line(COL));
        }
        if (choice == 18) return unpin();
        if (choice == 28 || choice == 29) return set_capacity(s);
        if (choice == 19) return begin();
        if (choice < 22) return end_savepoint(s);
        if (choice == 22) return kernel_->repair();
        if (choice == 23) return overrule();
        if (choice >= 30) return set_priority(s);
        if (choice == 24 && saved_.empty()) kernel_ = load_from(dump(*kernel_), Codec::load);
        solve();
    }

    void set_cell() {
        const int i = line(ROW);
        const int j = line(COL);
        const Weight drawn = weight(input_);
        kernel_->set_cell(i, j, drawn.cost, drawn.is_float);
    }

    void set_priority(int s) {
        const int i = line(s);
        const Weight drawn = weight(input_);
        kernel_->set_priority(s, i, drawn.cost == forbidden<double> ? 0 : drawn.cost);
    }

    void unpin() {
        const int i = line(ROW);
        for (int j : kernel_->pins(ROW, i)) {
            kernel_->unpin(i, j);
        }
    }

    // Half of the time it sets what a line has without capacities, so that some runs stay one to one.
    void set_capacity(int s) {
        const int choice = input_.below(64);
        const Capacity capacity = choice < 32 ? Capacity{} : capacity_from(choice);
        if (choice == 63) return kernel_->set_usual_capacity(s, capacity);
        kernel_->set_capacity(s, line(s), capacity);
    }

    void begin() {
        if (saved_.size() > 2) return;
        saved_.push_back(dump(*kernel_));
        kernel_->begin(input_.below(2));
    }

    void end_savepoint(bool commit) {
        if (saved_.empty()) return;
        if (commit) {
            kernel_->commit();
        } else {
            kernel_->rollback();
            check(dump(*kernel_) == saved_.back(), "a rollback restores every byte");
        }
        saved_.pop_back();
    }

    void overrule() {
        kernel_->solve();
        std::vector<Placing> placings(input_.below(4));
        for (Placing& placing : placings) {
            placing = {input_.below(8), input_.below(8) - 1};
        }
        check_answer(*kernel_->overrule(placings));
    }

    // A twin that is loaded from a dump, and reads with no shortlists and no AVX2, must come to the same bytes.
    void solve() {
        const auto twin = saved_.empty() ? load_from(dump(*kernel_), Codec::load) : nullptr;
        check_answer(*kernel_->solve());
        ask_why(*kernel_);
        if (!kernel_->whole_prices()) {
            kernel_->prices<double>();
        } else {
            kernel_->prices<__int128>();
        }
        load_from(dump(*kernel_), Codec::load);
        if (!twin) return;
        use_shortlists = use_avx2 = false;
        twin->solve();
        use_shortlists = true;
        use_avx2 = avx2_available();
        check(dump(*twin) == dump(*kernel_), "no cache affects the state");
    }

    void check_answer(const Answer& answer) {
        const Table table = answer.table();
        const State& state = kernel_->state();
        check(int(table.pairs().size()) == answer.pairs, "the chain of answers has all the kernel's pairs");
        for (const Pair& pair : table.pairs()) {
            check(state.marks(ROW, pair.row, pair.col) & ANSWERED, "the chain of answers gives the kernel's own");
            check(pair.weight == state.weight(kernel_->storage().get(pair.row, pair.col)), "and their weights");
        }
        for (int s : {ROW, COL}) {
            check(table.live[s] == state.side[s].liveness(), "an answer knows its lines");
        }
        const Answer::Ptr recounted = load_from(Codec::dump_answer(answer), Codec::load_answer);
        check(recounted->pairs == answer.pairs && recounted->integer_weight == answer.integer_weight, "the totals");
        check(recounted->float_weight == answer.float_weight, "the float total");
    }

    Input& input_;
    std::unique_ptr<Kernel> kernel_;
    PairList pairs_;
    std::vector<std::string> saved_;
};

std::unique_ptr<Kernel> new_kernel(Input& input) {
    Objective objective;
    objective.maximize = input.below(2);
    const Weight threshold = weight(input);
    const Weight penalty = weight(input);
    objective.has_threshold = threshold.cost != forbidden<double>;
    if (objective.has_threshold) objective.threshold = threshold.cost;
    if (penalty.cost != forbidden<double>) objective.penalty = std::abs(penalty.cost);
    return std::make_unique<Kernel>(0, 0, objective, threshold.is_float || penalty.is_float);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    Input input(data, size);
    const Codec::Read read = [&](size_t count) { return input.take(count); };
    try {
        const int mode = input.below(8);
        tuning = mode % 2 ? Tuning::miniature() : Tuning{};
        if (mode >= 6) Codec::load_answer(read)->table();
        Driver(input, mode < 4 ? new_kernel(input) : Codec::load(read)).run();
    } catch (const Exhausted&) {
    } catch (const Refusal&) {
    }
    return 0;
}
