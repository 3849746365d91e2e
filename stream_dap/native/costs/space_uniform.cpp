// A Space with a default cost. All its lines are at one place, and an index of their tags stands in for the trees.
#include "space.hpp"

namespace dap {

void Space::set_default_cost(double cost, bool is_float) {
    kernel_.admit(std::abs(cost), is_float);
    if (std::exchange(default_cost_, cost) != cost) outdate_rows();
}

// Under a metric an override outranks the tags. Here it does not.
bool Space::bars_override(int side, int line, int other) const {
    return is_uniform() && !eligibility(side, lines_[side][line]).tags_agree(other);
}

PairList Space::allowed_overrides(int side, int line) const {
    PairList pairs = given(side, line);
    for (size_t k = 0; k < pairs.others.size(); ++k) {
        if (bars_override(side, line, pairs.others[k])) pairs.costs[k] = forbidden<double>;
    }
    return pairs;
}

// Each line starts at another slot, so that lines that are alike find different partners.
void Space::find_best_by_tags(const Inquiry& inquiry, double cost, std::vector<Offer>& offers) const {
    const int side = inquiry.side;
    const auto start = static_cast<int>(tie_rank(inquiry.line, 0) % std::max(slots(opposite(side)), 1));
    const auto is_before = [&](const Offer& a, const Offer& b) {
        const auto rank = [&](const Offer& offer) { return static_cast<uint32_t>(offer.other - start); };
        return a.value != b.value ? a.value < b.value : rank(a) < rank(b);
    };
    const auto first = static_cast<ptrdiff_t>(offers.size());
    const size_t full = first + inquiry.count;
    const auto consider = [&](int other, double price) {
        const Offer offer{other == NONE ? start : other, cost, cost - price};
        const double rounding = 0x1p-50 * (std::abs(cost) + std::abs(price));
        if (offer.value - rounding > inquiry.limit) return false;
        if (offers.size() == full && !is_before(offer, offers.back())) return false;
        if (other == NONE || is_exception(side, inquiry.line, other) || !inquiry.accepts(offer)) return true;
        if (offers.size() == full) offers.pop_back();
        offers.insert(std::upper_bound(offers.begin() + first, offers.end(), offer, is_before), offer);
        return true;
    };
    indexes_[opposite(side)].search(lines_[side][inquiry.line].tags, inquiry.statuses, start, consider);
}

void Space::list_pairs_by_tags(int side, int line, double cost, std::vector<Offer>& pairs) const {
    indexes_[opposite(side)].search(lines_[side][line].tags, any_status, 0, [&](int other, double /*price*/) {
        if (other != NONE && !is_exception(side, line, other)) pairs.push_back({other, cost, 0});
        return true;
    });
}

}  // namespace dap
