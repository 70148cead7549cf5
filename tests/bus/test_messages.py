from bus.messages import Command, Payload, ProductStatus, Result
from plant_sim.runs.virtual import run_virtual
from tests.plant_sim.runs.plants import crowded


def test_what_is_made_unchecked_would_have_passed_and_reads_the_same(monkeypatch):
    kinds, unchecked = set(), Payload.unchecked.__func__

    def checked(cls, **fields):
        made, valid = unchecked(cls, **fields), cls(**fields)
        assert list(fields) == list(cls.model_fields)
        assert made == valid and made.encode() == valid.encode()
        kinds.add(cls)
        return made

    monkeypatch.setattr(Payload, "unchecked", classmethod(checked))
    assert run_virtual(*crowded(1), 1).ok
    assert kinds == {Command, Result, ProductStatus}
