"""One robot of a scenario, on its own machine."""

from pathlib import Path

from launch import Action, LaunchDescription

from convex_consensus.ros.launching import NAMESPACE, Arguments, command_action, describe

ARGUMENTS: Arguments = {
    'scenario': (None, 'The scenario file that the whole fleet shares.'),
    'name': (None, "This robot's name in the scenario."),
    'await_manager': ('true', 'Once finished, stay until a late manager could have come.'),
    **NAMESPACE,
}


def build(values: dict[str, str], _: Path) -> list[Action]:
    flags = ['--no-manager'] if values['await_manager'].lower() in ('false', '0') else []
    words = ['robot', *flags, '--', values['scenario'], values['name']]
    return [command_action(words, values['namespace'])]


def generate_launch_description() -> LaunchDescription:
    return describe(ARGUMENTS, build)
