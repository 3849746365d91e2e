// What stands between a problem's events and its kernel's costs. GivenCosts takes weights, and Space derives them.
//
// Both hold pairs in the same ways. To the kernel an offer is a pin. A pair that is cooling down is forbidden unless it
// is pinned, and a pinned pair that has no cost counts as 0.
#pragma once

#include "pair_table.hpp"
#include "traits.hpp"
#include "why/why.hpp"

namespace dap {

// What is not given stays.
struct Edit {
    std::optional<Place> place;
    int dimensions = 0;  // This is the number of that place's coordinates.
    std::optional<Tags> tags;
    std::optional<Amendment> overrides;
    bool replace_overrides = false;
    std::optional<Capacity> capacity;
};

constexpr int pair_bytes = 24;  // Other memory is counted in pairs of this size.

// Each of these ignores what those before it do.
enum class Ignoring : uint8_t { NOTHING, RADIUS, TAGS, EVERYTHING };

class CostModel {
public:
    explicit CostModel(Kernel& kernel) : kernel_(kernel) {}
    CostModel(const CostModel&) = delete;
    CostModel& operator=(const CostModel&) = delete;
    virtual ~CostModel() = default;

    // A change is refused if it adds pairs and ends up past this.
    virtual void set_room(const Room& room) = 0;
    virtual int64_t charge(int64_t per_line) const = 0;
    // It gives the costs that events have set for a line's pairs, and not those that were derived.
    virtual PairList given(int side, int line) const = 0;
    virtual SharedTags tags(int side, int line) const = 0;
    // It may stop after so many forbidden partners.
    virtual void each_partner(int side, int line, size_t most_forbidden, const PartnerVisitor& visit) const = 0;

    // It changes all or nothing, and refuses to take the cost from a pair that is pinned or offered.
    virtual void edit(int side, int line, const Edit& edit) = 0;
    virtual void set_cell(int row, int col, double cost, bool is_float) = 0;
    virtual void remove_line(int side, int line);

    // Only a pin that ignores everything may pass a capacity. An open offer simply becomes the pin.
    void pin(int row, int col, Ignoring ignoring);
    // Returns false if the pair is not allowed, other than by its distance, or if a line of it has no room or waits.
    bool offer(int row, int col);
    void release(int row, int col);  // It ends a pin or an offer.
    void set_cooling(int row, int col, bool is_cooling);

    bool is_offered(int side, int line, int other) const { return offers_.has(side, line, other); }
    std::vector<int32_t> offered_to(int side, int line) const { return offers_.of(side, line).others; }
    // Both leave out the pins that take none of a row's capacity.
    virtual Capacity capacity(int side, int line) const { return kernel_.state().capacity(side, line); }
    virtual int count_held(int side, int line) const { return kernel_.state().count_pins(side, line); }
    virtual bool takes_row_capacity(int /*col*/) const { return true; }  // It is asked of a pin, and not of an offer.
    std::vector<int> pinned_to(int side, int line) const;
    // These are the pairs of the last answer that are neither pinned nor offered, ascending.
    std::vector<std::pair<int, int>> plans() const;

    // Each of these goes with the kernel's own.
    virtual void compact(const SlotMaps& fresh);
    virtual void begin() { undo_.begin(); }
    void commit() { undo_.commit(); }
    void rollback() { undo_.rollback(); }

protected:
    static constexpr const char* pinned_pair = "a pinned pair cannot be forbidden";

    // It is forbidden if the pair is not allowed. A cooldown plays no part.
    virtual double cost_if_allowed(int row, int col, Ignoring ignoring) const = 0;
    // Gives the kernel the cost at which it is about to hold the pair.
    virtual void write_held_cost(int row, int col) = 0;
    // The pair has been released, or has started or stopped cooling down.
    virtual void renew_pair(int row, int col) = 0;
    virtual void after_pin_change(int /*row*/) {}

    Kernel& kernel_;
    UndoLog undo_;
    PairTable offers_{undo_};
    PairTable cooling_{undo_};  // All its costs are forbidden.
};

}  // namespace dap
