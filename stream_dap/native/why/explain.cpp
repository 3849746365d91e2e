// One line's reason, its candidates with their margins, and the partners that it cannot have.
#include "cycles.hpp"

namespace dap {
namespace {

// It keeps the partners with the least keys.
class Shortlist {
public:
    Shortlist(size_t size, double Partner::* key) : size_(size), is_before_{key} {}

    bool would_keep(const Partner& partner) const {
        return partners_.size() < size_ || (size_ > 0 && is_before_(partner, partners_.front()));
    }

    double highest_key() const {
        if (partners_.size() < size_) return forbidden<double>;
        return size_ == 0 ? 0 : partners_.front().*is_before_.key;
    }

    void add(const Partner& partner) {
        if (partners_.size() == size_) {
            std::pop_heap(partners_.begin(), partners_.end(), is_before_);
            partners_.pop_back();
        }
        partners_.push_back(partner);
        std::push_heap(partners_.begin(), partners_.end(), is_before_);
    }

    std::vector<Partner> sorted() {
        std::sort_heap(partners_.begin(), partners_.end(), is_before_);
        return std::move(partners_);
    }

private:
    struct Order {
        double Partner::* key;

        bool operator()(const Partner& a, const Partner& b) const {
            return std::tie(a.*key, a.other) < std::tie(b.*key, b.other);
        }
    };

    size_t size_;
    Order is_before_;
    std::vector<Partner> partners_;
};

// Returns why a line can get no further pair, or null if it can.
const char* hindrance(const Kernel& kernel, int side, int line) {
    const State& state = kernel.state();
    if (state.side[side].active(line)) return nullptr;
    if (kernel.has_room_for_pin(side, line)) return "not_yet";
    return state.capacity(side, line).most == 0 ? "no_capacity" : "pinned";
}

// A minimum outranks the threshold.
bool beats_threshold(const Baseline& baseline, int row, int col, double cost) {
    const State& state = baseline.state;
    const double rebate = baseline.previous.bonus(ROW, row, col);
    const double favour = state.side[ROW].priority(row) + state.side[COL].priority(col) + rebate;
    return cost < state.threshold + favour || state.capacity(ROW, row).least > 0 || state.capacity(COL, col).least > 0;
}

Candidate candidate_of(Baseline& baseline, const Question& question, const Partner& partner, bool is_chosen) {
    Candidate candidate{partner.other, partner.cost, is_chosen, std::nullopt, {}};
    baseline.state.each_marked(opposite(question.side), partner.other, ANSWERED, [&](int line) {
        if (candidate.has.size() < question.most_has) return candidate.has.push_back(line);
        ++candidate.has_omitted;
    });
    baseline.spend(100 + 20 * static_cast<int64_t>(candidate.has.size()));  // Each becomes part of a record.
    return candidate;
}

const char* reason_of(const Kernel& kernel, const Question& question, bool has_candidate, bool is_wanted) {
    if (!kernel.pins(question.side, question.line).empty()) return "pinned";
    if (kernel.answered_pairs(question.side, question.line) > 0) return "assigned";
    if (const char* const own = hindrance(kernel, question.side, question.line)) return own;
    if (has_candidate) return is_wanted ? "outbid" : "not_worth_it";
    return question.lacks_position ? "no_position" : "no_candidates";
}

Explanation list_partners(Baseline& baseline, const Question& question) {
    const State& state = baseline.state;
    const int side = question.side;
    const int line = question.line;
    Explanation found;
    Shortlist own(question.limit, &Partner::cost);
    size_t chosen = 0;
    state.each_marked(side, line, ANSWERED, [&](int other) {
        const Partner partner{other, baseline.kernel.storage().get(side, line, other), 0, nullptr};
        if (own.would_keep(partner)) own.add(partner);
        ++chosen;
    });
    for (const Partner& partner : own.sorted()) {
        found.candidates.push_back(candidate_of(baseline, question, partner, true));
    }
    found.chosen_omitted = static_cast<int>(chosen - found.candidates.size());
    const char* const own_hindrance = hindrance(baseline.kernel, side, line);
    Shortlist best(question.limit - std::min(chosen, question.limit), &Partner::cost);
    Shortlist excluded(question.limit, &Partner::distance);
    bool has_candidate = false;
    bool is_wanted = !state.has_threshold || chosen > 0;
    question.each_partner([&](Partner partner) {
        if (partner.refusal == nullptr) partner.refusal = hindrance(baseline.kernel, opposite(side), partner.other);
        if (partner.refusal == nullptr) partner.refusal = own_hindrance;
        const bool is_open = partner.refusal == nullptr;
        has_candidate |= is_open;
        if (is_open && !is_wanted) {
            is_wanted = beats_threshold(baseline, side == ROW ? line : partner.other,
                                        side == ROW ? partner.other : line, partner.cost);
        }
        Shortlist& list = is_open ? best : excluded;
        if (list.would_keep(partner) && (state.marks(side, line, partner.other) & ANSWERED) == 0) list.add(partner);
        return excluded.highest_key();
    });
    for (const Partner& partner : best.sorted()) {
        found.candidates.push_back(candidate_of(baseline, question, partner, false));
    }
    std::sort(found.candidates.begin(), found.candidates.end(), [](const Candidate& a, const Candidate& b) {
        return std::tie(a.cost, b.is_chosen, a.other) < std::tie(b.cost, a.is_chosen, b.other);
    });
    found.excluded = excluded.sorted();
    found.reason = reason_of(baseline.kernel, question, has_candidate, is_wanted);
    return found;
}

template <class Lanes>
void find_margins(BranchGraph<Lanes>& graph, int side, int line, std::vector<Candidate>& candidates) {
    const Branch whole;
    graph.enter(whole);
    CycleFinder<Lanes> finder(graph);
    for (const bool is_chosen : {true, false}) {
        std::vector<Candidate*> searched;
        for (Candidate& candidate : candidates) {
            const uint8_t marks = graph.state.marks(side, line, candidate.other);
            if (candidate.is_chosen != is_chosen || (marks & PINNED) != 0) continue;
            const bool is_near_tie = ((marks & CHOSEN) != 0) != is_chosen;  // The duals prove one that is as wanted.
            if (is_near_tie) candidate.margin = graph.baseline.margin_of({});
            if (!is_near_tie) searched.push_back(&candidate);
        }
        if (!searched.empty()) finder.start(side, line, !is_chosen, graph.endless);
        auto left = static_cast<int64_t>(searched.size());
        for (Candidate* const candidate : searched) {
            const auto cycle = finder.through_one_of(left--, candidate->other, candidate->cost);
            if (!cycle) throw std::logic_error("a pair of open lines cannot be flipped");
            candidate->margin = graph.baseline.margin_of(cycle->flips);
        }
    }
}

}  // namespace

void each_stored_partner(const Kernel& kernel, int side, int line, size_t most_forbidden, const PartnerVisitor& visit) {
    kernel.storage().each_pair(side, line, [&](int other, double cost) { visit({other, cost, cost, nullptr}); });
    const Side& others = kernel.state().side[opposite(side)];
    for (int other = 0; other < others.slots() && most_forbidden > 0; ++other) {
        if (!others.alive(other) || kernel.storage().get(side, line, other) != forbidden<double>) continue;
        visit({other, forbidden<double>, forbidden<double>, "forbidden"});
        --most_forbidden;
    }
}

Explanation explain(Kernel& kernel, const Question& question, Steps& steps) {
    Explanation found;
    kernel.with_proof([&](PairSource* source) {
        Baseline baseline(kernel, source, steps);
        found = list_partners(baseline, question);
        with_branch_graph(baseline,
                          [&](auto& graph) { find_margins(graph, question.side, question.line, found.candidates); });
    });
    return found;
}

}  // namespace dap
