// A kernel's costs, made from the traits of its lines. An override decides its pair. For any other, Eligibility says
// whether it is allowed, and PairCosts what it costs.
//
// An edit marks its line outdated, and `flush` then writes each such line once. The kernel's cost is right for every
// pair that it holds of two lines that are not outdated.
//
// With a default cost, or under `min` in up to three dimensions, the kernel holds pairs on demand, and this is their source. Limits then
// count the most that it may hold, which depends only on the lines and their capacities. Otherwise an index rules out
// too little, so the kernel holds every allowed pair, and an edit counts those that it makes and ends.
#pragma once

#include "cost_model.hpp"
#include "eligibility.hpp"
#include "kd_tree.hpp"
#include "pair_costs.hpp"
#include "routes.hpp"
#include "tag_index.hpp"

namespace dap {

class Space final : public CostModel, PairSource {
public:
    using Line = LineTraits;

    // The kernel's lines start without places. From then on they must change only through this.
    Space(Kernel& kernel, const Metric& metric, int dimensions, bool is_loading = false, bool is_uniform = false);

    const Metric& metric() const { return metric_; }
    int dimensions() const { return counts_.dimensions; }  // 0 before the first place
    int slots(int s) const { return int(lines_[s].size()); }
    const Line& line(int s, int i) const { return lines_[s][i]; }
    const SlotSet& outdated(int s) const { return outdated_[s]; }
    void set_room(const Room& room) override { room_ = room; }
    int64_t charge(int64_t per_line) const override {
        return held_pairs(counts_) + counts_.extra + per_line * kernel_.state().lines();
    }
    uint64_t visits() const { return trees_[ROW].visits() + trees_[COL].visits() + distances_; }
    uint64_t writes() const { return writes_; }

    bool has_overrides(int s, int i) const { return overrides_.degree(s, i) > 0; }
    PairList given(int s, int i) const override { return overrides_.of(s, i); }
    PairList read(int s, int i) const;  // its allowed pairs, outdated or not
    // It leaves out the lines that have neither a distance from this one nor an override with it.
    void each_partner(int s, int i, size_t most_forbidden, const PartnerVisitor& visit) const override;

    DAP_INLINE void prefetch(int s, int i) const {
        __builtin_prefetch(&lines_[s][i].place);
        __builtin_prefetch(&lines_[s][i].tags);
        trees_[s].prefetch(i);
    }
    SharedTags tags(int s, int i) const override { return lines_[s][i].tags; }
    void edit(int s, int i, const Edit& edit) override;  // NONE adds a line
    void set_cell(int row, int col, double cost, bool is_float) override;
    void remove_line(int s, int i) override;
    void set_radius(double radius);
    void flush();
    void set_outdated(int s, int i, bool outdated);
    void audit();  // After loading, it checks the duals against the pairs that the kernel does not hold.

    // space_times.cpp
    const std::optional<TimeCost>& time() const { return time_; }
    void set_time(const TimeCost& time);
    void outdate_by_time();  // It marks the lines whose costs a new `now` has changed. A flush does that too.
    // It takes a row's speed, or a column's `to` and moments.
    void set_timing(int s, int i, const Timing& timing, int dimensions);
    // Until this is called with the busy rows, none is, since a stored kernel has their raised capacities already.
    void finish_loading(const std::vector<std::pair<int, int32_t>>& own_capacities);
    Journey journey(int row, int col) const;  // The ride is 0 if either line has no place.
    int64_t leave(int row, int col) const;
    Capacity capacity(int s, int i) const override;
    int count_held(int s, int i) const override { return CostModel::count_held(s, i) - lines_[s][i].timing().trips; }
    bool takes_row_capacity(int col) const override { return !lines_[COL][col].timing().is_trip(); }

    // space_uniform.cpp
    bool is_uniform() const { return default_cost_.has_value(); }
    void set_default_cost(double cost, bool is_float);

    // space_routes.cpp
    const Routes& routes() const { return routes_; }
    // It takes all or none, but for those that have drifted or are older than the known ones, and returns how many.
    int set_routes(const std::vector<std::pair<Routes::Key, Route>>& given, bool is_stamped);
    void end_routes_until(int64_t stamp);
    bool lacks_route(int row, int col) const;
    // Both go by the last answer. The chosen pairs come first, and then so many of each column's best.
    int count_routed() const;
    std::vector<Routes::Key> wanted_routes(int count);

    void compact(const SlotMaps& fresh) override;
    void begin() override;

private:
    struct Counts {
        int64_t pairs = 0;  // allowed, not counting those that only a pin allows; on demand, only overrides
        int64_t extra = 0;  // the memory of overrides, routes, tags and further coordinates, in pairs
        int needy_cols = 0;
        int placed[2] = {};
        int dimensions = 0;
    };

    Eligibility eligibility(int s, const Line& own) const {
        return {s, own.tags.get(), lines_[opposite(s)].data(), metric_.radius(), counts_.needy_cols > 0};
    }
    PairCosts costs(int s, const Line& own) const { return {s, own, lines_[opposite(s)], metric_, kernel_.state(), time_, default_cost_}; }
    double natural_cost(int s, const Line& own, int other, Ignoring ignoring = Ignoring::NOTHING) const;
    bool bars_override(int s, int i, int other) const;
    PairList allowed_overrides(int s, int i) const;
    double held_cost(int s, int i, int other) const;
    // The source does not derive an exception, which is a pair that has an override or a route, or is cooling down.
    bool has_exceptions(int s, int i) const { return has_overrides(s, i) || cooling_.degree(s, i) > 0 || routes_.seconds().degree(s, i) > 0; }
    bool is_exception(int s, int i, int other) const { return overrides_.has(s, i, other) || cooling_.has(s, i, other) || routes_.seconds().has(s, i, other); }
    bool is_on_demand(const Counts& counts) const { return is_uniform() || (!kernel_.state().maximize && counts.dimensions <= 3); }
    int64_t held_pairs(const Counts& counts, const std::array<int64_t, 2>& more_seats = {}) const;
    int counted_degree(int s, const Line& own) const { return is_on_demand(counts_) ? 0 : natural_degree(s, own); }
    int override_gain(int s, const Line& own, const PairList& overrides) const;

    // space_pairs.cpp
    std::vector<int32_t> candidates(int s, const std::vector<const Line*>& own) const;
    std::vector<PairList> natural_pairs(int s, const std::vector<const Line*>& own) const;
    int natural_degree(int s, const Line& own) const;
    PairList with_given_pairs(int s, int i, PairList natural) const;
    void read_kept_pairs(int s, int i, PairList& pairs) const;
    void write_outdated(int s);
    void set_quote(int side, int line, Quote quote) override { is_uniform() ? indexes_[side].set_quote(line, quote) : trees_[side].set_quote(line, quote); }
    void find_best(const Inquiry& inquiry, std::vector<Offer>& offers) override;
    void find_best_in(KdTree& tree, const Inquiry& inquiry, std::vector<Offer>& offers) const;
    double derived_cost(int side, int line, int other) const override;
    void list_pairs(int side, int line, std::vector<Offer>& pairs) override;
    void find_best_by_tags(const Inquiry& inquiry, double cost, std::vector<Offer>& offers) const;
    void list_pairs_by_tags(int side, int line, double cost, std::vector<Offer>& pairs) const;
    double highest_cost() const override;
    double least_cost() const override { return std::min(default_cost_.value_or(0), 0.0); }
    bool looks_at_ties() const override { return !is_uniform(); }
    bool has_given_costs() const override { return counts_.pairs + routes_.seconds().size() > 0; }
    bool are_alike(int side, int line, int second) const override;
    bool cost_the_same(int side, int line, int second) const override {
        const Line& own = lines_[side][line];
        return own.place && own.place == lines_[side][second].place && own.timing().weighs_as(lines_[side][second].timing());
    }
    void arrange(int side, std::vector<int32_t>& lines, int seed) const override;

    double cost_if_allowed(int row, int col, Ignoring ignoring) const override;
    void write_held_cost(int row, int col) override { kernel_.set_cell(row, col, held_cost(ROW, row, col), false); }
    void renew_pair(int row, int /*col*/) override { set_outdated(ROW, row, true); }
    void after_pin_change(int row) override;
    double pinned_cost(int row, int col) const;
    void set_place(int s, Line& line, const Place& place) const;
    void renew_start(int row);
    void replace_line(int s, int i, Line line);
    Journey journey(int row, int col, const std::optional<Place>& start, bool is_free) const;
    bool needs_new_shape() const { return 4 * factor_changes_ > kernel_.state().lines(); }
    bool has_indexed_terms() const;
    std::array<Searchers, 2> index_terms();
    int64_t route_charge() const { return Routes::charge + 2 * std::max(counts_.dimensions - 3, 0) / 3; }
    bool has_drifted(int side, int line, const Route& route) const;
    void end_route(Routes::Key key);
    bool end_drifted_routes(int side, int line);
    double with_route(int side, int line, int other, double estimate) const;
    PairList routed_pairs(int side, int line) const;
    bool has_room(int side, int line) const;
    template <class Visit>
    void each_unpinned_pair(Visit visit) const;
    void check_pin(int s, int i, const Line& own, const PairList& overrides) const;
    void check_room(const Counts& after, bool new_line, const std::array<int64_t, 2>& more_seats = {}) const;
    void put_line(int s, int i, Line line);
    void move_line(int s, int i, Line line);
    void outdate_rows();
    void resize(int rows, int cols);

    Room room_;
    Metric metric_;
    mutable KdTree trees_[2];
    std::array<TagIndex, 2> indexes_{TagIndex(ROW), TagIndex(COL)};
    std::optional<double> default_cost_;
    std::vector<Line> lines_[2];
    SlotSet outdated_[2];
    PairTable overrides_{undo_};
    Routes routes_{undo_};
    Counts counts_;
    std::optional<TimeCost> time_;
    int64_t outdated_at_ = 0;  // The lines have been marked for the clock's moves up to this one.
    bool is_loading_;

    // The trees have their lines' terms for this cost, and were shaped so many changes of a factor ago.
    std::optional<TimeCost> indexed_time_;
    int64_t factor_changes_ = 0;
    uint64_t writes_ = 0;
    mutable uint64_t distances_ = 0;
};

}  // namespace dap
