// A hash of text with a secret seed, so that senders cannot choose keys that collide. No answer may depend on it.
#pragma once

#include <cstdint>
#include <cstring>
#include <random>
#include <string_view>

namespace dap {

// NOLINTNEXTLINE(bugprone-throwing-static-initialization): Python itself does not start without random bytes.
inline const uint64_t hash_seed = uint64_t{std::random_device()()} << 32 | std::random_device()();

inline uint64_t hash_of(std::string_view text) {
    const auto mix = [](uint64_t hash, uint64_t word) {
        const __uint128_t product = __uint128_t{word ^ hash_seed} * (hash ^ 0x9e3779b97f4a7c15);
        return static_cast<uint64_t>(product) ^ static_cast<uint64_t>(product >> 64);
    };
    uint64_t hash = hash_seed + text.size();
    uint64_t word = 0;
    for (; text.size() > sizeof word; text.remove_prefix(sizeof word)) {
        std::memcpy(&word, text.data(), sizeof word);
        hash = mix(hash, word);
    }
    for (const char letter : text) {
        word = word << 8 | static_cast<uint8_t>(letter);
    }
    return mix(hash, word);
}

struct TextHash {
    size_t operator()(std::string_view text) const { return hash_of(text); }
};

}  // namespace dap
