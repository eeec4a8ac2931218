import os
import signal

import pytest

from gateway.cli.interrupts import deferred_interrupt


@pytest.mark.parametrize("is_checked", [True, False])
def test_ctrl_c_waits_for_the_check_or_for_the_end_of_the_block(is_checked):
    usual, reached = signal.getsignal(signal.SIGINT), []

    def work():
        with deferred_interrupt() as check:
            check()
            signal.raise_signal(signal.SIGINT)
            reached.append("check")
            if is_checked:
                check()
            reached.append("end")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert reached == (["check"] if is_checked else ["check", "end"])
    assert signal.getsignal(signal.SIGINT) is usual


@pytest.mark.long
@pytest.mark.skipif(os.name == "nt", reason="A signal cannot be sent to one process there.")
def test_ctrl_c_ends_a_simulation_before_a_solver_can_take_it_for_a_failure(start):
    simulation = start("simulate", "reactor", "--duration", "1e7")
    simulation.says("In control")
    simulation.process.send_signal(signal.SIGINT)
    assert simulation.ends() == -signal.SIGINT
