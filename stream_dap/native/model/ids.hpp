// The ids of one side's lines, by slot. Each is a string or an integer from 0 on, and 3 names the same line as "3".
//
// It keeps the ids of lines that have left, so that earlier answers can share it. Only live lines are in its index.
// It changes only under the GIL, so another thread may read it while it holds that.
#pragma once

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "core/basics.hpp"
#include "core/hash.hpp"
#include "json/writer.hpp"

namespace dap {

class Ids : public std::enable_shared_from_this<Ids> {
public:
    int slots() const { return static_cast<int>(is_integer_.size()); }
    int live() const { return live_; }
    bool is_integer(int slot) const { return is_integer_.at(slot); }
    std::string_view text(int slot) const {
        return {letters_.data() + ends_.at(slot), ends_.at(slot + 1) - ends_[slot]};
    }
    void write(std::string& out, int slot) const {
        is_integer(slot) ? void(out += text(slot)) : json::write_string(out, text(slot));
    }

    // These return NONE if there is no such live line.
    int find(std::string_view id) const { return index_[place_of(id, hash_of(id))].slot; }
    int find(int64_t id) const {
        char digits[20];
        return id < 0 ? NONE
                      : find({digits, static_cast<size_t>(std::to_chars(digits, std::end(digits), id).ptr - digits)});
    }

    void append(std::string_view id, bool is_integer, bool is_live) {
        ends_.push_back(letters_.append(id).size());
        is_integer_.push_back(is_integer);
        if (is_live) add(slots() - 1);
    }

    void pop() {
        discard(slots() - 1);
        ends_.pop_back();
        letters_.resize(ends_.back());
        is_integer_.pop_back();
    }

    // Puts a line in the index, in the place of any other with the same id.
    void add(int slot) {
        if (2 * (static_cast<size_t>(live_) + 1) > index_.size()) {
            for (const Entry entry : std::exchange(index_, std::vector<Entry>(2 * index_.size()))) {
                if (entry.slot != NONE) index_[place_of(text(entry.slot), entry.hash)] = entry;
            }
        }
        const auto hash = static_cast<uint32_t>(hash_of(text(slot)));
        live_ += std::exchange(index_[place_of(text(slot), hash)], Entry{hash, slot}).slot == NONE;
    }

    // Later entries move back into the hole, unless that would put them before the place that their hash gives.
    void discard(int slot) {
        size_t hole = place_of(text(slot), hash_of(text(slot)));
        if (index_[hole].slot != slot) return;
        for (size_t place = wrapped(hole + 1); index_[place].slot != NONE; place = wrapped(place + 1)) {
            if (wrapped(place - index_[place].hash) < wrapped(place - hole)) continue;
            index_[hole] = index_[place];
            hole = place;
        }
        index_[hole] = {};
        --live_;
    }

private:
    struct Entry {
        uint32_t hash = 0;
        int32_t slot = NONE;
    };

    size_t wrapped(size_t place) const { return place & (index_.size() - 1); }

    // Returns the place of the id's entry, or else of a vacant one.
    size_t place_of(std::string_view id, uint32_t hash) const {
        size_t place = wrapped(hash);
        while (index_[place].slot != NONE && (index_[place].hash != hash || text(index_[place].slot) != id)) {
            place = wrapped(place + 1);
        }
        return place;
    }

    std::string letters_;
    std::vector<size_t> ends_{0};
    std::vector<bool> is_integer_;
    std::vector<Entry> index_{8};  // It uses open addressing, and is at most half full.
    int live_ = 0;
};

}  // namespace dap
