// A libFuzzer target: scan_records and scan_headers must read what a plain reader does, and refuse what it refuses.
#include <cstdlib>
#include <string>

#include "wire/batches.hpp"

namespace {

constexpr int64_t longest = 100;

// Reads a byte at a time, and throws at the end.
struct Plain {
    std::string bytes;
    size_t at = 0;

    int64_t number() {
        uint64_t bits = 0;
        for (int shift = 0;; shift += 7) {
            const uint8_t byte = bytes.at(at++);
            if (shift > 63) throw std::invalid_argument("too long");
            bits |= uint64_t(byte % 128) << shift;
            if (byte < 128) return bits % 2 ? -int64_t(bits / 2) - 1 : int64_t(bits / 2);
        }
    }

    std::string take(int64_t count) {
        if (count < 0) throw std::invalid_argument("negative");
        std::string taken;
        while (count--) {
            taken += bytes.at(at++);
        }
        return taken;
    }

    std::string sized() {
        const int64_t count = number();
        return count < 0 ? "null" : "'" + take(count) + "'";
    }
};

std::string plain_record(Plain fields) {
    fields.take(1);
    std::string told = std::to_string(fields.number());
    told += " " + std::to_string(fields.number());
    told += fields.sized();
    told += fields.sized();
    for (int64_t left = fields.number(); left > 0; --left) {
        const std::string name = fields.sized();
        told += name == "null" ? "''" : name;
        told += fields.sized();
    }
    return told;
}

std::string plain(const std::string& bytes) {
    Plain all{bytes};
    std::string told;
    for (;;) {
        const size_t start = all.at;
        std::string body;
        try {
            const int64_t length = all.number();
            if (length > longest) throw std::out_of_range("left to the caller");
            body = all.take(length);
        } catch (const std::out_of_range&) {
            return told + std::to_string(start);
        }
        told += plain_record({body});
    }
}

std::string shown(const dap::Bytes& bytes) { return bytes ? "'" + std::string(*bytes) + "'" : "null"; }

std::string quick(const std::string& bytes) {
    std::string told;
    const size_t taken = dap::scan_records(bytes, longest, [&](const dap::RawRecord& record) {
        told += std::to_string(record.timestamp) + " " + std::to_string(record.offset);
        told += shown(record.key) + shown(record.value);
        if (!record.headers) return;
        dap::scan_headers(*record.headers, [&](auto name, auto value) { told += shown(name) + shown(value); });
    });
    return told + std::to_string(taken);
}

// Only the sanitizers judge this.
std::string as_batches(const std::string& bytes) {
    std::string_view rest = bytes;
    std::vector<dap::RawRecord> records;
    std::string told;
    for (const dap::Batch& batch : dap::split_batches(rest)) {
        told += std::to_string(batch.end()) + std::to_string(batch.epoch());
        if (batch.is_legacy()) continue;
        told += std::to_string(batch.is_intact() + batch.is_thinned());
        batch.read(batch.bytes.substr(dap::Batch::header_bytes), longest, records);
    }
    return told;
}

std::string outcome(std::string (*read)(const std::string&), const std::string& bytes) {
    try {
        return read(bytes);
    } catch (const std::logic_error&) {
        return "refused";
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    const std::string bytes(reinterpret_cast<const char*>(data), size);
    if (outcome(plain, bytes) != outcome(quick, bytes)) std::abort();
    if (dap::crc32c(bytes) != ~dap::crc32c_by_table(bytes, UINT32_MAX)) std::abort();
    outcome(as_batches, bytes);
    return 0;
}
