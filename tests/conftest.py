import pytest

from stream_dap.solver import _native


@pytest.fixture(params=["avx2", "portable"])
def kernel_path(request):
    wanted = request.param == "avx2"
    if _native.use_avx2(wanted) != wanted:
        pytest.skip("this processor has no AVX2")
    yield
    _native.use_avx2(True)
