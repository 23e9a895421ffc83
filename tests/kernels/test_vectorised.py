import platform
import re

import numba
import pytest
import reference

from gym_cv2x.channel.propagation import propagate


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_link_loops_compile_to_vector_instructions():
    reference.simulator_on(n_vehicles=2).advance()
    fresh = numba.njit(propagate.py_func, error_model="numpy")  # cached code has no assembly
    fresh.compile(propagate.signatures[0])
    assembly = fresh.inspect_asm(fresh.signatures[0])
    packed, scalar = (
        len(re.findall(rf"\bv?(?:mul|sqrt|fmadd\d+){kind}\b", assembly)) for kind in ("ps", "ss")
    )
    assert packed >= 25
    assert scalar <= packed / 5
