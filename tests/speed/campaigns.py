"""Time and peak memory of scoring two networks, each case in a process of its own. Linux only."""

import resource
import subprocess
import sys
import time

TASKS = [
    "ieee14-campaign4-v0",
    "ieee30-campaign4-v0",
    "ieee118-campaign3-v0",
    "ieee14-campaign6-v0",
]


def score_two_networks(task):
    import torch
    from torch import nn

    import pmu_env
    from pmu_env.core.game import rules_of

    torch.manual_seed(0)
    env = pmu_env.parallel_env(task)

    def policy(agent):
        inputs, actions = env.observation_space(agent).shape[0], env.action_space(agent).n
        layers = nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()
        network = nn.Sequential(*layers, nn.Linear(64, actions), nn.Softmax(1)).requires_grad_(
            False
        )
        return lambda observations: network(torch.from_numpy(observations)).numpy()

    policies = [policy(agent) for agent in env.possible_agents]
    start = time.perf_counter()
    pmu_env.score(env, *policies)  # the first score of a campaign also scores uniform play
    return time.perf_counter() - start, sum(rules_of(env.game).model.size[:2])


def score_liars_dice():
    import pyspiel
    from open_spiel.python import policy
    from open_spiel.python.algorithms import exploitability

    game = pyspiel.load_game("liars_dice")
    table = policy.TabularPolicy(game)
    start = time.perf_counter()
    exploitability.nash_conv(game, table)
    return time.perf_counter() - start, len(table.states)


def main():
    print("| scored | information states | seconds | MB | states a second, over OpenSpiel's |")
    print("|---|---|---|---|---|")
    peer = None
    for name in ["liars_dice", *TASKS]:
        output = subprocess.check_output([sys.executable, __file__, name], text=True)
        seconds, states, megabytes = map(float, output.split())
        peer = peer or states / seconds
        ratio = states / seconds / peer
        print(
            f"| {name} | {states:,.0f} | {seconds:.1f} | {megabytes:.0f} | {ratio:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        figures = score_two_networks(sys.argv[1]) if sys.argv[1] in TASKS else score_liars_dice()
        print(*figures, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
