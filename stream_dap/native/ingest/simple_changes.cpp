// The checks of a simple event, and the changes among them.
#include "simple_events.hpp"

namespace dap {
namespace {

using json::Kind;
using json::Value;

// Nobody sees this refusal, as the general op words its own.
void require(bool is_simple) {
    if (!is_simple) throw Refusal("", "");
}

bool is_time(const Value& value) {
    return value.is_number() && 0 <= value.number() && value.number() <= latest_seconds;
}

int find_line(const ProblemState& problem, int side, const Value* id) {
    const Ids& ids = *problem.ids[side];
    return id->kind == Kind::STRING ? ids.find(id->text()) : id->kind == Kind::INTEGER ? ids.find(id->integer) : NONE;
}

}  // namespace

bool SimpleEvents::has_sound_fields(const Event& event) const {
    const auto holds = [&](Field field, auto is_sound) { return !event[field] || is_sound(*event[field]); };
    const auto is_flag = [](const Value& value) { return value.kind == Kind::BOOLEAN; };
    const auto is_id = [&](const Value& id) {
        return id.kind == Kind::INTEGER || (id.kind == Kind::STRING && id.size <= limits_.id_length);
    };
    const auto is_name = [&](const Value& given) {
        return given.kind == Kind::STRING ? given.text() == name
                                          : given.kind == Kind::INTEGER && std::to_string(given.integer) == name;
    };
    return holds(ID, is_id) && holds(PROBLEM, is_name) && holds(IF_EXISTS, is_flag) && holds(IGNORE_UNKNOWN, is_flag) &&
           holds(SPLIT, is_flag) && holds(TIME, is_time) && holds(AS_OF, is_time) && holds(TTL, is_time);
}

// It is empty if a field is in doubt, or if something would be due by then.
std::optional<int64_t> SimpleEvents::time_after(const ProblemState& problem, const Event& event) const {
    if (!has_sound_fields(event) || (event[TIME] && !problem.clock->by_event)) return {};
    const int64_t now = problem.clock->after(event[TIME] ? event[TIME]->number() : 0, time);
    return now < problem.guard.due ? std::optional(now) : std::nullopt;
}

bool SimpleEvents::apply(ProblemState& problem, const Event& event, const Event& record, Gil& gil) {
    const std::optional<int64_t> now = event.op < Op::BATCH ? time_after(problem, event) : std::nullopt;
    if (!now) return false;
    try {
        const bool is_done = event.op == Op::QUERY ? query(problem, event, record, gil)
                                                   : change(problem, event, *now, &event != &record);
        if (is_done) problem.clock->now = *now;
        return is_done;
    } catch (const Refusal&) {
        return false;
    }
}

size_t SimpleEvents::apply_inner(ProblemState& problem, const std::vector<Event>& events, size_t at,
                                 const Event& record, Gil& gil) {
    for (const bool may_echo = has_sound_fields(record); may_echo && at < events.size(); ++at) {
        gil.count_work(0);
        if (!apply(problem, events[at], record, gil)) break;
        source.index = std::max(source.index, static_cast<int64_t>(at) + 1);
    }
    return at;
}

// If one of its events proves not to be simple, all is taken back, and the general op starts again.
bool SimpleEvents::apply_batch(ProblemState& problem, const std::vector<Event>& events, const Event& record, Gil& gil) {
    const std::optional<int64_t> now = time_after(problem, record);
    const auto may_be_simple = [](const Event& event) { return event.op < Op::BATCH; };
    if (!now || events.size() > limits_.batch_events || !std::all_of(events.begin(), events.end(), may_be_simple))
        return false;
    ClockState& clock = *problem.clock;
    const auto before =
        std::tuple(clock.now, problem.version, problem.last, problem.reported, problem.unsent, stale_events);
    const size_t result_count = results.size();
    clock.now = *now;
    result_room = limits_.record_bytes;
    problem.solver->begin(false);
    const bool is_done = apply_inner(problem, events, 0, record, gil) == events.size();
    is_done ? problem.solver->commit() : problem.solver->rollback();
    result_room = SIZE_MAX;
    for (; !is_done && !old_times.empty(); old_times.pop_back()) {
        const auto& [line, stamps, deadline] = old_times.back();
        stamps ? clock.stamps->set(line, *stamps) : clock.stamps->erase(line);
        if (deadline) clock.deadlines->set(line, *deadline);
    }
    old_times.clear();
    if (is_done) return true;
    std::tie(clock.now, problem.version, problem.last, problem.reported, problem.unsent, stale_events) = before;
    results.resize(result_count);
    answers.clear();
    return false;
}

bool SimpleEvents::change(ProblemState& problem, const Event& event, int64_t now, bool is_in_batch) {
    ProblemSolver& solver = *problem.solver;
    const int side = event[ROW_ID] ? ROW : COL;
    const int line = find_line(problem, side, event[side]);
    if (line == NONE) return false;
    solver.set_room(limits_.cells, most_charge - problem.guard.other_charge);
    if (event.op == Op::UPSERT_ROW || event.op == Op::UPSERT_COL)
        return upsert(problem, side, line, event, now, is_in_batch);

    if (event.op == Op::SET_CELL) {
        const int col = find_line(problem, COL, event[COL_ID]);
        if (col == NONE) return false;
        solver.alone([&](Kernel& kernel) { solver.read_cell(kernel, line, col, *event[WEIGHT]); });
    } else if (problem.guard.remembers_weights) {  // Replacing a line's weights ends its remembered ones too.
        return false;
    } else if (event[WEIGHTS]->is_list() && !solver.has_metric()) {
        solver.alone([&](Kernel& kernel) { solver.read_line(kernel, side, line, *event[WEIGHTS]); });
    } else {
        Edit edit;
        edit.overrides = read_weights(problem, side, *event[WEIGHTS], event.is_true(IGNORE_UNKNOWN));
        edit.replace_overrides = true;
        solver.alone([&](Kernel&) { solver.model().edit(side, line, edit); });
    }
    ++problem.version;
    return true;
}

Amendment SimpleEvents::read_weights(const ProblemState& problem, int side, const Value& weights, bool is_lenient) {
    require(weights.kind == Kind::OBJECT);
    weights_.clear();
    weights.each_member([&](std::string_view id, const Value& weight) {
        const int other = problem.ids[opposite(side)]->find(id);
        require(other != NONE || is_lenient);
        if (other != NONE) weights_.push_back({other, weight});
    });
    return problem.solver->read_amendment(side, weights_);
}

// model/positions.py has all the forms. This takes those that give each coordinate once.
void SimpleEvents::read_place(const ProblemState& problem, const Value& at, Edit& edit) {
    coordinates_.clear();
    const auto add = [&](const Value& number) {
        require(number.is_number());
        coordinates_.push_back(number.number());
    };
    require(problem.solver->takes_degrees() ? at.kind == Kind::OBJECT : at.is_list());
    if (at.is_list()) at.each_item(add);
    for (size_t axis = 0; !at.is_list() && axis < 2; ++axis) {
        const Grammar::Names& spellings = grammar_.degree_names[axis];
        at.each_member([&](std::string_view key, const Value& member) {
            if (member.kind != Kind::NIL && std::find(spellings.begin(), spellings.end(), key) != spellings.end())
                add(member);
        });
        require(coordinates_.size() == axis + 1);
    }
    problem.solver->read_place(coordinates_, edit);
}

// The line's ttl must stay, and its deadline can only be put off, as the queue of model/timers.py allows no more.
bool SimpleEvents::upsert(ProblemState& problem, int side, int slot, const Event& event, int64_t now,
                          bool is_in_batch) {
    ClockState& clock = *problem.clock;
    const size_t line = 2 * static_cast<size_t>(slot) + side;
    // Lines report in no order, so each of these reads would wait for memory in turn.
    clock.stamps->prefetch(line);
    clock.ttls->prefetch(line);
    clock.deadlines->prefetch(line);
    problem.solver->prefetch(side, slot);
    Edit edit;
    if (event[WEIGHTS]) edit.overrides = read_weights(problem, side, *event[WEIGHTS], true);
    if (event[AT]) read_place(problem, *event[AT], edit);
    places_.clear();
    for (const Field field : {WEIGHTS, AT, TTL}) {
        if (event[field]) places_.push_back(grammar_.stamp_places[field]);
    }

    const Stamps* const old_stamps = clock.stamps->find(line);
    if (old_stamps && !old_stamps->is_open()) return false;  // This upsert may cancel a removal that waits.
    const int64_t stamp = event[AS_OF] ? stamp_of(event[AS_OF]->number(), now) : now;
    const bool is_newest = !event[AS_OF] || !old_stamps || stamp > old_stamps->upserted;
    bool is_stale = false;
    if (event[AS_OF]) {
        static const Stamps no_stamps;
        stamps_ = old_stamps ? *old_stamps : no_stamps;
        stamps_.reopen();
        is_stale = stamps_.note_upsert(stamp, event.is_true(IF_EXISTS), places_);
    }
    const auto writes = [&](Field field) {
        return std::count(places_.begin(), places_.end(), grammar_.stamp_places[field]) > 0;
    };
    const int64_t* const ttl = clock.ttls->find(line);
    int64_t* const deadline = clock.deadlines->find(line);
    if (writes(TTL) && (!ttl || *ttl != microseconds(event[TTL]->number()))) return false;
    if (ttl && is_newest && (!deadline || stamp + *ttl < *deadline)) return false;

    if (!writes(WEIGHTS)) edit.overrides.reset();
    if (!writes(AT)) edit.place.reset();
    problem.solver->alone([&](Kernel&) { problem.solver->model().edit(side, slot, edit); });
    if (is_in_batch) old_times.emplace_back(line, clock.stamps->get(line), clock.deadlines->get(line));
    if (event[AS_OF]) clock.stamps->set(line, stamps_);
    if (ttl && is_newest) *deadline = stamp + *ttl;
    stale_events += is_stale;
    problem.version += is_newest || !places_.empty();
    return true;
}

}  // namespace dap
