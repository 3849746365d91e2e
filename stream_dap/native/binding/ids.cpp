#include "ids.hpp"

namespace dap {
namespace {

constexpr size_t string_header_bytes = 48;  // A string's letters begin about this far into its object.

// Invalid for what cannot be an id.
nb::object as_text(nb::handle id) {
    if (PyUnicode_CheckExact(id.ptr())) return nb::borrow(id);
    if (!PyLong_CheckExact(id.ptr())) return {};
    int overflow = 0;
    if (PyLong_AsLongLongAndOverflow(id.ptr(), &overflow) < 0) return {};
    return nb::str(id);
}

// Python's own hash, whose secret seed keeps senders from choosing ids that collide.
uint32_t hash_of(const nb::object& text) { return uint32_t(PyObject_Hash(text.ptr())); }

nb::list values(const SlottedWeights& weights) {
    nb::list found;
    for (const auto& item : weights.items) {
        found.append(item.weight);
    }
    return found;
}

void from_slots(SlottedWeights* self, const nb::dict& by_slot) {
    SlottedWeights weights;
    for (const auto [slot, weight] : by_slot) {
        weights.items.push_back({int(nb::cast<uint32_t>(slot) & INT32_MAX), nb::borrow(weight)});
    }
    new (self) SlottedWeights(std::move(weights));
}

}  // namespace

nb::object IdIndex::text_in(int slot) const {
    if (size_t(slot) >= ids_.size()) throw nb::index_error("too few ids");
    nb::object text = as_text(PyList_GetItem(ids_.ptr(), slot));
    if (!text.is_valid()) throw nb::value_error("an id must be a string or an integer from 0 to 2^63-1");
    return text;
}

size_t IdIndex::place_of(const nb::object& text, uint32_t hash) const {
    size_t place = home(hash);
    for (; table_[place].slot != NONE; place = after(place)) {
        const Entry entry = table_[place];
        if (entry.hash == hash && PyUnicode_Compare(text_in(entry.slot).ptr(), text.ptr()) == 0) break;
    }
    return place;
}

int IdIndex::likely_slot(uint32_t hash) const {
    size_t place = home(hash);
    while (table_[place].slot != NONE && table_[place].hash != hash) {
        place = after(place);
    }
    return size_t(table_[place].slot) < ids_.size() ? table_[place].slot : NONE;
}

int IdIndex::find(nb::handle id) const {
    const nb::object text = as_text(id);
    return text.is_valid() ? table_[place_of(text, hash_of(text))].slot : NONE;
}

int IdIndex::guess(nb::handle id) const {
    const auto as_number = [](PyObject* object) {
        int overflow = 0;
        return PyLong_CheckExact(object) ? PyLong_AsLongAndOverflow(object, &overflow) : -1;
    };
    const long slot = as_number(id.ptr());
    return size_t(slot) < ids_.size() && as_number(PyList_GetItem(ids_.ptr(), slot)) == slot ? int(slot) : NONE;
}

void IdIndex::add(int slot) {
    if (2 * size_t(size_ + 1) > table_.size()) grow();
    const nb::object text = text_in(slot);
    const uint32_t hash = hash_of(text);
    Entry& entry = table_[place_of(text, hash)];
    size_ += entry.slot == NONE;
    entry = {hash, slot};
}

void IdIndex::grow() {
    std::vector<Entry> old(2 * table_.size());
    old.swap(table_);
    for (const Entry& entry : old) {
        if (entry.slot == NONE) continue;
        size_t place = home(entry.hash);
        while (table_[place].slot != NONE) {
            place = after(place);
        }
        table_[place] = entry;
    }
}

// Later entries move back into the hole, unless that would put them before their home.
void IdIndex::discard(int slot) {
    const nb::object text = text_in(slot);
    size_t hole = place_of(text, hash_of(text));
    if (table_[hole].slot != slot) return;
    const auto steps = [&](size_t from, size_t to) { return home(uint32_t(to - from)); };
    for (size_t place = after(hole); table_[place].slot != NONE; place = after(place)) {
        if (steps(home(table_[place].hash), place) < steps(hole, place)) continue;
        table_[hole] = table_[place];
        hole = place;
    }
    table_[hole] = {};
    --size_;
}

// Each pass asks for the memory that the next will need.
SlottedWeights IdIndex::arrange(const nb::dict& weights) const {
    struct Wanted {
        nb::object text;
        nb::object weight;
        uint32_t hash;
        int slot;
    };
    std::vector<Wanted> all;
    all.reserve(weights.size());
    for (const auto [key, weight] : weights) {
        if (!PyUnicode_CheckExact(key.ptr())) throw nb::type_error("the keys of weights must be strings");
        all.push_back({nb::borrow(key), nb::borrow(weight), hash_of(nb::borrow(key)), NONE});
        __builtin_prefetch(&table_[home(all.back().hash)]);
    }
    for (Wanted& wanted : all) {
        wanted.slot = likely_slot(wanted.hash);
    }
    for (const Wanted& wanted : all) {
        if (size_t(wanted.slot) >= ids_.size()) continue;
        const char* const id = reinterpret_cast<const char*>(PyList_GetItem(ids_.ptr(), wanted.slot));
        __builtin_prefetch(id);
        __builtin_prefetch(id + string_header_bytes);
    }
    SlottedWeights found;
    found.items.reserve(all.size());
    for (Wanted& wanted : all) {
        const int slot = table_[place_of(wanted.text, wanted.hash)].slot;
        if (slot != NONE) found.items.push_back({slot, std::move(wanted.weight)});
        if (slot == NONE && found.unknown.is_none()) found.unknown = wanted.text;
    }
    return found;
}

void define_ids(nb::module_& module) {
    nb::class_<SlottedWeights>(module, "SlottedWeights")
        .def("__init__", from_slots)
        .def_ro("unknown", &SlottedWeights::unknown)
        .def("values", values);
    nb::class_<IdIndex>(module, "IdIndex")
        .def(nb::init<nb::list>())
        .def("__len__", &IdIndex::size)
        .def("find", &IdIndex::find, nb::arg().none())
        .def("add", &IdIndex::add)
        .def("discard", &IdIndex::discard)
        .def("arrange", &IdIndex::arrange);
}

}  // namespace dap
