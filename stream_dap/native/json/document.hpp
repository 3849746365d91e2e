// The one reader of events. It takes any JSON that Python's parser reads to the same values, and gives up on the rest:
// bad syntax or UTF-8, a repeated key, an integer past 64 bits, an infinite float or an exponent of ten digits,
// and very deep nesting. protocol/serde.py then reads the record, or says what is wrong with it.
//
// The values are stored in the order of the text, and point into it.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>
#include <vector>

#include "core/buffer.hpp"

namespace dap::json {

// UNSIGNED is for integers from 2^63 on. INTEGERS is a list of small integers, as most lines of weights are.
enum class Kind : uint8_t { NIL, BOOLEAN, INTEGER, UNSIGNED, FLOAT, STRING, INTEGERS, LIST, OBJECT };

struct Value {
    Kind kind;
    uint32_t size;  // It counts the bytes of a string, the items of a list, or the members of an object.
    union {
        int64_t integer;  // A boolean has 0 or 1 here, and a LIST or an OBJECT the number of values inside it.
        double real;
        const char* letters;
        const int32_t* integers;
    };

    bool is_list() const { return kind == Kind::LIST || kind == Kind::INTEGERS; }
    bool is_number() const { return kind == Kind::INTEGER || kind == Kind::FLOAT; }
    double number() const { return kind == Kind::FLOAT ? real : static_cast<double>(integer); }
    std::string_view text() const { return {letters, size}; }
    const Value* next() const { return this + 1 + (kind >= Kind::LIST ? integer : 0); }

    template <class F>
    void each_item(F&& visit) const {
        const Value* item = this + 1;
        for (uint32_t at = 0; at < size; ++at) {
            if (kind == Kind::INTEGERS) {
                visit(Value{Kind::INTEGER, 0, {integers[at]}});
            } else {
                visit(*item);
                item = item->next();
            }
        }
    }

    template <class F>
    void each_member(F&& visit) const {
        for (const Value* key = this + 1; key != next(); key = key[1].next()) {
            visit(key->text(), key[1]);
        }
    }
};

// A schema registry puts a zero byte and a schema's id before the JSON.
inline std::string_view without_registry_prefix(std::string_view text) {
    return text.substr(!text.empty() && text[0] == '\0' ? std::min<size_t>(5, text.size()) : 0);
}

class Document {
public:
    // Returns null if it gives up. The value lasts as long as the text, and until the next call.
    const Value* read(std::string_view text);
    size_t depth() const { return depth_; }  // So many lists and objects were open at once.

private:
    char peek() const { return at_ < end_ ? *at_ : '\0'; }
    char peek_past_space();
    bool take(char mark);
    bool read_word(std::string_view word, Kind kind, int64_t integer);
    bool read_value(size_t depth);
    bool read_small_integers();
    bool read_inside(Kind kind, size_t depth);
    bool has_repeated_key(size_t first_key);
    std::string_view read_digits();
    bool read_number();
    bool read_float(std::string_view whole, bool is_negative);
    bool read_string();

    Buffer<int32_t> integers_;
    Buffer<char> unescaped_;
    const char* at_ = nullptr;
    const char* end_ = nullptr;
    size_t depth_ = 0;
    uint64_t digits_ = 0;  // These are of the number that is being read.
    bool has_too_many_digits_ = false;
    std::vector<Value> values_;
    std::vector<uint64_t> key_hashes_;  // These are of the objects that are open.
    int32_t* next_integer_ = nullptr;
    char* next_letter_ = nullptr;
};

}  // namespace dap::json
