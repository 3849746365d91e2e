// An event's fields by name, for the ops that can be simple. The engine's tables say which fields each op has.
#pragma once

#include <algorithm>
#include <array>
#include <map>

#include "json/document.hpp"
#include "model/ids.hpp"

namespace dap {

enum class Op { SET_CELL, SET_ROW, SET_COL, UPSERT_ROW, UPSERT_COL, QUERY, BATCH, OTHER };
constexpr std::string_view op_names[] = {"set_cell",   "set_row", "set_col", "upsert_row",
                                         "upsert_col", "query",   "batch"};

// The first two are the sides.
enum Field {
    ROW_ID,
    COL_ID,
    OP,
    WEIGHT,
    WEIGHTS,
    AT,
    TTL,
    AS_OF,
    IF_EXISTS,
    IGNORE_UNKNOWN,
    INCLUDE,
    SPLIT,
    EVENTS,
    ID,
    META,
    PROBLEM,
    TIME,
    FAUST_MARK
};
constexpr std::string_view field_names[] = {"row",    "col",   "op",        "weight",         "weights", "at",
                                            "ttl",    "as_of", "if_exists", "ignore_unknown", "include", "split",
                                            "events", "id",    "meta",      "problem",        "time",    "__faust"};
constexpr int field_count = std::size(field_names);

struct Grammar {
    using Names = std::vector<std::string>;
    using Ops = std::map<std::string, std::pair<Names, Names>>;  // Each has its required and its allowed fields.
    using Places = std::map<std::string, size_t>;                // Each field has its place in a line's stamps.

    Grammar(const Ops& ops, const Places& stamped, std::array<Names, 2> degrees) : degree_names(std::move(degrees)) {
        for (const std::string_view name : field_names) {
            mask_of({std::string(name)});
        }
        for (const auto& [name, lists] : ops) {
            const Shape shape{mask_of(lists.first), mask_of(lists.second) | 1U << FAUST_MARK};
            const auto* const known = std::find(std::begin(op_names), std::end(op_names), name);
            if (known != std::end(op_names)) shapes[known - op_names] = shape;
        }
        for (const Field field : {WEIGHTS, AT, TTL}) {
            stamp_places[field] = stamped.at(std::string(field_names[field]));
        }
    }

    struct Shape {
        uint32_t required;
        uint32_t allowed;
    };

    Ids fields;  // It numbers the fields of all ops, starting with those of `Field`.
    Shape shapes[std::size(op_names)] = {};
    size_t stamp_places[field_count] = {};
    std::array<Names, 2> degree_names;  // These are the spellings of a latitude, and of a longitude.

private:
    uint32_t mask_of(const Names& names) {
        uint32_t mask = 0;
        for (const std::string& name : names) {
            if (fields.find(name) == NONE) fields.append(name, false, true);
            if (fields.find(name) < field_count) mask |= 1U << fields.find(name);
        }
        return mask;
    }
};

class Event {
public:
    // Returns false unless the event is of one of these ops, has the fields that it must, and has no others than
    // those of `Field`. As in ops/table.py, a null counts as absent, but for a weight.
    bool read(const json::Value& whole, const Grammar& grammar) {
        *this = {};
        object = &whole;
        if (whole.kind != json::Kind::OBJECT) return false;
        uint32_t given = 0;
        bool has_others = false;
        whole.each_member([&](std::string_view name, const json::Value& value) {
            const int field = grammar.fields.find(name);
            const bool is_null = value.kind == json::Kind::NIL;
            has_others |= field == NONE || (field >= field_count && !is_null);
            if (has_others || (is_null && field != WEIGHT)) return;
            given |= is_null ? 0 : 1U << field;
            fields_[field] = &value;
        });
        if (has_others || !fields_[OP] || fields_[OP]->kind != json::Kind::STRING) return false;
        const size_t known = std::find(std::begin(op_names), std::end(op_names), fields_[OP]->text()) - op_names;
        if (known == std::size(op_names)) return false;
        const Grammar::Shape& shape = grammar.shapes[known];
        const uint32_t present = given | (fields_[WEIGHT] ? 1U << WEIGHT : 0);
        if ((given & ~shape.allowed) == 0 && (shape.required & ~present) == 0) op = static_cast<Op>(known);
        return op != Op::OTHER;
    }

    const json::Value* operator[](int field) const { return fields_[field]; }
    bool is_true(Field field) const { return fields_[field] && fields_[field]->integer != 0; }

    Op op = Op::OTHER;
    const json::Value* object = nullptr;

private:
    const json::Value* fields_[field_count] = {};
};

}  // namespace dap
