// Reads lines of weights from Python objects, or from JSON, into checked costs, on the terms of weight_reader.hpp.
#pragma once

#include "core/simd.hpp"
#include "core/buffer.hpp"
#include "ndarray.hpp"
#include "numbering.hpp"
#include "sequence.hpp"
#include "weight_reader.hpp"

namespace dap {

template <class Weight>
struct Slotted {
    int slot;
    Weight weight;
};

// Weights with the slots that they are for, in no order.
struct SlottedWeights {
    std::vector<Slotted<nb::object>> items;
    nb::object unknown = nb::none();  // This is the first key that names no line.
};

DAP_BEGIN_VECTORISED

// Lines of weights against one side. Each result is good until the next.
class LineReader : public WeightReader {
public:
    LineReader(Dialect dialect, Numbering others) : WeightReader(dialect), others_(others) {}

    const Costs& line(const json::Value& list) {
        if (list.kind == json::Kind::INTEGERS)
            return full({reinterpret_cast<const char*>(list.integers), sizeof(int32_t), 'i'}, list.size);
        start_full(list.size);
        const json::Value* next = &list + 1;
        fill_wide([&](int) { return read(*next++, NONE); });
        check_integers();
        return spread();
    }

    const Costs& line(nb::handle weights) {
        part_of_matrix(weights, true);
        check_integers();
        return costs_;
    }

    // The same, but the limit on integers is left to the caller.
    const Costs& part_of_matrix(nb::handle weights, bool by_label = false) {
        PyObject* object = weights.ptr();
        if (const auto array = NdArray::of(object, 1)) return full(array->values(), array->length());
        if (PyList_CheckExact(object) || PyTuple_CheckExact(object)) return from_sequence(object);
        if (PyDict_CheckExact(object)) return from_dict(object);
        if (nb::isinstance<SlottedWeights>(weights)) return from_items(nb::cast<const SlottedWeights&>(weights).items);
        const nb::object plain =
            from_values("plain_line")(weights, by_label ? nb::object(nb::int_(size())) : nb::none());
        if (PyDict_CheckExact(plain.ptr())) return from_dict(plain.ptr());
        if (PyList_CheckExact(plain.ptr())) return from_sequence(plain.ptr());
        throw Refusal("bad_field", "must be a list of weights, not " + kind_of(plain.ptr()));
    }

    template <class Items>
    Amendment amendment(const Items& items) {
        Amendment found;
        read_in_order(items, [&](int slot, double cost) { found.pairs.add(slot, cost); });
        check_integers();
        found.magnitude = costs_.magnitude;
        found.floats = costs_.floats;
        return found;
    }

    const Costs& full(Strided values, Py_ssize_t count) {
        start_full(count);
        const auto each = [&](int k) { return number(values, k, others_.side.slot(k)); };
        if (!quickly(values)) fill_wide(each);
        return spread();
    }

    // `positions` must be integers.
    const Costs& listed(Strided positions, Strided values, int count) {
        start_listed(count);
        int64_t last = NONE;
        for (int k = 0; k < count; ++k) {
            const int64_t at = positions.integer(k);
            if (at <= last || at >= others_.side.size()) throw Refusal("bad_field", "has a column out of place");
            last = at;
            const int slot = others_.side.slot(int(at));
            list(slot, number(values, k, slot));
        }
        return costs_;
    }

private:
    // Integers below this in size take the quick way, with no test of each one.
    static constexpr int32_t small = 1 << 26;

    int size() const { return others_.side.size(); }

    void check_length(Py_ssize_t given) const {
        if (given == size()) return;
        throw Refusal("wrong_length", "has " + std::to_string(given) + " weights, not " + std::to_string(size()));
    }

    void start_full(Py_ssize_t given) {
        check_length(given);
        costs_ = {};
        costs_.count = others_.side.slots();
    }

    void start_listed(int most) {
        costs_ = {};
        costs_.others = listed_slots_ = narrow_.reserve(most);
        costs_.wide = listed_costs_ = wide_.reserve(most);
    }

    void list(int slot, double cost) {
        if (cost == forbidden<double>) return;
        listed_slots_[costs_.count] = slot;
        listed_costs_[costs_.count] = cost;
        ++costs_.count;
    }

    double number(Strided values, int k, int slot) {
        if (values.code == 'd') return real(values.at<double>(k), slot);
        if (values.code == 'f') return real(values.at<float>(k), slot);
        return integer(double(values.integer(k)), slot);
    }

    const Costs& from_sequence(PyObject* sequence) {
        const Sequence items(sequence);
        start_full(items.size());
        const auto quick = [items](int k) -> int64_t {
            int overflow = 0;
            PyObject* const item = items[k];
            const long value = PyLong_CheckExact(item) ? PyLong_AsLongAndOverflow(item, &overflow) : small;
            return overflow ? small : value;
        };
        if (size() && quick(0) != small && try_narrow(quick)) return spread();
        int slot = NONE;
        fill_wide([&](int k) {
            check_length(items.size());  // a weight's own code can shorten the list
            do {
                ++slot;
            } while (!others_.side.alive(slot));
            return read(items[k], slot);
        });
        return spread();
    }

    const Costs& from_dict(PyObject* dict) {
        // All are taken out first, since a key's or a weight's own code can change the dictionary.
        std::vector<nb::object> keys;
        std::vector<Slotted<nb::object>> items;
        for (const auto [key, weight] : nb::borrow<nb::dict>(dict)) {
            keys.push_back(nb::borrow(key));
            items.push_back({NONE, nb::borrow(weight)});
        }
        for (size_t k = 0; k < keys.size(); ++k) {
            items[k].slot = others_.slot(keys[k]);
        }
        return from_items(items);
    }

    const Costs& from_items(const std::vector<Slotted<nb::object>>& items) {
        start_listed(int(items.size()));
        read_in_order(items, [&](int slot, double cost) { list(slot, cost); });
        return costs_;
    }

    template <class Items, class F>
    void read_in_order(const Items& items, F&& take) {
        std::vector<uint64_t> order;
        order.reserve(items.size());
        for (const auto& item : items) {
            const bool exists = item.slot < others_.side.slots() && others_.side.alive(item.slot);
            if (!exists) throw nb::index_error("a weight is for a line that does not exist");
            order.push_back(uint64_t(item.slot) << 32 | order.size());
        }
        std::sort(order.begin(), order.end());

        int last = NONE;
        for (uint64_t place : order) {
            const auto& item = items[uint32_t(place)];
            if (item.slot == last) throw Refusal("bad_field", "is given twice", last);
            last = item.slot;
            take(item.slot, read(item.weight, item.slot));
        }
    }

    // Returns false if some value needs a closer look.
    bool quickly(Strided values) {
        return vectorised<double>([&](auto bytes) {
            if (values.code == 'l') return with_values<long>(values, [&](auto get) { return try_narrow(get); });
            if (values.code == 'i') return with_values<int>(values, [&](auto get) { return try_narrow(get); });
            const auto floats = [&](auto get) { return try_floats<bytes()>(get); };
            return values.code == 'd' ? with_values<double>(values, floats) : with_values<float>(values, floats);
        });
    }

    // A stride that the compiler knows lets it use vectors.
    template <class Value, class F>
    static DAP_INLINE bool with_values(Strided values, F&& f) {
        if (values.stride != sizeof(Value)) return f([values](int k) { return values.at<Value>(k); });
        return f([data = values.data](int k) { return Strided{data, sizeof(Value), 0}.at<Value>(k); });
    }

    template <class Get>
    DAP_INLINE bool try_narrow(Get get) {
        const int count = size();
        int32_t* __restrict out = narrow_.reserve(costs_.count);
        const uint32_t flip = dialect_.maximize ? ~0u : 0;
        uint64_t seen = 0;
        for (int k = 0; k < count; ++k) {
            const uint64_t value = int64_t(get(k));
            seen |= value + small;
            out[k] = int32_t((uint32_t(value) ^ flip) - flip);
        }
        if (seen >= 2 * small) return false;
        int32_t largest = 0;
        for (int k = 0; k < count; ++k) {
            largest = greater(largest, std::abs(out[k]));
        }
        costs_.narrow = out;
        costs_.allowed = count;
        costs_.magnitude = largest;
        return true;
    }

    template <int Bytes, class Get>
    DAP_INLINE bool try_floats(Get get) {
        using P = Pack<double, Bytes>;
        const int count = size();
        const double sign = sign_;
        double* __restrict out = wide_.reserve(padded(costs_.count));
        auto largest = P::all(0);
        auto allowed = largest < largest;  // counts of -1 for each lane
        auto in_range = allowed;
        const auto take = [&](int first, int lanes) {
            auto cost = P::all(sign * forbidden<double>);
            for (int lane = 0; lane < lanes; ++lane) {
                cost[lane] = get(first + lane);
            }
            cost = sign * cost + 0.0;
            P::store(out + first, cost);
            const auto size = greater(cost, -cost);
            const auto sound = size <= P::all(max_float);
            allowed += cost != P::all(forbidden<double>);
            in_range += sound;
            largest = greater(largest, sound ? size : P::all(0));
        };
        const int whole = count - count % P::size;
        for (int k = 0; k < whole; k += P::size) {
            take(k, P::size);
        }
        if (whole < count) take(whole, count - whole);

        int pairs = 0;
        for (int lane = 0; lane < P::size; ++lane) {
            if (allowed[lane] != in_range[lane]) return false;
            pairs -= int(allowed[lane]);
        }
        if (pairs < count && !dialect_.as_scipy) return false;
        costs_.wide = out;
        costs_.allowed = pairs;
        costs_.floats = pairs > 0;
        costs_.magnitude = -P::least(-largest) + 0.0;
        return true;
    }

    template <class Get>
    void fill_wide(Get get) {
        double* const out = wide_.reserve(costs_.count);
        for (int k = 0; k < size(); ++k) {
            out[k] = get(k);
        }
        costs_.wide = out;
    }

    // Moves the costs from their positions to their slots.
    const Costs& spread() {
        if (size() == others_.side.slots()) return costs_;
        if (costs_.narrow) spread(const_cast<int32_t*>(costs_.narrow));
        if (costs_.wide) spread(const_cast<double*>(costs_.wide));
        return costs_;
    }

    template <class Cell>
    void spread(Cell* cells) const {
        const uint8_t* const flags = others_.side.flags.data();
        int position = size() - 1;
        for (int slot = others_.side.slots() - 1; slot > position; --slot) {
            cells[slot] = flags[slot] & LIVE ? cells[position--] : forbidden<Cell>;
        }
    }

    const Numbering others_;
    Buffer<int32_t> narrow_;
    Buffer<double> wide_;
    int32_t* listed_slots_ = nullptr;
    double* listed_costs_ = nullptr;
};

DAP_END_VECTORISED

}  // namespace dap
