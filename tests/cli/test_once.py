"""A report at the command costs one reading and one estimate, whatever else is asked for."""

RUN = "run trial.dagitty trial.csv --selection seen"


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)

    def counting(*arguments, **options):
        calls.append(arguments)
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, counting)
    return calls
