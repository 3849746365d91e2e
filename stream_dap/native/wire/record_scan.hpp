// The records inside one of Kafka's batches, once it is decompressed. No Python in here, so that it can be fuzzed.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string_view>

namespace dap {

using Bytes = std::optional<std::string_view>;  // Kafka has null as well

class ByteCursor {
public:
    explicit ByteCursor(std::string_view bytes) : rest_(bytes) {}

    std::string_view rest() const { return rest_; }

    // A zigzag varint, or nothing if the bytes end inside it.
    std::optional<int64_t> try_number() {
        uint64_t bits = 0;
        for (size_t at = 0; at < rest_.size(); ++at) {
            if (at == 10) throw std::invalid_argument("a number is too long");
            bits |= uint64_t(rest_[at] & 0x7f) << 7 * at;
            if (rest_[at] & 0x80) continue;
            rest_.remove_prefix(at + 1);
            return int64_t(bits >> 1 ^ -(bits & 1));
        }
        return {};
    }

    int64_t number() {
        const std::optional<int64_t> found = try_number();
        if (!found) throw std::invalid_argument("a record is cut short");
        return *found;
    }

    std::string_view take(int64_t count) {
        if (count < 0 || uint64_t(count) > rest_.size()) throw std::invalid_argument("a record is cut short");
        const std::string_view taken = rest_.substr(0, count);
        rest_.remove_prefix(count);
        return taken;
    }

    Bytes sized() {
        const int64_t count = number();
        return count < 0 ? Bytes() : take(count);
    }

private:
    std::string_view rest_;
};

struct RawRecord {
    int64_t offset;  // `scan_records` gives this and the timestamp as differences from those of the batch.
    int64_t timestamp;
    Bytes key;
    Bytes value;
    Bytes headers;  // with their count; null if there are none
};

// Calls f on each whole record, up to one that is longer than `longest`. Returns how many bytes those took.
template <class F>
size_t scan_records(std::string_view bytes, int64_t longest, F&& f) {
    ByteCursor cursor(bytes);
    for (;;) {
        const size_t taken = bytes.size() - cursor.rest().size();
        const std::optional<int64_t> length = cursor.try_number();
        if (!length || *length > longest || *length > int64_t(cursor.rest().size())) return taken;
        ByteCursor fields(cursor.take(*length));
        fields.take(1);  // attributes, of which there are none
        RawRecord record;
        record.timestamp = fields.number();
        record.offset = fields.number();
        record.key = fields.sized();
        record.value = fields.sized();
        const std::string_view headers = fields.rest();
        if (fields.number() > 0) record.headers = headers;
        f(record);
    }
}

// Calls f on the name and the value of each.
template <class F>
void scan_headers(std::string_view bytes, F&& f) {
    ByteCursor cursor(bytes);
    for (int64_t left = cursor.number(); left > 0; --left) {
        const std::string_view name = cursor.sized().value_or("");
        f(name, cursor.sized());
    }
}

}  // namespace dap
