// An answer as a problem has given it, and its parts as JSON. It never changes, so any thread may read it.
#pragma once

#include <algorithm>
#include <array>
#include <unordered_set>

#include "core/answer.hpp"
#include "ids.hpp"

namespace dap {

using IdsBySide = std::array<std::shared_ptr<const Ids>, 2>;

// Each of these pairs is the JSON of its two ids.
struct Changes {
    std::vector<std::string> added;
    std::vector<std::string> removed;

    bool empty() const { return added.empty() && removed.empty(); }

    void write(std::string& out) const {
        for (const auto* pairs : {&added, &removed}) {
            out += pairs == &added ? "{\"added\":[" : "],\"removed\":[";
            for (const std::string& pair : *pairs) {
                json::separate(out) += pair;
            }
        }
        out += "]}";
    }
};

struct NamedAnswer : std::enable_shared_from_this<NamedAnswer> {
    using Ptr = std::shared_ptr<const NamedAnswer>;

    NamedAnswer(int64_t version, Answer::Ptr solution, IdsBySide ids)
        : version(version), solution(std::move(solution)), ids(std::move(ids)) {}

    std::string pair(int row, int col) const {
        std::string out = "[";
        ids[ROW]->write(out, row);
        ids[COL]->write(out += ',', col);
        return out += ']';
    }

    void write_assignment(std::string& out, size_t most = SIZE_MAX) const {
        out += '[';
        for (const Pair& one : solution->table().pairs()) {
            if (most-- == 0) break;
            (json::separate(out) += pair(one.row, one.col)).back() = ',';
            solution->floats ? json::write_float(out, one.weight)
                             : json::write_integer(out, static_cast<int64_t>(one.weight));
            out += ']';
        }
        out += ']';
    }

    void write_pairs(std::string& out, const std::vector<std::pair<int, int>>& pairs) const {
        out += '[';
        for (const auto& [row, col] : pairs) {
            json::separate(out) += pair(row, col);
        }
        out += ']';
    }

    // It writes the live lines of both sides, or only those of them that have no pair.
    void write_lines(std::string& out, bool only_unassigned) const {
        Table table = solution->table();
        for (const Pair& one : only_unassigned ? table.pairs() : std::vector<Pair>()) {
            table.live[ROW][one.row] = false;
            table.live[COL][one.col] = false;
        }
        for (const int side : {ROW, COL}) {
            out += side == ROW ? "{\"rows\":[" : "],\"cols\":[";
            for (int line = 0; line < table.slots(side); ++line) {
                if (table.live[side][line]) ids[side]->write(json::separate(out), line);
            }
        }
        out += "]}";
    }

    // Its time follows the change, unless the slots were compacted in between.
    Changes changes_since(const NamedAnswer* before) const {
        Changes changes;
        if (before && before->ids == ids) {
            for (const Move& move : solution->moves_since(*before->solution)) {
                if (move.to != NONE) changes.added.push_back(pair(move.row, move.to));
                if (move.from != NONE) changes.removed.push_back(pair(move.row, move.from));
            }
        } else {
            changes = {pairs(), before ? before->pairs() : std::vector<std::string>()};
        }
        // A line that has left and come back has a new slot, but is the same to a subscriber.
        if (changes.added.empty() || changes.removed.empty()) return changes;
        return {without(changes.added, changes.removed), without(changes.removed, changes.added)};
    }

    int64_t version;
    Answer::Ptr solution;
    IdsBySide ids;

private:
    std::vector<std::string> pairs() const {
        std::vector<std::string> found;
        for (const Pair& one : solution->table().pairs()) {
            found.push_back(pair(one.row, one.col));
        }
        return found;
    }

    static std::vector<std::string> without(std::vector<std::string> pairs, const std::vector<std::string>& others) {
        const std::unordered_set<std::string_view, TextHash> unwanted(others.begin(), others.end());
        const auto is_unwanted = [&](const std::string& one) { return unwanted.count(one) > 0; };
        pairs.erase(std::remove_if(pairs.begin(), pairs.end(), is_unwanted), pairs.end());
        return pairs;
    }
};

}  // namespace dap
