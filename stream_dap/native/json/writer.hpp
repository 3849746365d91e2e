// Appends JSON to a string. The bytes are orjson's, which writes the rest of a result.
#pragma once

#include <charconv>
#include <cmath>
#include <string>

#include "document.hpp"
#include "unicode.hpp"

namespace dap::json {

inline void write_integer(std::string& out, __int128 number) {
    char letters[20];
    if (number == static_cast<int64_t>(number)) {
        out.append(letters, std::to_chars(letters, std::end(letters), static_cast<int64_t>(number)).ptr - letters);
    } else {
        write_integer(out, number / 10);
        out += static_cast<char>('0' + std::abs(static_cast<int>(number % 10)));
    }
}

// It writes the fewest digits that give the same double again.
inline void write_float(std::string& out, double number) {
    const bool is_fixed = number == 0 || (1e-5 <= std::abs(number) && std::abs(number) < 1e16);
    char letters[32];
    const auto format = is_fixed ? std::chars_format::fixed : std::chars_format::scientific;
    const std::string_view text(letters, std::to_chars(letters, std::end(letters), number, format).ptr - letters);
    out += text;
    if (is_fixed && text.find('.') == text.npos) out += ".0";
    if (text.find("e-0") != text.npos) out.erase(out.size() - 2, 1);
}

inline void write_string(std::string& out, std::string_view text) {
    out += '"';
    for (const char letter : text) {
        if (static_cast<uint8_t>(letter) >= ' ' && letter != '"' && letter != '\\') {
            out += letter;
        } else if (const size_t known = escaped_letters.find(letter); known != text.npos) {
            out += {'\\', escape_letters[known]};
        } else {
            out += {'\\', 'u', '0', '0', "01"[letter >> 4 & 1], "0123456789abcdef"[letter & 15]};
        }
    }
    out += '"';
}

// Call it before each item of a list, and each member of an object. It returns the string.
inline std::string& separate(std::string& out) { return out.back() == '[' || out.back() == '{' ? out : out += ','; }

inline std::string& write_key(std::string& out, std::string_view key) {
    write_string(separate(out), key);
    return out += ':';
}

inline void write(std::string& out, const Value& value) {
    if (value.kind == Kind::NIL) out += "null";
    if (value.kind == Kind::BOOLEAN) out += value.integer != 0 ? "true" : "false";
    if (value.kind == Kind::INTEGER) write_integer(out, value.integer);
    if (value.kind == Kind::UNSIGNED) write_integer(out, static_cast<uint64_t>(value.integer));
    if (value.kind == Kind::FLOAT) write_float(out, value.real);
    if (value.kind == Kind::STRING) write_string(out, value.text());
    if (value.is_list()) {
        out += '[';
        value.each_item([&](const Value& item) { write(separate(out), item); });
        out += ']';
    } else if (value.kind == Kind::OBJECT) {
        out += '{';
        value.each_member([&](std::string_view key, const Value& member) { write(write_key(out, key), member); });
        out += '}';
    }
}

}  // namespace dap::json
