// Reads the plainest JSON objects, which most events are, and gives up on all else. So it never refuses anything.
//
// Plain means: ASCII without escapes, no repeated key, no null among the fields, and only scalars inside a field.
// A field "weights" that is a list of 32-bit integers comes back as their bytes.
// It needs only Python.h, so that the fuzzer can hold it against Python's own parser.
#pragma once

#include <Python.h>

#include <charconv>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>
#include <vector>

namespace dap {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

struct Unreference {
    void operator()(PyObject* object) const { Py_DECREF(object); }
};
using Owned = std::unique_ptr<PyObject, Unreference>;  // empty when the reader gives up

class PlainJson {
public:
    // The text must be followed by a zero byte, as in a Python bytes object.
    PlainJson(const char* text, size_t size) : at_(text), end_(text + size) {}

    Owned read() {
        Owned event = take('{') ? members(true) : nullptr;
        skip_space();
        return at_ == end_ ? std::move(event) : nullptr;
    }

    // For its own strings.
    static std::string_view view_of(PyObject* ascii) {
        return {static_cast<const char*>(PyUnicode_DATA(ascii)), size_t(PyUnicode_GET_LENGTH(ascii))};
    }

private:
    static constexpr int most_digits = 18;   // of an integer
    static constexpr int packed_digits = 9;  // of one that is packed

    static bool is_digit(char letter) { return uint8_t(letter - '0') < 10; }

    void skip_space() {
        while (*at_ == ' ' || *at_ == '\n' || *at_ == '\r' || *at_ == '\t') {
            ++at_;
        }
    }

    bool take(char mark) {
        if (*at_ != mark) skip_space();
        if (*at_ != mark) return false;
        ++at_;
        return true;
    }

    bool take(std::string_view word) {
        if (std::string_view(at_, end_ - at_).substr(0, word.size()) != word) return false;
        at_ += word.size();
        return true;
    }

    // After the opening brace.
    Owned members(bool outermost) {
        Owned object(PyDict_New());
        if (!object || take('}')) return object;
        Py_ssize_t count = 0;
        do {
            std::string_view name;
            if (!take('"') || !letters(name) || !take(':')) return nullptr;
            const Owned key = remembered(name);
            const Owned value = outermost ? field(name) : scalar();
            if (!key || !value || PyDict_SetItem(object.get(), key.get(), value.get()) < 0) return nullptr;
            if (PyDict_GET_SIZE(object.get()) != ++count) return nullptr;
        } while (take(','));
        return take('}') ? std::move(object) : nullptr;
    }

    Owned field(std::string_view name) {
        if (take('{')) return members(false);
        if (take('[')) {
            Owned packed = name == "weights" ? packed_integers() : nullptr;
            return packed ? std::move(packed) : items();
        }
        std::string_view word;
        if (name == "op") return take('"') && letters(word) ? remembered(word) : nullptr;
        Owned value = scalar();
        return value.get() == Py_None ? nullptr : std::move(value);
    }

    // After the opening bracket.
    Owned items() {
        Owned list(PyList_New(0));
        if (!list || take(']')) return list;
        do {
            const Owned item = scalar();
            if (!item || PyList_Append(list.get(), item.get()) < 0) return nullptr;
        } while (take(','));
        return take(']') ? std::move(list) : nullptr;
    }

    // Likewise. It moves on only if it succeeds.
    Owned packed_integers() {
        int32_t nearby[512];
        std::vector<int32_t> earlier;
        size_t count = 0;
        const char* at = at_;
        for (char after = ','; after == ','; after = *at++) {
            at += *at == ' ';
            const bool negative = *at == '-';
            const char* const first = at + negative;
            uint32_t size = 0;
            at = first + (end_ - first >= 8 ? eight_digits(first, size) : 0);
            for (; is_digit(*at); ++at) {
                size = 10 * size + (*at - '0');
            }
            if (!is_integer(first, at, packed_digits) || (negative && size == 0)) return nullptr;
            if (count == std::size(nearby)) {
                earlier.insert(earlier.end(), nearby, nearby + count);
                count = 0;
            }
            nearby[count++] = negative ? -int32_t(size) : int32_t(size);
        }
        if (at[-1] != ']') return nullptr;
        at_ = at;
        if (earlier.empty()) return as_bytes(nearby, count);
        earlier.insert(earlier.end(), nearby, nearby + count);
        return as_bytes(earlier.data(), earlier.size());
    }

    // Reads up to eight at once, so that a number's length is no branch to guess. Returns how many there were.
    static int eight_digits(const char* first, uint32_t& size) {
        constexpr uint64_t each_byte = 0x0101010101010101;
        uint64_t word;
        std::memcpy(&word, first, sizeof word);
        const uint64_t digits = word ^ ('0' * each_byte);
        const uint64_t past_nine = (((digits & 0x7f * each_byte) + 0x76 * each_byte) | digits) & 0x80 * each_byte;
        const int count = past_nine ? __builtin_ctzll(past_nine) / 8 : 8;
        if (count == 0) return 0;
        const uint64_t ones = digits << (64 - 8 * count);
        const uint64_t twos = (10 * ones + (ones >> 8)) & 0x00ff00ff00ff00ff;
        const uint64_t fours = (100 * twos + (twos >> 16)) & 0x0000ffff0000ffff;
        size = uint32_t(10000 * fours + (fours >> 32));
        return count;
    }

    static Owned as_bytes(const int32_t* numbers, size_t count) {
        return Owned(PyBytes_FromStringAndSize(reinterpret_cast<const char*>(numbers), sizeof *numbers * count));
    }

    static bool is_integer(const char* first, const char* end, int longest) {
        const ptrdiff_t digits = end - first;
        return digits == 1 || (digits > 1 && digits <= longest && *first != '0');
    }

    Owned scalar() {
        skip_space();
        if (*at_ == '-' || is_digit(*at_)) return number();
        if (take("true")) return Owned(Py_NewRef(Py_True));
        if (take("false")) return Owned(Py_NewRef(Py_False));
        if (take("null")) return Owned(Py_NewRef(Py_None));
        std::string_view text;
        return take('"') && letters(text) ? string(text) : nullptr;
    }

    Owned number() {
        const char* const start = at_;
        const bool negative = *at_ == '-';
        const char* const first = at_ + negative;
        uint64_t size = 0;
        for (at_ = first; is_digit(*at_); ++at_) {
            size = 10 * size + (*at_ - '0');
        }
        if (!is_integer(first, at_, most_digits)) return nullptr;
        if (*at_ == '.') return is_digit(at_[1]) ? fraction(start) : nullptr;
        if (negative && size == 0) return nullptr;  // parsers differ on whether it is a float
        return Owned(PyLong_FromLongLong(negative ? -int64_t(size) : int64_t(size)));
    }

    Owned fraction([[maybe_unused]] const char* start) {
#ifdef __cpp_lib_to_chars
        double value = 0;
        const std::from_chars_result found = std::from_chars(start, end_, value, std::chars_format::fixed);
        at_ = found.ptr;
        if (found.ec == std::errc()) return Owned(PyFloat_FromDouble(value));
#endif
        return nullptr;
    }

    // After the opening quote.
    bool letters(std::string_view& text) {
        const char* const first = at_;
        for (; *at_ != '"'; ++at_) {
            if (uint8_t(*at_) < ' ' || uint8_t(*at_) > '~' || *at_ == '\\') return false;
        }
        text = {first, size_t(at_ - first)};
        ++at_;
        return true;
    }

    static Owned string(std::string_view text) {
        Owned made(PyUnicode_New(text.size(), '~'));
        if (made) std::memcpy(PyUnicode_1BYTE_DATA(made.get()), text.data(), text.size());
        return made;
    }

    // The same few keys come again and again, and a string keeps its hash.
    static Owned remembered(std::string_view text) {
        static PyObject* seen[256] = {};
        if (text.size() > 16) return string(text);
        uint8_t place = 0;
        for (char letter : text) {
            place = 31 * place + letter;
        }
        PyObject*& known = seen[place];
        if (!known || text != view_of(known)) Py_XSETREF(known, string(text).release());
        return Owned(Py_XNewRef(known));
    }

    const char* at_;
    const char* const end_;
};

}  // namespace dap
