"""Compiling the two large kernels ahead of need, so that two processes can share the wait."""

import numpy as np

from sojourn._engine.chain import new_chain
from sojourn._engine.flows import advance, constant_course
from sojourn._engine.forward_pass import Tables, run
from sojourn._engine.plan import Steps, arrange

_ZERO, _NO = np.zeros(1, np.int64), np.zeros(1, bool)
_CHAIN = new_chain(_ZERO, _ZERO + 1, np.zeros(2, np.int64), depth=1)


def compile_forward_pass() -> None:
    plan, _ = arrange(Steps(_ZERO, np.ones(1), _ZERO, _NO, _ZERO, _ZERO - 1, _ZERO, _NO), merge=False)
    run(_CHAIN, plan, Tables(np.zeros((1, 1)), np.ones((1, 2)), np.zeros(1), np.ones((1, 2))))


def compile_flows() -> None:
    advance(_CHAIN, constant_course(np.ones(1), _ZERO), np.zeros((1, 1, 1)), np.ones((2, 1)))


if __name__ == "__main__":
    compile_forward_pass()
