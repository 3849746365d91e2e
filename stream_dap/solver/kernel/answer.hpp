// From the optimal matching to what the caller sees: a stable answer, its total, and prices.
#pragma once

#include "state.hpp"

namespace dap {

struct Solution {
    struct Pair {
        int32_t row, col;  // positions
        double weight;
    };
    std::vector<Pair> pairs;
    bool floats = false;
    __int128 integer_total = 0;
    double float_total = 0;
};

// The last answer and the matching differ by disjoint paths and cycles. The answer keeps each
// one that is as good as its replacement, and adopts the others.
template <class View>
class AnswerKeeper {
    using T = typename View::T;

public:
    explicit AnswerKeeper(const View& view)
        : view_(view), state_(view.state), rows_(state_.side[ROW]), cols_(state_.side[COL]) {}

    void run() {
        static thread_local std::vector<int> shared_part;
        static thread_local std::vector<uint8_t> shared_seen;
        auto& part = shared_part;
        auto& seen = shared_seen;
        seen.assign(rows_.slots(), false);
        for (int i = 0; i < rows_.slots(); ++i) {
            if (rows_.mate[i] == rows_.answer[i] || seen[i]) continue;
            part.clear();
            for (int k = i; k != NONE && !seen[k]; k = step(rows_.mate[k], cols_.answer))
                seen[k] = true, part.push_back(k);
            for (int k = i; (k = step(rows_.answer[k], cols_.mate)) != NONE && !seen[k];)
                seen[k] = true, part.push_back(k);

            // On a grid, a true tie can look like a loss of two steps a pair.
            const bool rounded = state_.floats && state_.exponent > finest_exponent;
            const T allowance = rounded ? view_.lanes.of(std::ldexp(2.0 * part.size(), state_.exponent)) : T{};
            const T loss = loss_if_kept(part, allowance);
            if (allowance < loss) copy(part, &Side::mate, &Side::answer);
            else if (loss == T{}) copy(part, &Side::answer, &Side::mate);
        }
    }

private:
    static int step(int col, const std::vector<int32_t>& row_of) { return col == NONE ? NONE : row_of[col]; }

    // By complementary slackness: the slack of the old pairs, and of the lines they leave out.
    T loss_if_kept(const std::vector<int>& part, const T& allowance) const {
        const T never = view_.lanes.far;
        const auto left_out = [&](int s, int i) {
            return state_.capped(s, i) ? view_.cap[s] - view_.dual[s][i] : never;
        };
        T loss{};
        for (int i : part) {
            const int old = rows_.answer[i], fresh = rows_.mate[i];
            if (!rows_.active(i) || (old != NONE && !(cols_.active(old) && view_.priced(ROW, i, old)))) return never;
            loss = loss + (old == NONE ? left_out(ROW, i) : view_.slack(ROW, i, old));
            if (fresh != NONE && cols_.answer[fresh] == NONE) loss = loss + left_out(COL, fresh);
            if (allowance < loss) break;
        }
        return loss;
    }

    void copy(const std::vector<int>& part, std::vector<int32_t> Side::*from, std::vector<int32_t> Side::*to) {
        for (int i : part)
            if (const int j = (rows_.*to)[i]; j != NONE) (cols_.*to)[j] = NONE;
        for (int i : part)
            if (const int j = (rows_.*to)[i] = (rows_.*from)[i]; j != NONE) (cols_.*to)[j] = i;
    }

    const View& view_;
    State& state_;
    Side &rows_, &cols_;
};

template <class View>
Solution read_answer(const View& view) {
    const State& state = view.state;
    const Side &rows = state.side[ROW], &cols = state.side[COL];
    std::vector<int32_t> position(cols.in_order ? 0 : cols.slots());
    for (int at = 0; !cols.in_order && at < cols.size(); ++at) position[cols.order[at]] = at;

    Solution out;
    out.floats = state.floats;
    out.pairs.resize(std::min(rows.size(), cols.size()));
    size_t count = 0;
    for (int at = 0; at < rows.size(); ++at) {
        const int i = rows.order[at], j = rows.answer[i];
        if (j != NONE) out.pairs[count++] = {at, cols.in_order ? j : position[j], state.weight(view.cell(ROW, i, j))};
    }
    out.pairs.resize(count);
    if (!state.floats) {
        for (const auto& pair : out.pairs) out.integer_total += int64_t(pair.weight);
        return out;
    }
    double sum = 0, lost = 0;  // Knuth's two-sum recovers what each addition rounds away
    for (const auto& pair : out.pairs) {
        const double next = sum + pair.weight, taken = next - sum;
        lost += (sum - (next - taken)) + (pair.weight - taken);
        sum = next;
    }
    out.float_total = sum + lost;
    return out;
}

// One side's duals as weights, by position. The cover's infinite reward becomes the least
// finite one that keeps every inequality true. Number is double, or __int128 for integers.
template <class Number, class View>
std::array<std::vector<Number>, 2> read_prices(const View& view, const std::vector<int32_t>& previous) {
    const State& state = view.state;
    const Side &rows = state.side[ROW], &cols = state.side[COL];
    std::vector<Number> dual[2];
    std::vector<int> covered[2];
    bool rows_uncovered = false;
    for (int s : {ROW, COL}) {
        dual[s].resize(state.side[s].slots());
        for (int i : state.side[s].order) {
            if (!state.side[s].active(i)) continue;
            const double head = view.lanes.to_double(view.dual[s][i]);
            dual[s][i] = Number(head) + Number(view.lanes.to_double(view.dual[s][i] - view.lanes.of(head)));
            if (state.side[s].covered(i)) covered[s].push_back(i);
            else rows_uncovered |= s == ROW;
        }
    }
    Number reward = 0;
    for (int s : {ROW, COL})
        for (int i : covered[s])
            if (rows_uncovered) reward = std::max(reward, dual[s][i]);
    for (int i : covered[ROW]) {
        for (int j : covered[COL]) {
            const double cost = view.matrix.get(i, j);
            if (cost == forbidden<double>) continue;
            const Number rebate = Number(previous[i] == j ? state.penalty : 0);
            reward = std::max(reward, dual[ROW][i] + dual[COL][j] - Number(cost) + rebate);
        }
    }
    std::array<std::vector<Number>, 2> out;
    const auto add = [&](int s, Number cost) { out[s].push_back((state.maximize ? -cost : cost) + 0); };
    for (int i : rows.order)
        add(ROW,
            rows.active(i) ? dual[ROW][i] + (rows.covered(i) ? 0 : reward) : Number(view.matrix.get(i, rows.mate[i])));
    for (int j : cols.order) add(COL, cols.active(j) ? dual[COL][j] - (cols.covered(j) ? reward : 0) : 0);
    return out;
}

}  // namespace dap
