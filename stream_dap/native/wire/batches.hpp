// The headers of the record batches in a fetch. kafka/wire/batches.py decides what to do with each batch.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

#include "core/simd.hpp"
#include "record_scan.hpp"

namespace dap {

inline uint32_t crc32c_by_table(std::string_view bytes, uint32_t crc) {
    static constexpr auto table = [] {
        std::array<uint32_t, 256> remainders{};
        for (uint32_t byte = 0; byte < remainders.size(); ++byte) {
            uint32_t& rest = remainders[byte] = byte;
            for (int bit = 0; bit < 8; ++bit) {
                rest = rest >> 1 ^ (rest & 1) * 0x82f63b78;
            }
        }
        return remainders;
    }();
    for (const char byte : bytes) {
        crc = crc >> 8 ^ table[(crc ^ byte) & 0xff];
    }
    return crc;
}

// The libraries' functions for this checksum all need the GIL.
inline uint32_t crc32c(std::string_view bytes) {
    uint64_t crc = UINT32_MAX;
#ifdef __x86_64__
    for (uint64_t word = 0; use_avx2 && bytes.size() >= sizeof word; bytes.remove_prefix(sizeof word)) {
        std::memcpy(&word, bytes.data(), sizeof word);
        asm("crc32q %1, %0" : "+r"(crc) : "r"(word));  // Every processor with AVX2 has this instruction.
    }
#endif
    return ~crc32c_by_table(bytes, crc);
}

struct Batch {
    static constexpr size_t prefix_bytes = 17;  // Every format starts with an offset, a length and a version.
    static constexpr size_t header_bytes = 61;

    std::string_view bytes;

    // Reads a big-endian number of the header.
    template <class Number>
    Number field(size_t at) const {
        uint64_t bits = 0;
        for (const char byte : bytes.substr(at, sizeof(Number))) {
            bits = bits << 8 | static_cast<uint8_t>(byte);
        }
        return static_cast<Number>(bits);
    }

    // These two need only the prefix. No checksum covers the length.
    int64_t size() const { return int64_t{field<int32_t>(8)} + 12; }
    bool has_possible_size() const { return size() >= (is_legacy() ? 26 : int64_t{header_bytes}); }

    bool is_legacy() const { return field<int8_t>(16) < 2; }
    int64_t first() const { return field<int64_t>(0); }  // In the legacy formats this is the last offset.
    int64_t end() const { return wrapping_sum(first(), int64_t{is_legacy() ? 0 : field<int32_t>(23)} + 1); }
    int32_t epoch() const { return is_legacy() ? -1 : std::max(-1, field<int32_t>(12)); }

    // The legacy formats have none of these.
    int codec() const { return field<int16_t>(21) & 0x07; }
    bool has_append_time() const { return field<int16_t>(21) & 0x08; }
    bool is_transactional() const { return field<int16_t>(21) & 0x10; }
    bool is_control() const { return field<int16_t>(21) & 0x20; }
    int64_t time() const { return field<int64_t>(has_append_time() ? 35 : 27); }
    int64_t producer() const { return field<int64_t>(43); }
    int32_t count() const { return field<int32_t>(57); }
    bool is_thinned() const { return count() <= field<int32_t>(23); }  // Compaction has taken some of its records.
    bool is_intact() const { return crc32c(bytes.substr(21)) == field<uint32_t>(17); }

    // Appends the whole records that `plain` starts with, up to one that is too long. Returns how many bytes they take.
    size_t read(std::string_view plain, int64_t longest, std::vector<RawRecord>& records) const {
        return scan_records(plain, longest,
                            [&, base = first(), start = time(), is_one = has_append_time()](RawRecord record) {
                                record.offset = wrapping_sum(base, record.offset);
                                record.timestamp = is_one ? start : wrapping_sum(start, record.timestamp);
                                records.push_back(record);
                            });
    }

private:
    static int64_t wrapping_sum(int64_t a, int64_t b) { return static_cast<int64_t>(static_cast<uint64_t>(a) + b); }
};

// Returns the whole batches, and leaves the rest in `bytes`. A fetch may end in the middle of a batch.
inline std::vector<Batch> split_batches(std::string_view& bytes) {
    std::vector<Batch> batches;
    while (bytes.size() >= Batch::prefix_bytes) {
        const Batch next{bytes};
        if (!next.has_possible_size() || static_cast<size_t>(next.size()) > bytes.size()) break;
        batches.push_back({bytes.substr(0, next.size())});
        bytes.remove_prefix(next.size());
    }
    return batches;
}

}  // namespace dap
