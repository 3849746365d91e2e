// Kafka's records as tuples, and the journal's bytes for them: the two loops that touch every event.
#include <nanobind/nanobind.h>

#include <cstring>

#include "binding/sequence.hpp"
#include "record_scan.hpp"
#include "tuples.hpp"

namespace dap {

namespace nb = nanobind;

namespace {

nb::object as_object(const Bytes& bytes) {
    return bytes ? nb::object(nb::bytes(bytes->data(), bytes->size())) : nb::none();
}
std::string_view view_of(const nb::bytes& bytes) { return {bytes.c_str(), bytes.size()}; }
int64_t wrapping_sum(int64_t a, int64_t b) { return int64_t(uint64_t(a) + uint64_t(b)); }

// The same few keys come again and again, and an object keeps its hash.
class Keys {
public:
    nb::object as_shared(const Bytes& key) {
        if (!key) return nb::none();
        nb::object& known = seen_[std::hash<std::string_view>()(*key) % std::size(seen_)];
        if (!known.is_valid() || view_of(nb::borrow<nb::bytes>(known)) != *key) known = as_object(key);
        return known;
    }

private:
    nb::object seen_[64];
};

// The offset, timestamp, key, value and headers of each; and how many bytes they took.
nb::tuple read_records(const nb::bytes& bytes, int64_t offset, int64_t time, bool one_time, int64_t longest) {
    nb::list records;
    Keys keys;
    int64_t last_delta = 0;
    nb::object stamp = nb::int_(time);
    const size_t taken = scan_records(view_of(bytes), longest, [&](const RawRecord& record) {
        if (!one_time && record.time_delta != last_delta) {
            last_delta = record.time_delta;
            stamp = nb::int_(wrapping_sum(time, last_delta));
        }
        const nb::object key = keys.as_shared(record.key);
        const int64_t place = wrapping_sum(offset, record.offset_delta);
        const nb::tuple fields = nb::make_tuple(place, stamp, key, as_object(record.value), as_object(record.headers));
        PyObject_GC_UnTrack(fields.ptr());  // it can be in no cycle
        records.append(fields);
    });
    return nb::make_tuple(records, taken);
}

// Kafka takes names that are not UTF-8.
nb::list read_headers(const nb::bytes& bytes) {
    nb::list headers;
    scan_headers(view_of(bytes), [&](std::string_view name, const Bytes& value) {
        headers.append(
            nb::make_tuple(nb::steal(PyUnicode_DecodeUTF8(name.data(), name.size(), "replace")), as_object(value)));
    });
    return headers;
}

// Without a place to write to, it only measures.
struct Writer {
    char* out = nullptr;
    size_t size = 0;

    void bytes(std::string_view bytes) {
        if (out && !bytes.empty()) std::memcpy(out + size, bytes.data(), bytes.size());
        size += bytes.size();
    }

    template <class T>
    void number(T value) {
        bytes({reinterpret_cast<const char*>(&value), sizeof value});
    }
};

void write_entry(Writer& writer, nb::handle record, nb::handle answers) {
    if (!PyList_CheckExact(answers.ptr()) && !PyTuple_CheckExact(answers.ptr()))
        throw nb::type_error("expected a list");
    const Sequence given(answers.ptr());
    const Py_ssize_t count = given.size();
    const std::string_view key = bytes_in(record, 2);
    const bool tombstone = field(record, 3).is_none();
    const std::string_view value = tombstone ? "" : bytes_in(record, 3);
    writer.number(nb::cast<int64_t>(field(record, 0), false));
    writer.number(nb::cast<int64_t>(field(record, 1), false));
    writer.number(uint32_t(key.size()));
    writer.number(tombstone ? -1 : int32_t(value.size()));
    writer.number(uint32_t(count));
    writer.bytes(key);
    writer.bytes(value);
    for (Py_ssize_t at = 0; at < count; ++at) {
        const nb::handle answer = given[at];
        const std::string_view placings = bytes_in(answer, 0);
        writer.number(uint8_t(nb::cast<bool>(field(answer, 1))));
        writer.number(uint8_t(nb::cast<bool>(field(answer, 2))));
        writer.number(uint32_t(placings.size()));
        writer.bytes(placings);
    }
}

size_t write_journal(const nb::list& accepted, const nb::dict& answers, char* out) {
    Writer writer{out};
    const nb::tuple none;
    for (nb::handle record : accepted) {
        PyObject* const given = PyDict_GetItemWithError(answers.ptr(), field(record, 0).ptr());
        write_entry(writer, record, given ? given : none.ptr());
    }
    return writer.size;
}

// See state/journal.py.
nb::object pack_journal(const nb::list& accepted, const nb::dict& answers) {
    const size_t size = write_journal(accepted, answers, nullptr);
    const nb::object packed = nb::steal(PyBytes_FromStringAndSize(nullptr, size));
    if (!packed.is_valid()) throw nb::python_error();
    write_journal(accepted, answers, PyBytes_AsString(packed.ptr()));
    return packed;
}

}  // namespace

void define_records(nb::module_& module) {
    module.def("read_records", read_records);
    module.def("read_headers", read_headers);
    module.def("pack_journal", pack_journal);
}

}  // namespace dap
