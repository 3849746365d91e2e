// Two indexes over the slots of a side, with which no small step has to look at every line.
#pragma once

#include <vector>

#include "basics.hpp"

namespace dap {

// A set of slots that is read in ascending order, whatever order they came in.
class SlotSet {
public:
    int size() const { return size_; }
    size_t bytes() const { return words_.capacity() * sizeof(uint64_t); }

    void reserve(int slots) {
        const size_t groups = slots / 4096 + 1;
        const size_t needed = groups == 1 ? slots / 64 + 2 : groups * stride;
        if (words_.size() < needed) words_.resize(needed);
    }

    bool contains(int slot) const { return words_[word_at(slot)] & bit(slot); }

    // The slot must be absent.
    void insert(int slot) {
        word(slot) |= bit(slot);
        summary(slot) |= bit(slot / 64);
        ++size_;
    }

    // The slot must be present.
    void erase(int slot) {
        word(slot) &= ~bit(slot);
        if (!word(slot)) summary(slot) &= ~bit(slot / 64);
        --size_;
    }

    void toggle(int slot) { contains(slot) ? erase(slot) : insert(slot); }

    // The lowest member above `slot`, or NONE. With NONE it is the lowest of all.
    int after(int slot) const {
        if (!size_) return NONE;
        size_t group = 0;
        uint64_t wanted = ~uint64_t(0);
        if (slot != NONE) {
            const uint64_t rest = words_[word_at(slot)] & above(slot);
            if (rest) return slot / 64 * 64 + __builtin_ctzll(rest);
            group = slot / 4096;
            wanted = above(slot / 64);
        }
        for (; group * stride < words_.size(); ++group) {
            if (const uint64_t filled = words_[group * stride] & wanted) {
                const int first = int(group) * 4096 + __builtin_ctzll(filled) * 64;
                return first + __builtin_ctzll(words_[word_at(first)]);
            }
            wanted = ~uint64_t(0);
        }
        return NONE;
    }

    int first() const { return after(NONE); }

private:
    // Each group of 64 words follows a summary, whose bits tell which of them hold anything.
    static constexpr size_t stride = 65;

    static uint64_t bit(unsigned index) { return uint64_t(1) << index % 64; }
    static uint64_t above(unsigned index) { return ~uint64_t(1) << index % 64; }
    static size_t word_at(unsigned slot) { return slot / 64 + slot / 4096 + 1; }
    uint64_t& word(int slot) { return words_[word_at(slot)]; }
    uint64_t& summary(unsigned slot) { return words_[slot / 4096 * stride]; }

    std::vector<uint64_t> words_;
    int size_ = 0;
};

// Turns slots into positions and back in O(log n): a Fenwick tree over the words of a set of bits.
class Positions {
public:
    int size() const { return size_; }
    size_t bytes() const { return nodes_.capacity() * sizeof(Node); }

    void reserve(int slots) {
        if (nodes_.empty()) nodes_.resize(1);
        while (64 * int64_t(nodes_.size()) < slots) {
            nodes_.resize(2 * nodes_.size());
            nodes_.back().count = size_;  // of the new nodes, only the last spans the old words
        }
    }

    void toggle(int slot) {
        uint64_t& live = nodes_[slot / 64].live;
        live ^= uint64_t(1) << slot % 64;
        const int change = live >> slot % 64 & 1 ? 1 : -1;
        size_ += change;
        for (size_t k = slot / 64; k < nodes_.size(); k |= k + 1) {
            nodes_[k].count += change;
        }
    }

    int position(int slot) const {
        const uint64_t below = (uint64_t(1) << slot % 64) - 1;
        int count = __builtin_popcountll(nodes_[slot / 64].live & below);
        for (int k = slot / 64; k > 0; k &= k - 1) {
            count += nodes_[k - 1].count;
        }
        return count;
    }

    int slot(int position) const {
        int word = 0;
        for (int step = int(nodes_.size()) / 2; step > 0; step /= 2) {
            const int skipped = nodes_[word + step - 1].count;
            if (skipped > position) continue;
            position -= skipped;
            word += step;
        }
        uint64_t live = nodes_[word].live;
        for (; position > 0; --position) {
            live &= live - 1;
        }
        return 64 * word + __builtin_ctzll(live);
    }

private:
    struct Node {
        uint64_t live = 0;
        int count = 0;
    };
    std::vector<Node> nodes_;  // a power of two of them
    int size_ = 0;
};

}  // namespace dap
