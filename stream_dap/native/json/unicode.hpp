// UTF-8 as RFC 3629 defines it, and the escapes of JSON's strings.
#pragma once

#include <charconv>
#include <cstdint>
#include <string_view>

namespace dap::json {

constexpr std::string_view escape_letters = "\"\\bfnrt/";
constexpr std::string_view escaped_letters = "\"\\\b\f\n\r\t/";

// Returns the length of the character past ASCII that the text starts with, or 0 if that is not valid.
inline size_t utf8_length(std::string_view text) {
    const auto lead = static_cast<uint8_t>(text[0]);
    const size_t length = lead < 0xc2 || lead > 0xf4 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    uint32_t code = lead & 0x7f >> length;
    for (size_t at = 1; at < length; ++at) {
        if (at == text.size() || (text[at] & 0xc0) != 0x80) return 0;
        code = code << 6 | (text[at] & 0x3f);
    }
    const bool is_overlong = code < (length == 3 ? 0x800 : length == 4 ? 0x10000 : 0);
    return is_overlong || code > 0x10ffff || (code & ~0x7ff) == 0xd800 ? 0 : length;
}

// Takes an escape such as \u00e9 off the text, and returns its UTF-16 unit. It returns -1 if there is none.
inline int32_t take_unit(std::string_view& text) {
    uint16_t unit = 0;
    if (text.size() < 6 || text.substr(0, 2) != "\\u") return -1;
    if (std::from_chars(text.data() + 2, text.data() + 6, unit, 16).ptr != text.data() + 6) return -1;
    text.remove_prefix(6);
    return unit;
}

// Takes one or two such escapes off the text, and returns their character. It returns -1 for half a surrogate pair.
inline int32_t take_character(std::string_view& text) {
    const int32_t high = take_unit(text);
    if ((high & ~0x7ff) != 0xd800) return high;
    const int32_t low = take_unit(text);
    return high < 0xdc00 && (low & ~0x3ff) == 0xdc00 ? 0x10000 + ((high & 0x3ff) << 10 | (low & 0x3ff)) : -1;
}

inline void put_utf8(int32_t code, char*& out) {
    int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    *out++ = static_cast<char>(more == 0 ? code : 0xff80 >> more | code >> 6 * more);
    while (more-- > 0) {
        *out++ = static_cast<char>(0x80 | (code >> 6 * more & 0x3f));
    }
}

// Writes the text without its escapes, which makes it no longer. It returns false at a bad one.
inline bool unescape(std::string_view text, char*& out) {
    while (!text.empty()) {
        if (text[0] != '\\') {
            *out++ = text[0];
            text.remove_prefix(1);
        } else if (const size_t known = escape_letters.find(text[1]); known != text.npos) {
            *out++ = escaped_letters[known];
            text.remove_prefix(2);
        } else if (const int32_t code = take_character(text); code >= 0) {
            put_utf8(code, out);
        } else {
            return false;
        }
    }
    return true;
}

}  // namespace dap::json
