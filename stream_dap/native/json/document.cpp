#include "document.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <string>

#include "core/hash.hpp"
#include "decimal.hpp"
#include "integer_list.hpp"
#include "unicode.hpp"

namespace dap::json {

constexpr size_t deepest = 254;  // orjson, which writes what a reply echoes, goes no deeper.

const Value* Document::read(std::string_view text) {
    at_ = text.data();
    end_ = at_ + text.size();
    depth_ = 0;
    values_.clear();
    key_hashes_.clear();
    next_integer_ = integers_.reserve(most_integers(at_, end_));
    next_letter_ = unescaped_.reserve(text.size());
    if (!read_value(0)) return nullptr;
    peek_past_space();
    return at_ == end_ ? values_.data() : nullptr;
}

char Document::peek_past_space() {
    while (peek() <= ' ' && (peek() == ' ' || peek() == '\n' || peek() == '\r' || peek() == '\t')) {
        ++at_;
    }
    return peek();
}

bool Document::take(char mark) {
    if (peek_past_space() != mark) return false;
    ++at_;
    return true;
}

bool Document::read_word(std::string_view word, Kind kind, int64_t integer) {
    if (std::string_view(at_, end_ - at_).substr(0, word.size()) != word) return false;
    at_ += word.size();
    values_.push_back({kind, 0, {integer}});
    return true;
}

bool Document::read_value(size_t depth) {
    const char first = peek_past_space();
    if (first == '"') return read_string();
    if (first == 'n') return read_word("null", Kind::NIL, 0);
    if (first == 't') return read_word("true", Kind::BOOLEAN, 1);
    if (first == 'f') return read_word("false", Kind::BOOLEAN, 0);
    if (first != '[' && first != '{') return read_number();
    ++at_;
    depth_ = std::max(depth_, depth + 1);
    if (depth == deepest) return false;
    return (first == '[' && read_small_integers()) || read_inside(first == '[' ? Kind::LIST : Kind::OBJECT, depth + 1);
}

// It moves on only if it succeeds.
bool Document::read_small_integers() {
    const char* const close =
        is_digit(peek()) || peek() == '-' ? std::char_traits<char>::find(at_, end_ - at_, ']') : nullptr;
    const size_t count = close ? read_integers(at_, close, end_, next_integer_) : 0;
    if (count == 0) return false;
    values_.emplace_back(Value{Kind::INTEGERS, static_cast<uint32_t>(count), {}}).integers = next_integer_;
    next_integer_ += count;
    at_ = close + 1;
    return true;
}

bool Document::read_inside(Kind kind, size_t depth) {
    const char close = kind == Kind::LIST ? ']' : '}';
    const size_t place = values_.size();
    const size_t first_key = key_hashes_.size();
    values_.push_back({kind, 0, {0}});
    if (take(close)) return true;
    do {
        if (kind == Kind::OBJECT) {
            if (peek_past_space() != '"' || !read_string() || !take(':')) return false;
            key_hashes_.push_back(hash_of(values_.back().text()));
        }
        if (!read_value(depth)) return false;
        ++values_[place].size;
    } while (take(','));
    values_[place].integer = static_cast<int64_t>(values_.size() - place - 1);
    return take(close) && !has_repeated_key(first_key);
}

// Two keys with one hash are taken for the same. If they are not, the record is only read more slowly.
bool Document::has_repeated_key(size_t first_key) {
    const auto first = key_hashes_.begin() + static_cast<ptrdiff_t>(first_key);
    const bool is_short = key_hashes_.end() - first <= 32;  // Sorting these would take longer than all else.
    if (!is_short) std::sort(first, key_hashes_.end());
    bool is_repeated = false;
    for (auto key = first; key != key_hashes_.end(); ++key) {
        is_repeated |= std::count(is_short || key == first ? first : key - 1, key, *key) > 0;
    }
    key_hashes_.resize(first_key);
    return is_repeated;
}

std::string_view Document::read_digits() {
    const char* const first = at_;
    for (; is_digit(peek()); ++at_) {
        has_too_many_digits_ |= __builtin_mul_overflow(digits_, 10, &digits_);
        has_too_many_digits_ |= __builtin_add_overflow(digits_, *at_ - '0', &digits_);
    }
    return {first, static_cast<size_t>(at_ - first)};
}

bool Document::read_number() {
    const bool is_negative = peek() == '-';
    const char* const first = at_ += is_negative;
    digits_ = 0;
    has_too_many_digits_ = false;
    const std::string_view whole = read_digits();
    if (!is_integer(first, at_, INT32_MAX)) return false;
    if (peek() == '.' || peek() == 'e' || peek() == 'E') return read_float(whole, is_negative);
    const Kind kind = !is_negative && digits_ > INT64_MAX ? Kind::UNSIGNED : Kind::INTEGER;
    values_.push_back({kind, 0, {static_cast<int64_t>(is_negative ? -digits_ : digits_)}});
    return !has_too_many_digits_ && (!is_negative || digits_ <= uint64_t{1} << 63);
}

bool Document::read_float(std::string_view whole, bool is_negative) {
    std::string_view fraction;
    if (peek() == '.') {
        ++at_;
        fraction = read_digits();
        if (fraction.empty()) return false;
    }
    int32_t exponent = 0;
    if (peek() == 'e' || peek() == 'E') {
        ++at_;
        if (end_ - at_ > 1 && *at_ == '+' && is_digit(at_[1])) ++at_;
        const auto [stop, error] = std::from_chars(at_, end_, exponent);
        if (error != std::errc()) return false;
        at_ = stop;
    }
    const int64_t places = static_cast<int64_t>(fraction.size()) - exponent;
    // strtod gets no decimal point, as the locale would decide what that is.
    const double size =
        !has_too_many_digits_ && 0 <= places && places <= most_decimal_places
            ? nearest_double(digits_, static_cast<int>(places))
            : std::strtod((std::string(whole).append(fraction) + 'e' + std::to_string(-places)).c_str(), nullptr);
    values_.emplace_back(Value{Kind::FLOAT, 0, {}}).real = is_negative ? -size : size;
    return std::isfinite(size);
}

bool Document::read_string() {
    const char* const first = ++at_;
    bool has_escapes = false;
    while (peek() != '"') {
        const auto letter = static_cast<uint8_t>(peek());
        const size_t length = letter > 127     ? utf8_length({at_, static_cast<size_t>(end_ - at_)})
                              : letter == '\\' ? 2
                                               : 1;
        if (letter < ' ' || length == 0 || length > static_cast<size_t>(end_ - at_)) return false;
        has_escapes |= letter == '\\';
        at_ += length;
    }
    std::string_view text(first, at_++ - first);
    if (has_escapes) {
        char* const start = next_letter_;
        if (!unescape(text, next_letter_)) return false;
        text = {start, static_cast<size_t>(next_letter_ - start)};
    }
    values_.emplace_back(Value{Kind::STRING, static_cast<uint32_t>(text.size()), {}}).letters = text.data();
    return true;
}

}  // namespace dap::json
