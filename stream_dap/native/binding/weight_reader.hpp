// Reads a weight from a Python object, or from JSON, into a checked cost.
//
// It may run Python code, so it finishes before the kernel changes. A refusal names the slot of the fault.
#pragma once

#include "core/costs.hpp"
#include "json/document.hpp"
#include "numbering.hpp"

namespace dap {

// What a problem makes of a weight.
struct Dialect {
    bool maximize;
    bool floats;    // which lifts the limit on integers
    bool as_scipy;  // a boolean is a number and an infinity forbids, which are mistakes in JSON
};

class WeightReader {
public:
    explicit WeightReader(Dialect dialect) : dialect_(dialect), sign_(dialect.maximize ? -1 : 1) {}

    bool floats() const { return costs_.floats; }

    template <class Weight>
    double one(const Weight& weight) {
        const double cost = read(weight, NONE);
        check_integers();
        return cost;
    }

    // Whether an integer was past its limit, which is no fault if the same call brings a float.
    bool has_huge() const { return has_huge_; }
    Refusal huge() const {
        const char* why = "is an integer beyond 10^13 in size; use null (None) for a forbidden pair";
        return Refusal("weight_out_of_range", why, huge_at_);
    }

protected:
    static nb::object from_values(const char* name) {
        return nb::module_::import_("stream_dap.solver.values").attr(name);
    }

    static std::string kind_of(PyObject* object) {
        if (PyBool_Check(object)) return "a boolean";
        if (PyUnicode_Check(object)) return "a string";
        if (PyList_Check(object)) return "a list";
        if (PyDict_Check(object)) return "an object";
        if (object == Py_None) return "null";
        if (PyLong_Check(object) || PyFloat_Check(object)) return "a number";
        return nb::inst_name(object).c_str();
    }

    double read(const json::Value& weight, int at) {
        if (weight.kind == json::Kind::NIL) return forbidden<double>;
        if (!weight.is_number()) throw Refusal("bad_weight", "must be a number or null", at);
        return weight.kind == json::Kind::FLOAT ? real(weight.real, at) : integer(weight.number(), at);
    }

    double read(nb::handle given, int at) {
        PyObject* const weight = given.ptr();
        if (PyLong_CheckExact(weight)) return integer(as_double(weight), at);
        if (weight == Py_None) return forbidden<double>;
        if (PyFloat_Check(weight)) return real(PyFloat_AsDouble(weight), at);
        const nb::object held = nb::borrow(weight);
        const nb::object plain = dialect_.as_scipy ? from_values("plain_number")(held) : held;
        if (PyLong_CheckExact(plain.ptr()) || PyFloat_Check(plain.ptr()) || plain.is_none())
            return read(plain, at);
        throw Refusal("bad_weight", "must be a number or null, not " + kind_of(weight), at);
    }

    double integer(double weight, int at) {
        if (std::abs(weight) > max_integer && !has_huge_) {
            has_huge_ = true;
            huge_at_ = at;
        }
        return sized(weight, at);
    }

    double real(double weight, int at) {
        if (std::isnan(weight)) throw Refusal("bad_weight", "is NaN; use null (None) for a forbidden pair", at);
        if (!std::isinf(weight)) {
            costs_.floats = true;
            return sized(weight, at);
        }
        if (!dialect_.as_scipy) throw Refusal("bad_weight", "is infinite; use null for a forbidden pair", at);
        if (sign_ * weight > 0) return forbidden<double>;
        throw Refusal("bad_weight", "is infinitely good; only the worst infinity forbids a pair", at);
    }

    void check_integers() const {
        if (has_huge_ && !dialect_.floats && !costs_.floats) throw huge();
    }

    const Dialect dialect_;
    const double sign_;
    Costs costs_;

private:
    // An integer too large for a double comes out infinite.
    static double as_double(PyObject* integer) {
        const double value = PyLong_AsDouble(integer);
        if (value != -1 || !PyErr_Occurred()) return value;
        PyErr_Clear();
        return forbidden<double>;
    }

    double sized(double weight, int at) {
        if (std::abs(weight) > max_float) {
            throw Refusal("weight_out_of_range", "is beyond 1e100 in size; use null (None) for a forbidden pair", at);
        }
        costs_.magnitude = std::max(costs_.magnitude, std::abs(weight));
        ++costs_.allowed;
        return sign_ * weight + 0.0;
    }

    bool has_huge_ = false;
    int huge_at_ = NONE;
};

}  // namespace dap
