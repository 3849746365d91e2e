// Reads the plainest JSON objects, which most events are, and gives up on all else. So it never refuses anything.
//
// Plain means: ASCII without escapes, no repeated key, no null among the fields, and only scalars inside a field.
// On request, a field "weights" that is a list of 32-bit integers comes back as their bytes.
// It needs only Python.h, so that the fuzzer can hold it against Python's own parser.
#pragma once

#include <Python.h>

#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>

#include "core/buffer.hpp"
#include "decimal.hpp"
#include "integer_list.hpp"

namespace dap {

struct Unreference {
    void operator()(PyObject* object) const { Py_DECREF(object); }
};
using Owned = std::unique_ptr<PyObject, Unreference>;  // empty when the reader gives up

class PlainJson {
public:
    // The text must be followed by a zero byte, as in a Python bytes object.
    PlainJson(const char* text, size_t size, bool packs) : at_(text), end_(text + size), packs_(packs) {}

    Owned read() {
        Owned event(PyDict_New());
        const auto add = [&](std::string_view name, Owned value) { return insert(event, name, value); };
        return event && each_field(add) ? std::move(event) : nullptr;
    }

    // Gives each name and value to f, which must return false for a name that it has had.
    template <class F>
    bool each_field(F&& f) {
        const auto take_field = [&](std::string_view name) {
            Owned value = field(name);
            return value && f(name, std::move(value));
        };
        if (!take('{') || !each_member(take_field)) return false;
        skip_space();
        return at_ == end_;
    }

    // For its own strings.
    static std::string_view view_of(PyObject* ascii) {
        Py_ssize_t size = 0;
        const char* const letters = PyUnicode_AsUTF8AndSize(ascii, &size);
        return {letters, size_t(size)};
    }

private:
    static constexpr int most_digits = 18;  // of an integer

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

    // After the opening brace. It is for f to read each value.
    template <class F>
    bool each_member(F&& f) {
        if (take('}')) return true;
        do {
            std::string_view name;
            if (!take('"') || !letters(name) || !take(':') || !f(name)) return false;
        } while (take(','));
        return take('}');
    }

    static bool insert(const Owned& object, std::string_view name, const Owned& value) {
        const Py_ssize_t before = PyDict_Size(object.get());
        const Owned key = remembered(name);
        if (!key || !value || PyDict_SetItem(object.get(), key.get(), value.get()) < 0) return false;
        return PyDict_Size(object.get()) > before;
    }

    Owned members() {
        Owned object(PyDict_New());
        const auto add = [&](std::string_view name) { return insert(object, name, scalar()); };
        return object && each_member(add) ? std::move(object) : nullptr;
    }

    Owned field(std::string_view name) {
        if (take('{')) return members();
        if (take('[')) {
            Owned packed = packs_ && name == "weights" ? packed_integers() : nullptr;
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
        const char* const close = std::char_traits<char>::find(at_, end_ - at_, ']');
        if (!close) return nullptr;
        Buffer<int32_t, 1024> room;
        int32_t* const numbers = room.reserve(most_integers(at_, close));
        const size_t count = read_integers(at_, close, end_, numbers);
        if (count == 0) return nullptr;
        at_ = close + 1;
        return Owned(PyBytes_FromStringAndSize(reinterpret_cast<const char*>(numbers), sizeof *numbers * count));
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
        const bool negative = *at_ == '-';
        const char* const first = at_ + negative;
        uint64_t size = 0;
        for (at_ = first; is_digit(*at_); ++at_) {
            size = 10 * size + (*at_ - '0');
        }
        if (!is_integer(first, at_, most_digits)) return nullptr;
        if (*at_ == '.') return is_digit(at_[1]) ? fraction(size, negative) : nullptr;
        if (negative && size == 0) return nullptr;  // parsers differ on whether it is a float
        return Owned(PyLong_FromLongLong(negative ? -int64_t(size) : int64_t(size)));
    }

    // This starts at the point, with the digits before it. It gives up on more digits than any double needs.
    Owned fraction(uint64_t digits, bool negative) {
        constexpr uint64_t most_before_a_digit = 999'999'999'999'999'999;
        int places = 0;
        for (++at_; is_digit(*at_); ++at_, ++places) {
            if (digits > most_before_a_digit || places == most_decimal_places) return nullptr;
            digits = 10 * digits + (*at_ - '0');
        }
        const double size = nearest_double(digits, places);
        return Owned(PyFloat_FromDouble(negative ? -size : size));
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

    static Owned string(std::string_view text) { return Owned(PyUnicode_FromStringAndSize(text.data(), text.size())); }

    // The same few keys come again and again, and a string keeps its hash.
    static Owned remembered(std::string_view text) {
        static PyObject* seen[256] = {};
        if (text.size() > 16) return string(text);
        uint8_t place = 0;
        for (char letter : text) {
            place = 31 * place + letter;
        }
        PyObject*& known = seen[place];
        if (!known || text != view_of(known)) {
            const Owned replaced(known);
            known = string(text).release();
        }
        return Owned(Py_XNewRef(known));
    }

    const char* at_;
    const char* const end_;
    const bool packs_;
};

}  // namespace dap
