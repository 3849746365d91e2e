// The alternating tree of one search: the lines of the root's side that it has reached, nearest first.
#pragma once

#include "core/basics.hpp"

namespace dap {

template <class T>
struct Branch {
    int line;
    int via;      // the line's mate, through which the search came; NONE for the root
    int earlier;  // how many branches had been scanned by then: one of those leads to `via`
    T distance;
};

template <class T>
struct Tree {
    Branch<T>* branches = nullptr;
    int size = 0;
    int scanned = 0;

    const Branch<T>& operator[](int k) const { return branches[k]; }
    const Branch<T>* begin() const { return branches; }
    const Branch<T>* end() const { return branches + size; }
    int waiting() const { return size - scanned; }
    void add(int line, int via, const T& distance) { branches[size++] = {line, via, scanned, distance}; }
};

// How many lines the searches from two ends scan before they take turns.
struct Turns {
    int first;
    int growth;
    bool partner_first;
};

}  // namespace dap
