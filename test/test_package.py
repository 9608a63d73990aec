"""The package as a whole: how it installs, and which way its imports point."""

import ast
import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / 'convex_consensus'
# A package may import its own layer and those before it.
LAYERS = [
    {'core'},
    {'tasks', 'motion'},
    {'scenario', 'view', 'gazebo', 'api'},
    {'ros', 'analysis'},
    {'cli'},
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def test_imports_point_one_way_and_only_ros_imports_rclpy():
    layer = {name: number for number, names in enumerate(LAYERS) for name in names}
    for path in PACKAGE.glob('*/**/*.py'):
        home = path.relative_to(PACKAGE).parts[0]
        for top, *rest in (module.split('.') for module in imports(path)):
            assert top != 'rclpy' or home == 'ros', path
            if top == 'convex_consensus' and rest:
                assert layer[rest[0]] <= layer[home], path


def test_robots_node_loads_neither_scipy_nor_networkx():
    pytest.importorskip('rclpy')
    code = (
        'import sys, convex_consensus.ros.nodes, convex_consensus.ros.robot; print(*sys.modules)'
    )
    loaded = subprocess.check_output([sys.executable, '-c', code], text=True).split()
    assert not {'scipy', 'networkx', 'jsonschema'} & set(loaded)


@pytest.mark.ros
def test_installed_wheel_runs_its_examples_outside_the_checkout(fleet, tmp_path):
    source, prefix = tmp_path / 'source', tmp_path / 'prefix'
    junk = shutil.ignore_patterns('.*', '*.egg-info', 'build', 'install', 'log', 'runs', 'test')
    shutil.copytree(ROOT, source, ignore=junk)
    pip = [sys.executable, '-m', 'pip', '--quiet']
    subprocess.run([*pip, 'wheel', '--no-deps', '-w', tmp_path, source], check=True)
    shutil.rmtree(source)
    (wheel,) = tmp_path.glob('*.whl')
    subprocess.run([*pip, 'install', '--no-deps', '-I', '--prefix', prefix, wheel], check=True)
    (installed,) = prefix.glob('**/convex_consensus/__init__.py')
    inherited = fleet.environment.get('PYTHONPATH', sysconfig.get_path('purelib'))
    fleet.environment['PYTHONPATH'] = f'{installed.parents[1]}:{inherited}'
    program = list(prefix.glob('**/bin/convex-consensus'))

    refusal = fleet.start('simulate', 'moving_target', program=program, cwd='/').finish(code=2)
    assert refusal.stderr.startswith(str(prefix))  # it names the example that it found
    run = fleet.start('run', 'average', '--json', '--processes=1', program=program, cwd='/')
    assert json.loads(run.finish().stdout)['status'] == 'certified'
    shipped = {path.name for path in prefix.glob('**/share/convex_consensus/launch/*.py')}
    assert shipped == {path.name for path in ROOT.glob('launch/*.launch.py')}
