// The weights of pairs of which a line has left. Lines go by their ids, as they have no slots while they are away.
//
// A pair's cell is in the list of the line for which it was first written. The other line only notes who holds it.
// So a line leaves in one pass, and a weight takes 9 to 14 bytes. Dropped cells stay in place until `tidy`.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "ids.hpp"

namespace dap {

class RememberedWeights {
public:
    struct Weight {
        double value = NAN;  // It is NaN if there is none, and infinite if the pair is forbidden.
        bool is_float = false;

        bool exists() const { return !std::isnan(value); }
    };
    using Named = std::vector<std::pair<std::string_view, Weight>>;  // Each has the id of the other line.
    using Numbered = std::vector<std::pair<int32_t, Weight>>;

    struct Cells {
        std::shared_ptr<const std::vector<int32_t>> others;  // They ascend. The lines of a matrix share one list.
        std::vector<double> values;                          // It is empty if none has ever existed.
        std::vector<bool> are_floats;

        int size() const { return others ? static_cast<int>(others->size()) : 0; }
        Weight at(int k) const { return values.empty() ? Weight{} : Weight{values[k], are_floats[k]}; }

        int find(int other) const {
            if (!others) return NONE;
            const auto found = std::lower_bound(others->begin(), others->end(), other);
            return found != others->end() && *found == other ? static_cast<int>(found - others->begin()) : NONE;
        }
    };

    // It holds what a change has replaced, and is good until `tidy`.
    struct Change {
        int side;
        int line;
        Cells old;
    };

    int64_t size() const { return size_; }
    int64_t cells() const { return cells_; }  // It counts the dropped ones too.

    int64_t degree(int side, std::string_view id) const {
        const int line = ids_[side].find(id);
        return line == NONE ? 0 : lines_[side][line].degree;
    }

    bool has(int side, std::string_view id, std::string_view other_id) {
        const int line = ids_[side].find(id);
        const int other = ids_[opposite(side)].find(other_id);
        if (line == NONE || other == NONE) return false;
        const auto [cells, at] = find(side, line, other);
        return at != NONE && cells->at(at).exists();
    }

    // The ids are good until the next change.
    Named get(int side, std::string_view id) const {
        Named found;
        if (degree(side, id) == 0) return found;
        for (const auto& [other, weight] : weights_of(side, ids_[side].find(id))) {
            found.emplace_back(ids_[opposite(side)].text(other), weight);
        }
        return found;
    }

    // A weight that does not exist drops its pair. No id may come twice.
    Change put(int side, std::string_view id, const Named& weights) {
        Numbered numbered;
        numbered.reserve(weights.size());
        for (const auto& [other, weight] : weights) {
            numbered.emplace_back(number(opposite(side), other), weight);
        }
        return exchange(side, number(side, id), std::move(numbered));
    }

    Change drop(int side, std::string_view id) {
        const int line = number(side, id);
        Numbered none = weights_of(side, line);
        for (auto& entry : none) {
            entry.second = {};
        }
        return exchange(side, line, std::move(none));
    }

    void undo(const Change& change) { exchange(change.side, change.line, unpack(change.old)); }

    // Returns the ids of a side's lines that have weights, ascending.
    Ids sorted_ids(int side) const {
        std::vector<std::string_view> texts;
        for (int line = 0; line < ids_[side].slots(); ++line) {
            if (lines_[side][line].degree > 0) texts.push_back(ids_[side].text(line));
        }
        std::sort(texts.begin(), texts.end());
        Ids sorted;
        for (const std::string_view text : texts) {
            sorted.append(text, false, true);
        }
        return sorted;
    }

    bool is_wasteful() const { return cells_ > 2 * size_; }

    // Frees the dropped cells, and the lines that have no others.
    void tidy() {
        RememberedWeights fresh;
        for (const int side : {ROW, COL}) {
            for (int line = 0; line < ids_[side].slots(); ++line) {
                Named kept;
                for (const auto& [other, weight] : unpack(std::exchange(lines_[side][line].cells, {}))) {
                    if (weight.exists()) kept.emplace_back(ids_[opposite(side)].text(other), weight);
                }
                if (!kept.empty()) fresh.put(side, ids_[side].text(line), kept);
            }
        }
        *this = std::move(fresh);
    }

private:
    struct Line {
        Cells cells;
        // These lines hold its other cells. Each is written as its distance from the one before, seven bits a byte.
        std::string holders;
        uint32_t last_holder = 0;
        int32_t degree = 0;

        void add_holder(uint32_t holder) {
            uint32_t step = holder - std::exchange(last_holder, holder);
            for (; step >= 128; step >>= 7) {
                holders += static_cast<char>(step | 128);
            }
            holders += static_cast<char>(step);
        }

        template <class F>
        void each_holder(F f) const {
            uint32_t holder = 0;
            int shift = 0;
            for (const uint8_t byte : holders) {
                holder += (byte & 127U) << shift;
                shift = byte < 128 ? 0 : shift + 7;
                if (byte < 128) f(static_cast<int>(holder));
            }
        }
    };

    static bool is_before(const Numbered::value_type& a, const Numbered::value_type& b) { return a.first < b.first; }

    int number(int side, std::string_view id) {
        if (const int line = ids_[side].find(id); line != NONE) return line;
        ids_[side].append(id, false, true);
        lines_[side].emplace_back();
        return ids_[side].slots() - 1;
    }

    // The place is NONE if the pair has no cell.
    std::pair<Cells*, int> find(int side, int line, int other) {
        Cells& own = lines_[side][line].cells;
        Cells& theirs = lines_[opposite(side)][other].cells;
        const int at = own.find(other);
        return at != NONE ? std::pair(&own, at) : std::pair(&theirs, theirs.find(line));
    }

    Numbered weights_of(int side, int line) const {
        Numbered found = unpack(lines_[side][line].cells);
        lines_[side][line].each_holder([&](int holder) {
            const Cells& theirs = lines_[opposite(side)][holder].cells;
            found.emplace_back(holder, theirs.at(theirs.find(line)));
        });
        const auto is_dropped = [](const auto& entry) { return !entry.second.exists(); };
        found.erase(std::remove_if(found.begin(), found.end(), is_dropped), found.end());
        return found;
    }

    Change exchange(int side, int line, Numbered weights) {
        if (!std::is_sorted(weights.begin(), weights.end(), is_before))
            std::sort(weights.begin(), weights.end(), is_before);
        Line& own = lines_[side][line];
        Numbered added;
        for (auto& [other, weight] : weights) {
            const auto [cells, at] = find(side, line, other);
            const Weight old = at == NONE ? Weight{} : cells->at(at);
            if (at != NONE) {
                cells->values[at] = weight.value;
                cells->are_floats[at] = weight.is_float;
            } else if (weight.exists()) {
                added.emplace_back(other, weight);
                lines_[opposite(side)][other].add_holder(line);
            }
            const int growth = static_cast<int>(weight.exists()) - static_cast<int>(old.exists());
            lines_[opposite(side)][other].degree += growth;
            own.degree += growth;
            size_ += growth;
            weight = old;
        }
        if (!added.empty()) {
            cells_ += static_cast<int64_t>(added.size());
            const Numbered before = unpack(own.cells);
            Numbered merged(before.size() + added.size());
            std::merge(before.begin(), before.end(), added.begin(), added.end(), merged.begin(), is_before);
            own.cells = pack(side, merged);
        }
        return {side, line, pack(side, weights)};
    }

    Cells pack(int side, const Numbered& weights) {
        std::vector<int32_t> others(weights.size());
        std::transform(weights.begin(), weights.end(), others.begin(), [](const auto& entry) { return entry.first; });
        auto& last = last_others_[side];
        if (!last || *last != others) last = std::make_shared<const std::vector<int32_t>>(std::move(others));
        Cells cells{last, {}, {}};
        const auto exists = [](const auto& entry) { return entry.second.exists(); };
        if (std::none_of(weights.begin(), weights.end(), exists)) return cells;
        cells.values.resize(weights.size());
        cells.are_floats.resize(weights.size());
        for (size_t k = 0; k < weights.size(); ++k) {
            cells.values[k] = weights[k].second.value;
            if (weights[k].second.is_float) cells.are_floats[k] = true;
        }
        return cells;
    }

    static Numbered unpack(const Cells& cells) {
        Numbered found(cells.size());
        for (int k = 0; k < cells.size(); ++k) {
            found[k] = {(*cells.others)[k], cells.at(k)};
        }
        return found;
    }

    std::array<Ids, 2> ids_;
    std::array<std::vector<Line>, 2> lines_;
    std::array<std::shared_ptr<const std::vector<int32_t>>, 2> last_others_;
    int64_t size_ = 0;
    int64_t cells_ = 0;
};

}  // namespace dap
