// Kafka's records as tuples, and the journal's bytes for them: the two loops that touch every event.
#include <nanobind/nanobind.h>

#include <string>

#include "record_scan.hpp"

namespace dap {

namespace nb = nanobind;

namespace {

nb::object as_object(const Bytes& bytes) {
    return bytes ? nb::object(nb::bytes(bytes->data(), bytes->size())) : nb::none();
}
std::string_view view_of(const nb::bytes& bytes) { return {bytes.c_str(), bytes.size()}; }
int64_t wrapping_sum(int64_t a, int64_t b) { return int64_t(uint64_t(a) + uint64_t(b)); }

// The offset, timestamp, key, value and headers of each; and how many bytes they took.
nb::tuple read_records(const nb::bytes& bytes, int64_t offset, int64_t time, bool one_time, int64_t longest) {
    nb::list records;
    Bytes last_key;
    nb::object key = nb::none();  // shared by a run of records, so that it is hashed once
    const nb::object batch_time = nb::int_(time);
    const size_t taken = scan_records(view_of(bytes), longest, [&](const RawRecord& record) {
        if (record.key != last_key) key = as_object(last_key = record.key);
        const nb::object stamp = one_time ? batch_time : nb::int_(wrapping_sum(time, record.time_delta));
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

template <class T>
void append(std::string& out, T value) {
    out.append(reinterpret_cast<const char*>(&value), sizeof value);
}

nb::handle field(nb::handle tuple, Py_ssize_t at) {
    PyObject* const item = PyTuple_GetItem(tuple.ptr(), at);
    if (!item) throw nb::python_error();
    return item;
}

// See state/journal.py.
nb::bytes pack_journal(const nb::list& accepted) {
    std::string out;
    for (nb::handle entry : accepted) {
        const nb::handle record = field(entry, 0);
        const auto answers = nb::cast<nb::list>(field(entry, 1));
        const auto key = nb::cast<nb::bytes>(field(record, 2));
        const bool tombstone = field(record, 3).is_none();
        const nb::bytes value = tombstone ? nb::bytes("") : nb::cast<nb::bytes>(field(record, 3));
        append(out, nb::cast<int64_t>(field(record, 0)));
        append(out, nb::cast<int64_t>(field(record, 1)));
        append(out, uint32_t(key.size()));
        append(out, tombstone ? -1 : int32_t(value.size()));
        append(out, uint32_t(answers.size()));
        out.append(view_of(key)).append(view_of(value));
        for (nb::handle answer : answers) {
            const auto placings = nb::cast<nb::bytes>(field(answer, 0));
            append(out, uint8_t(nb::cast<bool>(field(answer, 1))));
            append(out, uint8_t(nb::cast<bool>(field(answer, 2))));
            append(out, uint32_t(placings.size()));
            out.append(view_of(placings));
        }
    }
    return nb::bytes(out.data(), out.size());
}

}  // namespace

void define_records(nb::module_& module) {
    module.def("read_records", read_records);
    module.def("read_headers", read_headers);
    module.def("pack_journal", pack_journal);
}

}  // namespace dap
