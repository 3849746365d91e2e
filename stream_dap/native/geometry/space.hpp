// A kernel's costs, made from the places of its lines.
//
// An edit only counts the pairs that it makes and ends, so that a limit can refuse it, and marks its line
// outdated. `flush` then writes each such line once. The kernel's cost is right for every pair of two
// lines that are not outdated.
#pragma once

#include <optional>
#include <string>

#include "grid.hpp"
#include "matching/kernel.hpp"

namespace dap {

// What a row offers, or a column needs: sorted, and each once.
using Tags = std::vector<std::string>;

// What is not given stays.
struct Edit {
    std::optional<Place> place;
    int dimensions = 0;  // of that place
    std::optional<Tags> tags;
    std::optional<Amendment> overrides;
    bool replace_overrides = false;
};

class Space {
public:
    struct Line {
        std::optional<Place> place;
        std::shared_ptr<const Tags> tags;  // null for none
    };

    // The kernel's lines start without places. From then on they must change only through this.
    Space(Kernel& kernel, const Metric& metric, int dimensions);
    Space(const Space&) = delete;

    const Metric& metric() const { return metric_; }
    int dimensions() const { return counts_.dimensions; }  // 0 before the first place
    int slots(int s) const { return int(lines_[s].size()); }
    const Line& line(int s, int i) const { return lines_[s][i]; }
    const SlotSet& outdated(int s) const { return outdated_[s]; }
    int64_t charge(int64_t per_line) const {
        return counts_.pairs + counts_.extra + per_line * kernel_.state().lines();
    }
    uint64_t visits() const { return grids_[ROW].visits() + grids_[COL].visits(); }
    uint64_t writes() const { return writes_; }

    PairList overrides(int s, int i) const;
    void read(int s, int i, PairList& pairs) const;  // its allowed pairs, outdated or not

    void edit(int s, int i, const Edit& edit, const Room& room);  // NONE adds a line
    void remove_line(int s, int i);
    void pin(int i, int j, bool force);  // With force, neither the radius nor the tags stand in the way.
    void unpin(int i);
    void set_radius(double radius, const Room& room);
    void flush();
    void set_outdated(int s, int i, bool outdated);

    // Each goes with the kernel's own.
    void compact(const std::vector<int32_t> (&fresh)[2]);
    void begin();
    void commit();
    void rollback();

private:
    struct Counts {
        int64_t pairs = 0;  // allowed, not counting those that only a pin allows
        int64_t extra = 0;  // the memory of overrides, tags and further coordinates, in pairs
        int needy_cols = 0;
        int dimensions = 0;
    };

    struct OldLine {
        int side;
        int slot;
        Line line;
    };
    struct OldOverride {
        int row;
        int col;
        double stored;
    };
    struct OldMark {
        int side;
        int slot;
        bool outdated;
    };
    struct Savepoint {
        Counts counts;
        double radius;
        int slots[2];
        size_t lines;
        size_t overrides;
        size_t marks;
    };

    double cost_of(double distance) const { return kernel_.state().weight(distance); }
    bool tags_agree(int s, const Line& own, int other) const;
    double distance_cost(int s, const Line& own, int other) const;
    double natural_cost(int s, const Line& own, int other) const;
    template <class F>
    void each_natural(int s, const Line& own, F&& f) const;
    int natural_degree(int s, const Line& own) const;
    int override_gain(int s, const Line& own, const PairList& overrides) const;

    void check_pin(int s, int i, const Line& own, const PairList& overrides) const;
    void check_room(int64_t more_pairs, int64_t more_extra, bool new_line, const Room& room) const;
    void put_line(int s, int i, Line line);
    void move_line(int s, int i, Line line);
    void put_overrides(int s, int i, const PairList& old, const PairList& fresh);
    void put_override(int s, int i, int j, double stored);
    void put_mark(int s, int i, bool outdated);
    void put_radius(double radius);
    void resize(int rows, int cols);
    void write_outdated(int s);

    Kernel& kernel_;
    Metric metric_;
    Grid grids_[2];
    std::vector<Line> lines_[2];
    std::vector<uint8_t> marks_[2];  // by slot, whether it is in `outdated_`
    SlotSet outdated_[2];
    Adjacency overrides_;
    Counts counts_;
    uint64_t writes_ = 0;

    std::vector<Savepoint> savepoints_;
    std::vector<OldLine> old_lines_;
    std::vector<OldOverride> old_overrides_;
    std::vector<OldMark> old_marks_;
};

}  // namespace dap
