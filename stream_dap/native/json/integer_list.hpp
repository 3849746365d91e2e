// Reads the inside of a JSON list of small integers. The commas are found first, so no number waits for the one before.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace dap {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

inline bool is_digit(char letter) { return uint8_t(letter - '0') < 10; }

// Whether a run of digits is an integer of JSON, and no longer than this.
inline bool is_integer(const char* first, const char* stop, int longest) {
    const ptrdiff_t digits = stop - first;
    return digits == 1 || (digits > 1 && digits <= longest && *first != '0');
}

// A bit for each comma among the first 64 bytes before `stop`.
inline uint64_t find_commas(const char* block, const char* stop) {
    const ptrdiff_t size = stop - block < 64 ? stop - block : 64;
    uint64_t commas = 0;
    int at = 0;
#ifdef __SSE2__
    for (; at + 16 <= size; at += 16) {
        const __m128i letters = _mm_loadu_si128(reinterpret_cast<const __m128i*>(block + at));
        commas |= uint64_t(_mm_movemask_epi8(_mm_cmpeq_epi8(letters, _mm_set1_epi8(',')))) << at;
    }
#endif
    for (; at < size; ++at) {
        commas |= uint64_t(block[at] == ',') << at;
    }
    return commas;
}

// The value of the first `count` of eight bytes, all at once. It is -1 unless they are digits.
inline int32_t eight_digits(const char* first, int count) {
    constexpr uint64_t each_byte = 0x0101010101010101;
    uint64_t word;
    std::memcpy(&word, first, sizeof word);
    const uint64_t ones = (word ^ ('0' * each_byte)) << (64 - 8 * count);
    if (((ones + 0x76 * each_byte) | ones) & 0x80 * each_byte) return -1;
    const uint64_t twos = (10 * ones + (ones >> 8)) & 0x00ff00ff00ff00ff;
    const uint64_t fours = (100 * twos + (twos >> 16)) & 0x0000ffff0000ffff;
    return int32_t(10000 * fours + (fours >> 32));
}

// Likewise, one at a time.
inline int32_t single_digits(const char* first, const char* stop) {
    int32_t size = 0;
    for (; first < stop; ++first) {
        if (!is_digit(*first)) return -1;
        size = 10 * size + (*first - '0');
    }
    return size;
}

// `stop` is at a comma or a bracket, and the bytes up to `end` may be looked at.
inline bool read_integer(const char* first, const char* stop, const char* end, int32_t& number) {
    constexpr int most_digits = 9;
    if (*first == ' ') ++first;
    const bool negative = *first == '-';
    first += negative;
    if (!is_integer(first, stop, most_digits)) return false;
    const bool fits_word = stop - first <= 8 && end - first >= 8;
    const int32_t size = fits_word ? eight_digits(first, int(stop - first)) : single_digits(first, stop);
    if (size < int32_t(negative)) return false;  // parsers differ on whether -0 is a float
    number = negative ? -size : size;
    return true;
}

inline size_t most_integers(const char* first, const char* close) { return (close - first) / 2 + 1; }

// Returns how many there are before the bracket at `close`, or 0 if there is anything else.
inline size_t read_integers(const char* const start, const char* close, const char* end, int32_t* numbers) {
    size_t count = 0;
    const char* first = start;
    for (ptrdiff_t block = 0; block < close - start; block += 64) {
        for (uint64_t commas = find_commas(start + block, close); commas; commas &= commas - 1) {
            const char* const comma = start + block + __builtin_ctzll(commas);
            if (!read_integer(first, comma, end, numbers[count++])) return 0;
            first = comma + 1;
        }
    }
    return read_integer(first, close, end, numbers[count]) ? count + 1 : 0;
}

}  // namespace dap
