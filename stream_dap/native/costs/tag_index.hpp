// The lines of one side, where every pair costs the same. Lines with the same tags form a group, which is kept in the
// order of its prices. So a search takes time for each group, however many lines tie.
#pragma once

#include <map>
#include <set>

#include "core/pair_source.hpp"
#include "tags.hpp"

namespace dap {

class TagIndex {
public:
    explicit TagIndex(int side) : is_row_(side == ROW) {}

    void put(int line, const SharedTags& tags) {
        erase(line);
        const auto [group, is_new] = groups_.try_emplace(tags ? *tags : Tags());
        if (is_new) group->second = {tags, tag_bits(is_row_, tags), 0, {}};
        Entry& own = entry(line);
        own.group = &group->second;
        ++own.group->size;
        own.group->members[own.quote.status].emplace(-own.quote.price, line);
    }

    void erase(int line) {
        Entry& own = entry(line);
        Group* const group = std::exchange(own.group, nullptr);
        if (group == nullptr) return;
        group->members[own.quote.status].erase({-own.quote.price, line});
        if (--group->size == 0) groups_.erase(group->tags ? Tags(*group->tags) : Tags());
    }

    void set_quote(int line, Quote quote) {
        Entry& own = entry(line);
        const Quote old = std::exchange(own.quote, quote);
        if (own.group == nullptr || old == quote) return;
        auto member = own.group->members[old.status].extract({-old.price, line});
        member.value().first = -quote.price;
        own.group->members[quote.status].insert(std::move(member));
    }

    // Calls `visit` with the line and the price of each member of each group that agrees with these tags, until it
    // returns false for that group. The highest prices come first, and equal ones go round from the slot `start`.
    // Each price comes with NONE first, so that a search can end there without a look for that slot.
    template <class Visit>
    void search(const SharedTags& tags, Statuses statuses, int start, Visit visit) const {
        const TagBits bits = tag_bits(!is_row_, tags);
        for (const auto& [key, group] : groups_) {
            if (!may_agree(bits, group.bits)) continue;
            if (!(is_row_ ? tags_agree(group.tags.get(), tags.get()) : tags_agree(tags.get(), group.tags.get())))
                continue;
            for (Statuses left = statuses; left != 0; left &= left - 1) {
                walk(group.members[__builtin_ctz(left)], start, visit);
            }
        }
    }

private:
    using Members = std::set<std::pair<double, int>>;  // Each has its price negated, and its slot.

    struct Group {
        SharedTags tags;
        TagBits bits = 0;
        int size = 0;
        std::array<Members, status_count> members;
    };
    struct Entry {
        Group* group = nullptr;
        Quote quote;
    };

    Entry& entry(int line) {
        if (entries_.size() <= static_cast<size_t>(line)) entries_.resize(line + 1);
        return entries_[line];
    }

    template <class Visit>
    static void walk(const Members& members, int start, Visit& visit) {
        for (auto first = members.begin(); first != members.end();) {
            const double key = first->first;
            if (!visit(NONE, -key)) return;
            const auto middle = members.lower_bound({key, start});
            auto past = middle;
            for (; past != members.end() && past->first == key; ++past) {
                if (!visit(past->second, -key)) return;
            }
            for (; first != middle; ++first) {
                if (!visit(first->second, -key)) return;
            }
            first = past;
        }
    }

    bool is_row_;
    std::map<Tags, Group> groups_;
    std::vector<Entry> entries_;  // It goes by slot.
};

}  // namespace dap
