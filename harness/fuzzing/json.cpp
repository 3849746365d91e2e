// A libFuzzer target. What the native reader makes of a text, Python's own parser must make of it too. It may give up
// only where its header says, and what the writer makes of its values must read back the same.
#include <cstdlib>
#include <vector>

#include "binding/json_objects.hpp"
#include "json/writer.hpp"

namespace {

constexpr const char* judge_source = R"(
import json, math, re

def refuse(text):
    raise ValueError(text)

def members(pairs):
    return dict(pairs) if len(dict(pairs)) == len(pairs) else refuse("a repeated key")

def integer(text):
    return int(text) if -2**63 <= int(text) < 2**64 else refuse(text)

def real(text):
    return float(text) if math.isfinite(float(text)) else refuse(text)

def plain(text):
    hooks = dict(object_pairs_hook=members, parse_int=integer, parse_float=real, parse_constant=refuse)
    try:
        value = json.loads(text.decode(), **hooks)
        json.dumps(value, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        return None
    return repr(value)

def judge(text, *found):
    if found:
        assert plain(text) == repr(found[0]) == plain(found[1])
    else:
        assert plain(text) is None or len(re.findall(rb"[\[{]", text)) > 254 or re.search(rb"[eE][-+]?\d{10}", text)
)";

PyObject* load_judge() {
    Py_InitializeEx(0);
    PyRun_SimpleString(judge_source);
    return PyObject_GetAttrString(PyImport_AddModule("__main__"), "judge");
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    static PyObject* const judge = load_judge();
    dap::json::Document document;
    const auto* const text = reinterpret_cast<const char*>(data);
    const auto length = static_cast<Py_ssize_t>(size);
    if (const dap::json::Value* const value = document.read({text, size})) {
        std::string written;
        dap::json::write(written, *value);
        Py_XDECREF(PyObject_CallFunction(judge, "NNy", PyBytes_FromStringAndSize(text, length), dap::new_object(*value),
                                         written.c_str()));
    } else {
        Py_XDECREF(PyObject_CallFunction(judge, "N", PyBytes_FromStringAndSize(text, length)));
    }
    if (!PyErr_Occurred()) return 0;
    PyErr_Print();
    std::abort();
}
