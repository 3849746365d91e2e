// The form of every result, and the answers that need no Python.
#include "simple_events.hpp"

namespace dap {
namespace {

// They are in the order in which a result has them.
enum Part : unsigned { ASSIGNMENT = 1, UNASSIGNED = 2, CHANGES = 4, PINS = 8, OTHER = 16 };

unsigned part_named(std::string_view name) {
    return name == "assignment"   ? ASSIGNMENT
           : name == "unassigned" ? UNASSIGNED
           : name == "changes"    ? CHANGES
           : name == "pins"       ? PINS
                                  : OTHER;
}

void write_members(std::string& out, std::string_view object) {
    if (object.size() > 2) json::separate(out) += object.substr(1, object.size() - 2);
}

std::string echo_of(const Event* query, const Event& record) {
    std::string echo = "{";
    for (const Field field : {ID, META}) {
        const json::Value* const value = query && (*query)[field] ? (*query)[field] : record[field];
        if (value) json::write(json::write_key(echo, field_names[field]), *value);
    }
    return echo += '}';
}

}  // namespace

std::string write_result(std::string_view name, std::string_view echo, const NamedAnswer& answer,
                         std::string_view parts, const Source& source) {
    const Answer& solution = *answer.solution;
    std::string out;
    out.reserve(200 + name.size() + echo.size() + parts.size());
    json::write_string(out += R"({"type":"result","problem":)", name);
    write_members(out, echo);
    json::write_integer(out += R"(,"version":)", answer.version);
    out += R"(,"weight":)";
    solution.floats ? json::write_float(out, solution.float_weight) : json::write_integer(out, solution.integer_weight);
    json::write_integer(out += R"(,"pairs":)", solution.pairs);
    write_members(out, parts);
    json::write_integer(out += R"(,"source":{"partition":)", source.partition);
    json::write_integer(out += R"(,"offset":)", source.offset);
    json::write_integer(out += R"(,"index":)", source.index);
    out += "}}";
    return out;
}

// With `include` among the settings, a query can make its problem owe a result, which Python decides.
bool SimpleEvents::query(ProblemState& problem, const Event& event, const Event& record, Gil& gil) {
    const Guard& guard = problem.guard;
    unsigned parts = 0;
    if (!guard.include.empty() || (guard.on_change && guard.has_news) || (event[INCLUDE] && !event[INCLUDE]->is_list()))
        return false;
    if (event[INCLUDE]) {
        event[INCLUDE]->each_item([&](const json::Value& part) {
            parts |= part.kind == json::Kind::STRING ? part_named(part.text()) : OTHER;
        });
    }
    return answer(problem, &event, record, parts, gil);
}

bool SimpleEvents::announce(ProblemState& problem, const Event& record, Gil& gil) {
    unsigned parts = CHANGES;
    for (const std::string& part : problem.guard.include) {
        parts |= part_named(part);
    }
    if (!answer(problem, nullptr, record, parts, gil)) return false;
    problem.announced = problem.last;
    return true;
}

bool SimpleEvents::answer(ProblemState& problem, const Event* query, const Event& record, unsigned parts, Gil& gil) {
    const bool has_changes = (parts & CHANGES) != 0;
    if (!may_answer_ || (parts & OTHER) != 0 || (has_changes && problem.guard.has_news)) return false;
    const NamedAnswer::Ptr found = partition_.solve(name, problem, gil);
    if (has_changes && problem.guard.makes_offers && problem.solver->alone(std::mem_fn(&Kernel::unpinned_pairs)) > 0) {
        problem.unsent = found;
        return false;
    }
    const Changes changes = has_changes ? found->changes_since(problem.reported.get()) : Changes();
    if (query || !changes.empty()) {
        std::string body = "{";
        if (parts & ASSIGNMENT) found->write_assignment(json::write_key(body, "assignment"));
        if (parts & UNASSIGNED) found->write_lines(json::write_key(body, "unassigned"), true);
        if (has_changes) changes.write(json::write_key(body, "changes"));
        if (parts & PINS) found->write_pairs(json::write_key(body, "pins"), problem.solver->pins());
        std::string result = write_result(name, echo_of(query, record), *found, body += '}', source);
        if (result.size() > std::min(limits_.result_bytes, result_room)) {
            problem.unsent = found;
            return false;
        }
        result_room -= result.size();
        results.push_back(std::move(result));
        ++source.index;
    }
    answers.push_back({problem.solver->placings(), has_changes, false});
    problem.last = found;
    if (has_changes) problem.reported = found;
    return true;
}

}  // namespace dap
