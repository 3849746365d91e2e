#include "pricing.hpp"

#include "kernel.hpp"

namespace dap {
namespace {

constexpr int most_at_once = 1024;  // A line with more seats than this fills them over several rounds.
const std::function<bool(int, int)> none_exempt = [](int, int) { return false; };

void sort_uniquely(std::vector<int32_t>& lines) {
    std::sort(lines.begin(), lines.end());
    lines.erase(std::unique(lines.begin(), lines.end()), lines.end());
}

std::vector<int32_t> active_lines(const Side& side) {
    std::vector<int32_t> lines;
    for (int line = 0; line < side.slots(); ++line) {
        if (side.active(line)) lines.push_back(line);
    }
    return lines;
}

double cap_of(const State& state, int side, int line) {
    return (side == ROW ? state.threshold : 0) + state.favour(side, line);
}

int wanted_pairs(const State& state, int side, int line) {
    return tuning.pairs_at_once + std::clamp(state.spare_room(side, line) - 1, 0, most_at_once);
}

// Returns the height of a line that has no pair and wants none.
int idle_height(const State& state, int side, int line) {
    return state.pair_level(side) + side + (state.need(side, line) > 0 ? minimum_levels : 0);
}

}  // namespace

Pricing::Pricing(Kernel& kernel, PairSource& source) : kernel_(kernel), state_(kernel.state_), source_(source) {
    state_.written = &written_;
}

Pricing::~Pricing() { state_.written = nullptr; }

// A stale line has no dual yet. The longer side is repriced first, so its lines are quoted at a guess, for the
// shorter side to choose among.
template <class View>
Quote Pricing::quote_of(const View& view, int side, int line) const {
    const Side& own = state_.side[side];
    const bool is_stale = !own.priced(line);
    if (!own.active(line) || (is_stale && side == state_.shorter_side())) return {};
    const bool is_new = is_stale && state_.load(side, line) == 0;
    const double price = is_new ? cap_of(state_, side, line) : view.lanes.to_double(view.dual[side][line]);
    const int height = is_new ? idle_height(state_, side, line) : state_.height(side, line);
    return {height == 1 && state_.spare_room(side, line) > 0 ? FREE : status_at(height), price};
}

template <class View>
void Pricing::update_quote(const View& view, int side, int line, bool finds_suspects) {
    const Quote fresh = quote_of(view, side, line);
    const Quote old = std::exchange(quotes_[side][line], fresh);
    if (written_.all || !(old == fresh)) source_.set_quote(side, line, fresh);
    if (!finds_suspects || fresh.status == HIDDEN) return;
    // A price is rounded in the wide lanes, and on another grid the costs themselves have changed.
    const bool is_comparable = std::is_arithmetic_v<typename View::T> && exponent_ == state_.exponent;
    const bool has_same_height = height_of(old.status == HIDDEN ? FREE : old.status) == height_of(fresh.status);
    if (!is_comparable || !has_same_height || old.price < fresh.price) suspects_[side].push_back(line);
}

void Pricing::update_quotes(bool finds_suspects) {
    with_view(state_, kernel_.storage_, [&](const auto& view) {
        for (const int side : {ROW, COL}) {
            const Side& own = state_.side[side];
            quotes_[side].resize(std::max<size_t>(quotes_[side].size(), own.slots()));
            for (int line = 0; written_.all && line < own.slots(); ++line) {
                update_quote(view, side, line, finds_suspects);
            }
            for (const int line : written_.lines[side]) {
                if (!written_.all && line < own.slots()) update_quote(view, side, line, finds_suspects);
            }
        }
    });
    if (written_.all) state_.work += state_.lines();
    written_.clear();
    exponent_ = state_.exponent;
}

PairSource& Pricing::quoted_source() {
    update_quotes(false);
    return source_;
}

// Every pair has an end on the shorter side, so that side as a whole can stand in for any larger number of lines.
void Pricing::tidy(Lines& lines) const {
    sort_uniquely(lines[ROW]);
    sort_uniquely(lines[COL]);
    const int shorter = state_.shorter_side();
    if (lines[ROW].size() + lines[COL].size() > static_cast<size_t>(state_.side[shorter].size())) {
        lines[shorter] = active_lines(state_.side[shorter]);
        lines[opposite(shorter)].clear();
        state_.work += state_.side[shorter].slots();
    }
    for (const int side : {ROW, COL}) {
        source_.arrange(side, lines[side], round_);
    }
}

bool Pricing::pay_for_best_pairs(Budget& budget, int side, const std::vector<int32_t>& lines) const {
    double pairs = 0;
    for (const int line : lines) {
        const double wanted = wanted_pairs(state_, side, line);
        pairs += wanted + wanted * wanted / 32;  // The source keeps them in order while it searches.
    }
    return budget.pay_for_inquiries(side, static_cast<double>(lines.size()), pairs);
}

bool Pricing::start(Budget& budget) {
    round_ = 0;
    if (budget.is_hopeless()) return false;
    Lines roots;
    for (const int side : {ROW, COL}) {
        const Side& own = state_.side[side];
        suspects_[side].clear();
        for (int line = own.stale.first(); line != NONE; line = own.stale.after(line)) {
            written_.add(side, line);  // Its quote depends on which side is now the shorter.
            suspects_[side].push_back(line);
            roots[side].push_back(line);
            state_.each_marked(side, line, CHOSEN, [&](int mate) { roots[opposite(side)].push_back(mate); });
        }
        for (int line = own.pending.first(); line != NONE; line = own.pending.after(line)) {
            roots[side].push_back(line);
        }
    }
    update_quotes(false);
    // When many lines have changed, a look at each for violations is cheaper than finding its best pairs again.
    const size_t shorter_size = state_.side[state_.shorter_side()].size();
    const bool are_many = 2 * (roots[ROW].size() + roots[COL].size()) > shorter_size;
    tidy(roots);
    for (const int side : {ROW, COL}) {
        const auto has_enough = [&](int line) {
            const int room = state_.load(side, line) + state_.spare_room(side, line);
            return are_many && kernel_.storage_.degree(side, line) - room >= tuning.pairs_at_once - 2;
        };
        roots[side].erase(std::remove_if(roots[side].begin(), roots[side].end(), has_enough), roots[side].end());
        if (!pay_for_best_pairs(budget, side, roots[side])) return false;
        add_best_pairs(side, roots[side], true);
    }
    return true;
}

Progress Pricing::add_violated_pairs(Budget& budget) {
    ++round_;
    update_quotes(true);
    tidy(suspects_);
    for (const int side : {ROW, COL}) {
        if (!budget.pay_for_inquiries(side, static_cast<double>(suspects_[side].size()), 0)) return Progress::SPENT;
    }
    const std::array<std::vector<Violation>, 2> found{violations(ROW, suspects_[ROW], none_exempt),
                                                      violations(COL, suspects_[COL], none_exempt)};
    for (const int side : {ROW, COL}) {
        suspects_[side].clear();
        for (const auto& [line, offer] : found[side]) {
            hold(side, line, offer);
            state_.mark(side, line, STALE);
            suspects_[side].push_back(line);
        }
        if (!pay_for_best_pairs(budget, side, suspects_[side])) return Progress::SPENT;
        add_best_pairs(side, suspects_[side], false);
    }
    return found[ROW].empty() && found[COL].empty() ? Progress::OPTIMAL : Progress::VIOLATED;
}

bool Pricing::finds_violation(const std::function<bool(int, int)>& is_exempt) {
    update_quotes(false);
    const int side = state_.shorter_side();
    std::vector<int32_t> lines = active_lines(state_.side[side]);
    source_.arrange(side, lines, 0);
    return !violations(side, lines, is_exempt).empty();
}

// The source compares rounded numbers, and errs towards offering a pair. The lanes decide.
std::vector<Pricing::Violation> Pricing::violations(int side, const std::vector<int32_t>& lines,
                                                    const std::function<bool(int, int)>& is_exempt) {
    const Side& own = state_.side[side];
    const Side& others = state_.side[opposite(side)];
    const double step = power_of_two(state_.exponent);
    std::vector<Violation> found;
    with_view(state_, kernel_.storage_, [&](const auto& view) {
        const auto* const duals = view.dual[side];
        int line = NONE;
        int cleared = NONE;
        const std::function<bool(const Offer&)> is_violated = [&](const Offer& offer) {
            const bool are_level = state_.height(side, line) + state_.height(opposite(side), offer.other) == 1;
            if (are_level && decltype(view.penalty){} <= view.slack(side, line, offer.other, offer.cost)) return false;
            if (own.capacitated && state_.marks(side, line, offer.other) != 0) return false;  // It has other rules.
            return others.priced(offer.other) && !is_exempt(opposite(side), offer.other);
        };
        for (const int next : lines) {
            line = next;
            if (!own.priced(line) || is_exempt(side, line)) continue;
            // The orders of one restaurant are all tight with the same couriers, and one look at those will do.
            const bool is_no_higher = cleared != NONE && !own.capacitated &&
                                      own.covered(line) == own.covered(cleared) && duals[line] <= duals[cleared];
            if (is_no_higher && source_.are_alike(side, line, cleared)) continue;
            // On the grid a violation is a whole step, and rounding to it takes off half of one at most.
            find_violated_pair(side, line, view.lanes.to_double(duals[line]) - step / 2, is_violated);
            if (offers_.empty()) {
                cleared = line;
            } else {
                found.push_back({line, offers_[0]});
            }
        }
    });
    return found;
}

void Pricing::find_violated_pair(int side, int line, double limit,
                                 const std::function<bool(const Offer&)>& is_violated) {
    const int matching_height = 1 - state_.height(side, line);
    offers_.clear();
    if (matching_height < state_.top_height()) {
        source_.find_best({side, line, above_height(matching_height), 1, no_limit, is_violated}, offers_);
    }
    if (offers_.empty()) source_.find_best({side, line, at_height(matching_height), 1, limit, is_violated}, offers_);
}

// Lines in a crowd all want the same few partners, and would gain only those in each round. So a partner that many
// have found is hidden, and the later lines look further.
void Pricing::add_best_pairs(int side, const std::vector<int32_t>& lines, bool needs_ends) {
    const int other_side = opposite(side);
    std::vector<int32_t>& uses = uses_[other_side];
    uses.resize(quotes_[other_side].size());
    std::vector<int32_t> used;
    const auto most_finders = [&](int other) {
        return tuning.most_finders * (int64_t{1} + state_.capacity(other_side, other).extra_seats());
    };
    for (const int line : lines) {
        find_best_pairs(side, line, needs_ends);
        for (const Offer& offer : offers_) {
            hold(side, line, offer);
            if (uses[offer.other]++ == 0) used.push_back(offer.other);
            if (uses[offer.other] == most_finders(offer.other)) source_.set_quote(other_side, offer.other, {});
        }
    }
    for (const int other : used) {
        const bool is_hidden = std::exchange(uses[other], 0) >= most_finders(other);
        if (is_hidden) source_.set_quote(other_side, other, quotes_[other_side][other]);
    }
    kernel_.refit_storage();
}

// The highest partners come first. Only at the lowest height that the line can use does its cap bound their value.
void Pricing::find_best_pairs(int side, int line, bool needs_end) {
    const double cap = cap_of(state_, side, line);
    const int lowest = 1 - idle_height(state_, side, line);
    const int wanted = wanted_pairs(state_, side, line);
    double limit = no_limit;
    const std::function<bool(const Offer&)> accepts = [&](const Offer& offer) {
        const bool is_in_use = state_.capacitated() && (state_.marks(side, line, offer.other) & (CHOSEN | PINNED)) != 0;
        return offer.value <= limit && !is_in_use;
    };
    offers_.clear();
    const auto left = [&] { return wanted - static_cast<int>(offers_.size()); };
    for (int height = state_.top_height(); height >= lowest && left() > 0; --height) {
        limit = height == lowest ? cap : no_limit;
        source_.find_best({side, line, at_height(height), left(), limit, accepts}, offers_);
    }
    // A search that can reach no free line would take in all that it can reach, and move the cover.
    const auto is_end = [&](const Offer& offer) { return quotes_[opposite(side)][offer.other].status == FREE; };
    if (needs_end && left() == 0 && !state_.has_threshold && std::none_of(offers_.begin(), offers_.end(), is_end)) {
        limit = no_limit;
        source_.find_best({side, line, only(FREE), 1, limit, accepts}, offers_);
    }
}

void Pricing::hold(int side, int line, const Offer& offer) {
    if (!kernel_.hold_pair(side == ROW ? line : offer.other, side == ROW ? offer.other : line, offer.cost)) return;
    if (grown_[side].empty() || grown_[side].back() != line) grown_[side].push_back(line);
}

void Pricing::hold(const Start& start) {
    const int side = state_.side[ROW].size() >= state_.side[COL].size() ? ROW : COL;
    for (const auto* pairs : {&start.chosen, &start.promising}) {
        for (const auto& [row, col, cost] : *pairs) {
            hold(side, side == ROW ? row : col, {side == ROW ? col : row, cost, 0});
        }
    }
    kernel_.refit_storage();
}

void Pricing::take_over(const Start& start) {
    update_quotes(false);
    suspects_ = {};
    if (start.stale_side != NONE) suspects_[start.stale_side] = active_lines(state_.side[start.stale_side]);
}

void Pricing::hold_if_derived(int row, int col) {
    const double cost = source_.derived_cost(ROW, row, col);
    if (cost != forbidden<double>) kernel_.hold_pair(row, col, cost);
}

// Each pair was added for a line, and that line was trimmed afterwards. So the pairs are bounded by the lines.
void Pricing::trim() {
    for (const int side : {ROW, COL}) {
        std::vector<int32_t> grown = std::exchange(grown_[side], {});
        sort_uniquely(grown);
        for (const int line : grown) {
            if (kernel_.storage_.degree(side, line) > tuning.pairs_a_line) trim(side, line);
        }
        suspects_[side].shrink_to_fit();
    }
    kernel_.refit_storage();
}

void Pricing::trim(int side, int line) {
    const int matching_height = 1 - state_.height(side, line);
    std::vector<std::pair<double, int>> by_value;
    int room = tuning.pairs_a_line + std::max(state_.load(side, line) - 1, 0);
    kernel_.storage_.each_pair(side, line, [&](int other, double cost) {
        const Quote& quote = quotes_[opposite(side)][other];
        const bool is_searched = quote.status != HIDDEN && height_of(quote.status) == matching_height;
        if (state_.marks(side, line, other) != 0) {
            --room;
        } else if (source_.derived_cost(side, line, other) != forbidden<double>) {
            by_value.emplace_back(is_searched ? cost - quote.price : no_limit, other);
        }
    });
    const auto is_better = [&](const auto& a, const auto& b) {
        return a.first < b.first || (a.first == b.first && tie_rank(line, a.second) < tie_rank(line, b.second));
    };
    std::sort(by_value.begin(), by_value.end(), is_better);
    for (size_t k = std::max(room, 0); k < by_value.size(); ++k) {
        const auto [row, col] = row_and_col(side, line, by_value[k].second);
        kernel_.write_cell(row, col, kernel_.storage_.get(row, col), forbidden<double>);
    }
}

}  // namespace dap
