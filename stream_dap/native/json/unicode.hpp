// UTF-8 as RFC 3629 defines it, and the escapes of JSON's strings.
#pragma once

#include <charconv>
#include <cstdint>
#include <string_view>

namespace dap::json {

constexpr std::string_view escape_letters = "\"\\bfnrt/";
constexpr std::string_view escaped_letters = "\"\\\b\f\n\r\t/";

inline bool is_continuation(char byte) { return (byte & 0xc0) == 0x80; }

// Returns the length of the character past ASCII that the text starts with, or 0 if that is not valid.
inline size_t utf8_length(std::string_view text) {
    const auto lead = static_cast<uint8_t>(text[0]);
    const size_t length = lead < 0xc2 || lead > 0xf4 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    uint32_t code = lead & 0x7f >> length;
    for (size_t at = 1; at < length; ++at) {
        if (at == text.size() || !is_continuation(text[at])) return 0;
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

// Writes the text without its escapes, which makes it no longer. It returns false at a bad one.
inline bool unescape(std::string_view text, char*& out) {
    while (!text.empty()) {
        if (const size_t known = text[0] == '\\' ? escape_letters.find(text[1]) : 0; known != text.npos) {
            *out++ = text[0] == '\\' ? escaped_letters[known] : text[0];
            text.remove_prefix(text[0] == '\\' ? 2 : 1);
            continue;
        }
        int32_t code = take_unit(text);
        if (code < 0 || (code & ~0x3ff) == 0xdc00) return false;
        if ((code & ~0x3ff) == 0xd800) {
            const int32_t low = take_unit(text);
            if ((low & ~0x3ff) != 0xdc00) return false;
            code = 0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff));
        }
        int more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
        *out++ = static_cast<char>(more == 0 ? code : 0xff80 >> more | code >> 6 * more);
        while (more-- > 0) {
            *out++ = static_cast<char>(0x80 | (code >> 6 * more & 0x3f));
        }
    }
    return true;
}

}  // namespace dap::json
