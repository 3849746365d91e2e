// The tags that a row offers, and that a column needs.
#pragma once

#include <algorithm>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

namespace dap {

struct Tag {
    std::string text;
    bool is_number = false;  // It matches by its text all the same, as an id does.
    bool has_next = false;   // The column is content with the next tag in its place.

    bool operator<(const Tag& other) const {
        return std::tie(text, is_number, has_next) < std::tie(other.text, other.is_number, other.has_next);
    }
    bool operator==(const Tag& other) const { return !(*this < other) && !(other < *this); }
};

using Tags = std::vector<Tag>;                   // A row's are sorted.
using SharedTags = std::shared_ptr<const Tags>;  // It is null for none.

inline SharedTags shared(const Tags& tags) { return tags.empty() ? nullptr : std::make_shared<Tags>(tags); }
inline bool are_same(const SharedTags& a, const SharedTags& b) { return a == b || (a && b && *a == *b); }

inline bool tags_agree(const Tags* offered, const Tags* needed) {
    if (needed == nullptr) return true;
    if (offered == nullptr) return false;
    const auto by_text = [](const Tag& a, const Tag& b) { return a.text < b.text; };
    bool is_met = false;
    for (const Tag& tag : *needed) {
        is_met = is_met || std::binary_search(offered->begin(), offered->end(), tag, by_text);
        if (tag.has_next) continue;
        if (!is_met) return false;
        is_met = false;
    }
    return true;
}

inline int64_t bytes_of(const SharedTags& tags) {
    int64_t bytes = 0;
    for (size_t k = 0; tags && k < tags->size(); ++k) {
        bytes += 32 + static_cast<int64_t>((*tags)[k].text.size());
    }
    return bytes;
}

// A Bloom filter of tags. A row sets the bits of what it offers, and a column clears those of what it cannot do
// without.
using TagBits = uint64_t;
constexpr TagBits all_tag_bits = ~TagBits{0};
constexpr bool may_agree(TagBits row, TagBits col) { return (row | col) == all_tag_bits; }

inline TagBits tag_bits(bool is_row, const SharedTags& tags) {
    TagBits bits = 0;
    for (size_t k = 0; tags && k < tags->size(); ++k) {
        if ((*tags)[k].has_next || (k > 0 && (*tags)[k - 1].has_next)) continue;
        const size_t hash = std::hash<std::string>()((*tags)[k].text);
        bits |= TagBits{1} << hash % 64 | TagBits{1} << hash / 64 % 64;
    }
    return is_row ? bits : ~bits;
}

}  // namespace dap
