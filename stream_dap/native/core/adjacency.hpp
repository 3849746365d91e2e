// Sparse storage: each line lists its allowed pairs, so that columns are as cheap to read as rows.
//
// Lists ascend by slot. That makes a look-up quick, and their order independent of their history.
#pragma once

#include <cstdlib>
#include <cstring>
#include <new>
#include <utility>

#include "costs.hpp"

namespace dap {

struct __attribute__((packed, aligned(4))) Link {
    int32_t other;
    double cost;
};

// Like a vector, with less spare room: its capacity stays within a third of its size.
class Links {
public:
    Links() = default;
    Links(Links&& other) noexcept { *this = std::move(other); }
    Links& operator=(Links&& other) noexcept {
        std::swap(links_, other.links_);
        std::swap(size_, other.size_);
        std::swap(capacity_, other.capacity_);
        return *this;
    }
    ~Links() { std::free(links_); }

    int size() const { return size_; }
    int capacity() const { return capacity_; }
    Link* begin() const { return links_; }
    Link* end() const { return links_ + size_; }

    // Asks for the list's memory, or for the start of a long one.
    DAP_INLINE void prefetch() const {
        for (int k = 0; k < std::min(size_ + 1, 48); k += 64 / sizeof(Link)) {
            __builtin_prefetch(links_ + k);
        }
    }

    double cost(int other) const {
        const Link* link = place_of(other);
        return link != end() && link->other == other ? link->cost : forbidden<double>;
    }

    void set(int other, double cost) {
        const int at = int(place_of(other) - links_);
        const bool present = at < size_ && links_[at].other == other;
        if (cost == forbidden<double>) {
            if (present) erase(at);
        } else if (present) {
            links_[at].cost = cost;
        } else {
            insert(at, {other, cost});
        }
    }

    // Empties the list, and leaves room to `append` this many.
    void reset(int count) {
        size_ = 0;
        if (count > capacity_ || roomy(count)) reallocate(count);
    }
    void append(int other, double cost) { links_[size_++] = {other, cost}; }

private:
    // The first link at or past `other`. A search by halves with no branch to mispredict.
    Link* place_of(int other) const {
        if (!size_ || links_[size_ - 1].other < other) return end();  // as it is for every arrival
        if (links_[size_ - 1].other == other) return end() - 1;  // and for lines that leave together
        Link* first = links_;
        for (int count = size_; count > 1; count -= count / 2) {
            first += count / 2 & -int(first[count / 2 - 1].other < other);
        }
        return first;
    }

    bool roomy(int count) const { return capacity_ > count + count / 3 + 2; }

    void insert(int at, Link link) {
        if (size_ == capacity_) reallocate(size_ + size_ / 6 + 2);
        std::memmove(links_ + at + 1, links_ + at, (size_ - at) * sizeof(Link));
        links_[at] = link;
        ++size_;
    }

    void erase(int at) {
        --size_;
        std::memmove(links_ + at, links_ + at + 1, (size_ - at) * sizeof(Link));
        if (roomy(size_)) reallocate(size_ + size_ / 6);
    }

    // Not realloc, whose shrinking in place leaves holes too small to use.
    void reallocate(int capacity) {
        auto* fresh = static_cast<Link*>(capacity ? std::malloc(capacity * sizeof(Link)) : nullptr);
        if (capacity && !fresh) throw std::bad_alloc();
        std::copy_n(links_, size_, fresh);
        std::free(std::exchange(links_, fresh));
        capacity_ = capacity;
    }

    Link* links_ = nullptr;
    int32_t size_ = 0;
    int32_t capacity_ = 0;
};

// It has the methods of Matrix.
class Adjacency {
public:
    int slots(int s) const { return int(lines_[s].size()); }
    const Links& line(int s, int i) const { return lines_[s][i]; }
    double get(int i, int j) const { return lines_[ROW][i].cost(j); }
    int degree(int s, int i) const { return lines_[s][i].size(); }

    template <class F>
    void each_pair(int s, int i, F&& f) const {
        for (const Link& link : lines_[s][i]) {
            f(int(link.other), double(link.cost));
        }
    }

    void set(int i, int j, double cost) {
        lines_[ROW][i].set(j, cost);
        lines_[COL][j].set(i, cost);
    }

    // Walks the old pairs and the new side by side, and touches only the lists of those that differ.
    void write(int s, int i, const Costs& given) {
        Links& own = lines_[s][i];
        std::vector<Links>& across = lines_[opposite(s)];
        const Costs costs = given.listed();
        // Each of those lists is two cache misses away, so all are asked for at once.
        const auto each_touched = [&](auto&& f) {
            std::for_each(own.begin(), own.end(), [&](const Link& link) { f(across[link.other]); });
            std::for_each(costs.others, costs.others + costs.count, [&](int j) { f(across[j]); });
        };
        if (own.size() + costs.count <= 128) {  // more would push each other out again
            each_touched([](const Links& links) { __builtin_prefetch(&links); });
            each_touched([](const Links& links) { links.prefetch(); });
        }
        const Link* old = own.begin();
        costs.each([&](int j, double cost) {
            for (; old != own.end() && old->other < j; ++old) {
                across[old->other].set(i, forbidden<double>);
            }
            const bool known = old != own.end() && old->other == j;
            if (!known || old->cost != cost) across[j].set(i, cost);
            old += known;
        });
        for (; old != own.end(); ++old) {
            across[old->other].set(i, forbidden<double>);
        }
        fill(own, costs);
    }

    void read_by(int) {}
    void start_loading() {}
    void load_row(int i, const Costs& costs) { fill(lines_[ROW][i], costs.listed()); }

    void finish_loading() { mirror(ROW); }

    // Leaves the other side's lists wrong until `mirror`.
    void write_one_side(int s, int i, const Costs& costs) { fill(lines_[s][i], costs.listed()); }

    // Makes the other side's lists from those of side s.
    void mirror(int s) {
        std::vector<Links>& across = lines_[opposite(s)];
        std::vector<int32_t> degrees(across.size());
        for (const Links& line : lines_[s]) {
            for (const Link& link : line) {
                ++degrees[link.other];
            }
        }
        for (size_t j = 0; j < across.size(); ++j) {
            across[j].reset(degrees[j]);
        }
        // Each append is a cache miss or two, so those of later lines are asked for early.
        const auto each_across = [&](int i, auto&& f) {
            if (i >= slots(s)) return;
            for (const Link& link : lines_[s][i]) {
                f(across[link.other], link);
            }
        };
        for (int i = 0; i < slots(s); ++i) {
            each_across(i + 2, [](Links& other, const Link&) { __builtin_prefetch(&other); });
            each_across(i + 1, [](Links& other, const Link&) { __builtin_prefetch(other.end(), true); });
            each_across(i, [&](Links& other, const Link& link) { other.append(i, link.cost); });
        }
    }

    void release_row(int i) { lines_[ROW][i] = Links(); }

    void resize(int rows, int cols) {
        const size_t counts[2] = {size_t(rows), size_t(cols)};
        for (int s : {ROW, COL}) {
            if (counts[s] > lines_[s].capacity()) lines_[s].reserve(counts[s] + lines_[s].size() / 8);
            lines_[s].resize(counts[s]);
        }
    }

    void renumber(const std::vector<int32_t> (&fresh)[2], const int (&counts)[2]) {
        for (int s : {ROW, COL}) {
            std::vector<Links> kept(counts[s]);
            for (int i = 0; i < slots(s); ++i) {
                for (Link& link : lines_[s][i]) {
                    link.other = fresh[opposite(s)][link.other];
                }
                if (fresh[s][i] != NONE) kept[fresh[s][i]] = std::move(lines_[s][i]);
            }
            lines_[s] = std::move(kept);
        }
    }

    size_t bytes() const {
        size_t total = 0;
        for (const auto& side : lines_) {
            total += side.capacity() * sizeof(Links);
            for (const Links& links : side) {
                total += links.capacity() * sizeof(Link);
            }
        }
        return total;
    }

private:
    static void fill(Links& links, const Costs& costs) {
        links.reset(costs.allowed);
        costs.each([&](int j, double cost) { links.append(j, cost); });
    }

    std::vector<Links> lines_[2];
};

}  // namespace dap
