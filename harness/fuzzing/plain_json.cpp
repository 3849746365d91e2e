// Whatever the plain reader makes of a text, Python's own parser must make of it too.
#include "ingest/plain_json.hpp"

#include <cstdlib>
#include <algorithm>
#include <vector>

namespace {

constexpr const char* judge_source = R"(
import array, json

def members(pairs):
    assert len(dict(pairs)) == len(pairs), "a repeated key"
    return dict(pairs)

def judge(text, event):
    if type(event.get("weights")) is bytes:
        event["weights"] = array.array("i", event["weights"]).tolist()
    assert None not in event.values()
    assert repr(event) == repr(json.loads(text.decode("ascii"), object_pairs_hook=members))
)";

PyObject* load_judge() {
    Py_InitializeEx(0);
    PyRun_SimpleString(judge_source);
    return PyObject_GetAttrString(PyImport_AddModule("__main__"), "judge");
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    static PyObject* const judge = load_judge();
    std::vector<char> text(size + 1);  // no longer than it must be, so that a read past its end shows
    std::copy(data, data + size, text.begin());
    const dap::Owned event = dap::PlainJson(text.data(), size, size % 2).read();
    if (event) {
        const dap::Owned bytes(PyBytes_FromStringAndSize(text.data(), size));
        const dap::Owned verdict(PyObject_CallFunctionObjArgs(judge, bytes.get(), event.get(), nullptr));
    }
    if (!PyErr_Occurred()) return 0;
    PyErr_Print();
    std::abort();
}
