// Record batches and their records as Python sees them.
#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>

#include "objects.hpp"
#include "wire/batches.hpp"

namespace dap {
namespace {

struct Batches {
    explicit Batches(const nb::bytes& fetched) : data(fetched), rest(view_of(fetched)), all(split_batches(rest)) {}

    nb::bytes data;
    std::string_view rest;
    std::vector<Batch> all;
};

// Reads on from a batch for as long as each is in the current format, uncompressed, undamaged, outside any transaction
// that may be aborted, and starts where the last has ended. Returns their records, and the place of the next batch.
std::pair<Records, size_t> read_plain(const Batches& batches, size_t at, int64_t offset, int64_t longest,
                                      bool has_aborted) {
    std::vector<RawRecord> records;
    size_t sound = 0;
    try {
        std::optional<nb::gil_scoped_release> unlocked;
        if (batches.data.size() > 1 << 16) unlocked.emplace();
        for (; at < batches.all.size(); ++at) {
            const Batch& batch = batches.all[at];
            if (batch.is_legacy() || batch.codec() != 0 || (batch.is_transactional() && has_aborted)) break;
            if (batch.first() != offset || batch.is_thinned() || !batch.is_intact()) break;
            const std::string_view plain = batch.bytes.substr(Batch::header_bytes);
            if (batch.read(plain, longest, records) < plain.size() ||
                records.size() - sound != static_cast<size_t>(batch.count()))
                break;
            if (batch.is_control()) records.resize(sound);
            sound = records.size();
            offset = batch.end();
        }
    } catch (const std::invalid_argument&) {  // NOLINT(bugprone-empty-catch): The caller will name that batch's damage.
    }
    records.resize(sound);
    return {Records{std::move(records), batches.data}, at};
}

// A stand-in for a value that was too large to hold is no plain `bytes`, and so only Python will look at it.
void from_tuples(Records* unmade, const nb::list& tuples) {
    const auto viewed = [](nb::handle field) {
        return PyBytes_CheckExact(field.ptr()) ? Bytes(view_of(nb::borrow<nb::bytes>(field))) : Bytes();
    };
    Records made{{}, nb::tuple(tuples)};
    for (const nb::handle given : made.source) {
        const auto one = nb::cast<nb::tuple>(given);
        made.records.push_back(
            {nb::cast<int64_t>(one[0]), nb::cast<int64_t>(one[1]), viewed(one[2]), viewed(one[3]), viewed(one[4])});
    }
    new (unmade) Records(std::move(made));
}

nb::object record_at(const Records& records, size_t at) {
    const RawRecord& one = records.records.at(at);
    if (nb::isinstance<nb::tuple>(records.source)) return records.source[at];
    return nb::make_tuple(one.offset, one.timestamp, as_object(one.key), as_object(one.value), as_object(one.headers));
}

// Kafka takes names that are not UTF-8.
nb::list read_headers(const nb::bytes& bytes) {
    nb::list headers;
    scan_headers(view_of(bytes), [&](std::string_view name, const Bytes& value) {
        PyObject* const text = PyUnicode_DecodeUTF8(name.data(), static_cast<Py_ssize_t>(name.size()), "replace");
        headers.append(nb::make_tuple(nb::steal(text), as_object(value)));
    });
    return headers;
}

}  // namespace

void define_records(nb::module_& module) {
    const auto read = [](const Batch& batch, const nb::bytes& plain, int64_t longest) {
        std::vector<RawRecord> records;
        const size_t taken = batch.read(view_of(plain), longest, records);
        return std::pair(Records{std::move(records), plain}, taken);
    };
    nb::class_<Records>(module, "Records")
        .def("__init__", from_tuples)
        .def("__len__", [](const Records& records) { return records.records.size(); })
        .def("__getitem__", record_at);
    nb::class_<Batch>(module, "Batch")
        .def_prop_ro("first", &Batch::first)
        .def_prop_ro("end", &Batch::end)
        .def_prop_ro("epoch", &Batch::epoch)
        .def_prop_ro("codec", &Batch::codec)
        .def_prop_ro("time", &Batch::time)
        .def_prop_ro("producer", &Batch::producer)
        .def_prop_ro("count", &Batch::count)
        .def_prop_ro("is_legacy", &Batch::is_legacy)
        .def_prop_ro("is_transactional", &Batch::is_transactional)
        .def_prop_ro("is_control", &Batch::is_control)
        .def_prop_ro("is_thinned", &Batch::is_thinned)
        .def_prop_ro("is_intact", &Batch::is_intact)
        .def("body",
             [](const Batch& batch) {
                 return as_object(batch.bytes.substr(batch.is_legacy() ? 0 : Batch::header_bytes));
             })
        .def("read", read);
    nb::class_<Batches>(module, "Batches")
        .def(nb::init<const nb::bytes&>())
        .def("__len__", [](const Batches& batches) { return batches.all.size(); })
        .def(
            "__getitem__", [](const Batches& batches, size_t at) { return batches.all.at(at); }, nb::keep_alive<0, 1>())
        .def("ends_badly",
             [](const Batches& batches) {
                 return batches.rest.size() >= Batch::prefix_bytes && !Batch{batches.rest}.has_possible_size();
             })
        .def("read_plain", read_plain);
    module.def("read_headers", read_headers);
}

}  // namespace dap
