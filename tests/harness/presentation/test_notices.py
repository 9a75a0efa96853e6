import logging

from harness.running.plan import plan


def test_a_notice_reaches_stderr_once_and_can_be_silenced(capsys, caplog):
    plan("ode,channel", "gp", regime="sparse")
    assert capsys.readouterr() == ("", "Left out, for lack of that regime or physics: channel.\n")
    with caplog.at_level(logging.ERROR, "harness"):
        plan("ode,channel", "gp", regime="sparse")
    assert capsys.readouterr() == ("", "")
