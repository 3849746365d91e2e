// Finds slots by id. A dictionary would do, but in a large problem each of its look-ups waits for
// three cache misses in turn. This one lets those of a whole line overlap, and takes a fifth of the memory.
#pragma once

#include <nanobind/nanobind.h>

#include <vector>

#include "core/basics.hpp"

namespace dap {

namespace nb = nanobind;

// Weights with the slots that they are for, in no order.
struct SlottedWeights {
    struct Item {
        int slot;
        nb::object weight;
    };
    std::vector<Item> items;
    nb::object unknown = nb::none();  // the first key that names no line
};

// An index into a list of ids by slot. Each id is a string or an integer, and 3 is the same as "3".
class IdIndex {
public:
    explicit IdIndex(nb::list ids) : ids_(std::move(ids)), table_(8) {}

    int size() const { return size_; }
    int find(nb::handle id) const;   // NONE if there is no such line
    int guess(nb::handle id) const;  // its slot if that is the same number, even if the line has left
    void add(int slot);              // it takes the place of a line of the same id
    void discard(int slot);
    SlottedWeights arrange(const nb::dict& weights) const;

private:
    struct Entry {
        uint32_t hash = 0;
        int32_t slot = NONE;
    };

    size_t home(uint32_t hash) const { return hash & (table_.size() - 1); }
    size_t after(size_t place) const { return home(uint32_t(place + 1)); }
    size_t place_of(const nb::object& text, uint32_t hash) const;  // of its entry, or of a vacant one
    int likely_slot(uint32_t hash) const;
    nb::object text_in(int slot) const;
    void grow();

    nb::list ids_;
    std::vector<Entry> table_;  // open addressing, at most half full
    int size_ = 0;
};

void define_ids(nb::module_& module);

}  // namespace dap
