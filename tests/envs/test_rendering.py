import contextlib
import io

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from gym_flowsched import FlowSchedError
from gym_flowsched.envs import FlowSchedEnv, FlowSchedVectorEnv
from gym_flowsched.studies.animation import animate
from tests.support import random_scenario

# The channels swap in every slot, and only a user who is served in the good one completes.
SWAPPING = {"completion": [0, 1], "transition": [[0, 1], [1, 0]], "initial": [1, 0], "name": "a"}


def test_text_shows_the_slot_just_played():
    env = FlowSchedEnv({"classes": [SWAPPING]}, action="group", render_mode="ansi")
    env.reset(seed=0)
    frames = [env.render()]
    for _ in range(2):
        env.step(0)
        frames.append(env.render())
    assert [" ".join(frame.split()) for frame in frames] == [
        "slot 0 cost 0 mean 0.00 a 1/10 ▁",
        "slot 0 cost 1 mean 1.00 a 1/10 [▁]",
        "slot 1 cost 1 mean 0.50 a 1/10 *█*",
    ]


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_text_can_be_printed_in_a_legacy_code_page(encoding):
    env = FlowSchedEnv(
        {"classes": [SWAPPING | {"name": "a视"}]}, action="group", render_mode="ansi"
    )
    env.reset(seed=0)
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as output:
        for _ in range(2):
            env.step(0)
            print(env.render(), flush=True)
    words = output.buffer.getvalue().decode(encoding).split()
    assert (words[6:9], words[-1]) == (["a?", "1/10", "[1]"], "*8*")


def test_human_mode_prints_without_a_display(capsys):
    env = FlowSchedEnv({"classes": [SWAPPING]}, action="group", render_mode="human")
    env.reset(seed=0)
    env.step(0)
    env.close()
    assert "[▁]" in capsys.readouterr().out


def test_a_vector_renders_each_copy():
    envs = FlowSchedVectorEnv(2, random_scenario(0, initial=[1, 1]), render_mode="rgb_array")
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(envs.action_space.sample())
    first, second = envs.render()
    assert first.shape == second.shape == (160, 480, 3)
    assert not np.array_equal(first, second)


def test_record_video_writes_a_film(tmp_path):
    env = gym.make("FlowSched-v0", scenario={"classes": [SWAPPING]}, render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "films"))
    env.reset(seed=0)
    env.step(env.action_space.sample())
    env.close()
    [film] = (tmp_path / "films").glob("*.mp4")
    assert film.stat().st_size > 1000


def test_a_gif_sets_policies_side_by_side_on_one_seed(tmp_path):
    out = tmp_path / "race.gif"
    animate(random_scenario(0), ["cmu", "cmu"], out, frames=5, warmup=50)
    with Image.open(out) as film:
        assert film.n_frames == 5
        left, right = np.hsplit(np.array(film.convert("RGB"))[24:], 2)
    np.testing.assert_array_equal(left, right)
    with pytest.raises(FlowSchedError, match="exists"):
        animate(random_scenario(0), ["cmu"], out)


def test_a_batchs_gif_ends_when_it_is_empty(tmp_path):
    assert animate({"classes": [SWAPPING]}, ["cmu"], tmp_path / "a.gif") == 2
