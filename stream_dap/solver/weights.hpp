// Reads weights from Python objects into checked costs.
#pragma once

#include <nanobind/nanobind.h>

#include "kernel/kernel.hpp"

namespace dap {

namespace nb = nanobind;

// How an ndarray starts, in the ABIs of NumPy 1 and 2. The buffer protocol costs more than copying a short row.
struct ArrayHead {
    struct Dtype {
        PyObject head;
        PyTypeObject* scalar;
        char kind, code, byte_order;
    };
    PyObject head;
    const char* data;
    int dimensions;
    const Py_ssize_t *shape, *strides;
    PyObject* base;
    const Dtype* dtype;
};

// One call's weights. It may run Python code, so it finishes before the kernel changes.
class WeightReader {
public:
    WeightReader(const State& state, bool infinity_forbids)
        : sign_(state.maximize ? -1 : 1), problem_floats_(state.floats), infinity_forbids_(infinity_forbids) {}

    bool floats() const { return costs_.floats; }

    double one(nb::handle weight) {
        const double cost = read(weight.ptr(), NONE);
        check_integers();
        return cost;
    }

    const Costs& line(nb::handle weights, int count) {
        PyObject* object = weights.ptr();
        if (PyList_CheckExact(object) || PyTuple_CheckExact(object)) from_sequence(object, count);
        else if (!from_array(object, count)) from_sequence(as_list(weights).ptr(), count);
        check_integers();
        return costs_;
    }

private:
    // Integers below this in size take the quick way, with no test of each one.
    static constexpr int32_t small = 1 << 26;

    static void check_length(Py_ssize_t given, int count) {
        if (given != count)
            throw Refusal("wrong_length", "has " + std::to_string(given) + " weights, not " + std::to_string(count));
    }

    static bool is_instance(PyObject* object, const char* module, const char* name) {
        return nb::isinstance(object, nb::module_::import_(module).attr(name));
    }

    static std::string kind_of(PyObject* object) {
        if (PyBool_Check(object)) return "a boolean";
        if (PyUnicode_Check(object)) return "a string";
        if (PyList_Check(object)) return "a list";
        if (PyDict_Check(object)) return "an object";
        return object == Py_None                               ? "null"
               : PyLong_Check(object) || PyFloat_Check(object) ? "a number"
                                                               : Py_TYPE(object)->tp_name;
    }

    // `tolist` also turns the masked cells of a masked array into None.
    static nb::object as_list(nb::handle weights) {
        const nb::object listed = nb::hasattr(weights, "tolist") ? weights.attr("tolist")() : nb::borrow(weights);
        PyObject* object = listed.ptr();
        if (PyUnicode_Check(object) || PyBytes_Check(object) || !is_instance(object, "collections.abc", "Sequence"))
            throw Refusal("bad_field", "must be a list of weights, not " + kind_of(object));
        return nb::list(listed);
    }

    double read(PyObject* weight, int at) {
        if (PyLong_CheckExact(weight)) return integer(PyLong_AsDouble(weight), at);
        if (weight == Py_None) return forbidden<double>;
        if (PyFloat_Check(weight)) return real(PyFloat_AS_DOUBLE(weight), at);
        const nb::object held = nb::borrow(weight);
        if (PyBool_Check(weight) || !is_instance(weight, "numbers", "Real"))
            throw Refusal("bad_weight", "must be a number or null, not " + kind_of(weight), at);
        if (is_instance(weight, "numbers", "Integral")) return integer(PyLong_AsDouble(nb::int_(held).ptr()), at);
        return real(PyFloat_AS_DOUBLE(nb::float_(held).ptr()), at);
    }

    double integer(double weight, int at) {
        if (weight == -1 && PyErr_Occurred()) PyErr_Clear(), weight = forbidden<double>;
        if (std::abs(weight) > max_integer && !has_huge_) has_huge_ = true, huge_at_ = at;
        return sized(weight, at);
    }

    double real(double weight, int at) {
        if (std::isnan(weight)) throw Refusal("bad_weight", "is NaN; use null (None) for a forbidden pair", at);
        if (std::isinf(weight)) {
            if (!infinity_forbids_) throw Refusal("bad_weight", "is infinite; use null for a forbidden pair", at);
            if (sign_ * weight < 0)
                throw Refusal("bad_weight", "is infinitely good; only the worst infinity forbids a pair", at);
            return forbidden<double>;
        }
        costs_.floats = true;
        return sized(weight, at);
    }

    double sized(double weight, int at) {
        if (std::abs(weight) > max_float)
            throw Refusal("weight_out_of_range", "is beyond 1e100 in size; use null (None) for a forbidden pair", at);
        costs_.magnitude = std::max(costs_.magnitude, std::abs(weight));
        return sign_ * weight + 0.0;
    }

    void check_integers() const {
        if (has_huge_ && !problem_floats_ && !costs_.floats)
            throw Refusal("weight_out_of_range",
                          "is an integer beyond 10^13 in size; use null (None) for a forbidden pair", huge_at_);
    }

    void from_sequence(PyObject* sequence, int count) {
        check_length(PySequence_Fast_GET_SIZE(sequence), count);
        PyObject** items = PySequence_Fast_ITEMS(sequence);
        const auto quick = [items](int at) -> int64_t {
            int overflow = 0;
            const long value = PyLong_CheckExact(items[at]) ? PyLong_AsLongAndOverflow(items[at], &overflow) : small;
            return overflow ? small : value;
        };
        if (try_narrow(count, quick)) return;
        fill_wide(count, [&](int at) {
            check_length(PySequence_Fast_GET_SIZE(sequence), count);  // a weight's own code can shorten the list
            return read(PySequence_Fast_GET_ITEM(sequence, at), at);
        });
    }

    bool from_array(PyObject* object, int count) {
        static const PyTypeObject* ndarray = nullptr;  // found by name, so that NumPy need not be imported
        if (!ndarray && std::strcmp(Py_TYPE(object)->tp_name, "numpy.ndarray") == 0) ndarray = Py_TYPE(object);
        if (Py_TYPE(object) != ndarray) return false;
        const auto& array = *reinterpret_cast<const ArrayHead*>(object);
        if (array.dimensions != 1 || array.dtype->byte_order != '=') return false;
        check_length(array.shape[0], count);
        switch (array.dtype->code) {
            case 'i': return from_values<int>(array, count);
            case 'l': return from_values<long>(array, count);
            case 'f': return from_values<float>(array, count);
            case 'd': return from_values<double>(array, count);
            default: return false;
        }
    }

    template <class Value>
    bool from_values(const ArrayHead& view, int count) {
        const auto every = [first = view.data](auto stride) {
            return [=](int at) {
                Value value;
                std::memcpy(&value, first + at * Py_ssize_t(stride), sizeof value);
                return value;
            };
        };
        const auto value = every(view.strides[0]);
        if constexpr (std::is_integral_v<Value>) {
            const auto packed = every(std::integral_constant<int, sizeof(Value)>{});
            if (!(view.strides[0] == sizeof(Value) ? try_narrow(count, packed) : try_narrow(count, value)))
                fill_wide(count, [&](int at) { return integer(double(value(at)), at); });
        } else {
            fill_wide(count, [&](int at) { return real(value(at), at); });
        }
        return true;
    }

    template <class Get>
    bool try_narrow(int count, Get get) {
        narrow_.reset(new int32_t[count]);
        int32_t* __restrict out = narrow_.get();
        const uint32_t flip = sign_ < 0 ? ~0u : 0;
        uint64_t seen = 0;
        for (int at = 0; at < count; ++at) {
            const uint64_t value = int64_t(get(at));
            seen |= value + small;
            out[at] = int32_t((uint32_t(value) ^ flip) - flip);
        }
        if (seen >= 2 * small) return false;
        costs_.narrow = out, costs_.magnitude = small;
        return true;
    }

    template <class Get>
    void fill_wide(int count, Get get) {
        wide_.reset(new double[count]);
        for (int at = 0; at < count; ++at) wide_[at] = get(at);
        costs_.wide = wide_.get();
    }

    const double sign_;
    const bool problem_floats_, infinity_forbids_;
    bool has_huge_ = false;
    int huge_at_ = NONE;
    Costs costs_;
    std::unique_ptr<int32_t[]> narrow_;
    std::unique_ptr<double[]> wide_;
};

}  // namespace dap
