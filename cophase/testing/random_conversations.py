"""The rule `conversations`: seeded random steps, for the mixes that no other rule has."""

import cmath
import math
import random

from cophase.testing import steps
from cophase.testing.candidate import Candidate
from cophase.testing.steps import AMPLE_S, Command, Observe, Request, Step

_CONVERSATIONS = 10
_ROUNDS = 4
_STRAY_SHARE = 0.35


def conversations(node: Candidate) -> None:
    """Agree with the reference state machine in random conversations."""
    rng = random.Random(node.seed)
    for _ in range(_CONVERSATIONS):
        node.play(*random_conversation(rng))


def random_conversation(rng: random.Random) -> list[Step]:
    """A few rounds, with steps left out and stray ones put in. None depends on a short time."""
    conversation: list[Step] = []
    for _ in range(_ROUNDS):
        request = _request(rng, rng.choice((1, 1, 1, 2, 300)), 0)
        for step in (request, _observation(rng, 0, 0), _command(rng, 0, 0)):
            if rng.random() < 0.9:
                conversation.append(step)
            while rng.random() < _STRAY_SHARE:
                conversation.append(_stray(rng))
    return conversation


def _stray(rng: random.Random) -> Step:
    round_offset, epoch_offset = rng.choice((-2, -1, 0, 0, 0, 1, 2)), rng.choice((0, 0, 0, -1, 1))
    choices: dict[Step, int] = {
        _request(rng, round_offset, epoch_offset): 6,
        _observation(rng, round_offset, epoch_offset): 3,
        _command(rng, round_offset, epoch_offset): 6,
        steps.Silence(round_offset, epoch_offset): 6,
        steps.Cue(round_offset, epoch_offset): 1,
        steps.NewEpoch(rng.choice((1, -2, 2**40))): 2,
        steps.OldWelcome(older=rng.randrange(3)): 2,
        steps.SameWelcome(): 1,
    }
    return rng.choices(list(choices), list(choices.values()))[0]


def _request(rng: random.Random, round_offset: int, epoch_offset: int) -> Request:
    kind = rng.choice(("plain", "plain", "skip", "window", "keep"))
    return Request(
        round_offset,
        epoch_offset,
        skip_csi=kind in ("skip", "keep"),
        keep_sending=kind == "keep",
        window_s=0.0 if kind == "window" else None,
        settle_s=AMPLE_S if kind == "window" else 0.0,
        transmitters=rng.randrange(100),
    )


def _observation(rng: random.Random, round_offset: int, epoch_offset: int) -> Observe:
    return Observe(round_offset, epoch_offset, rng.randint(1, 9), 10 ** rng.uniform(-6, 0))


def _command(rng: random.Random, round_offset: int, epoch_offset: int) -> Command:
    beams = rng.randint(1, 5)
    row = tuple(cmath.rect(beams**-0.5, rng.uniform(0, math.tau)) for _ in range(beams))
    return Command(
        round_offset,
        epoch_offset,
        phase=rng.uniform(-math.pi, math.pi),
        amplitude=rng.choice((None, None, rng.random())),
        row=rng.choice((None, None, row)),
        apply_within_s=0.0 if rng.random() < 0.1 else AMPLE_S,
        lease_s=0.0 if rng.random() < 0.1 else AMPLE_S,
    )
