"""Builds with both colcon and pip."""

from glob import glob

from setuptools import find_packages, setup

NAME = 'convex_consensus'
MESSAGES = [
    'diagnostic-msgs',
    'geometry-msgs',
    'nav-msgs',
    'sensor-msgs',
    'std-msgs',
    'visualization-msgs',
]


def ros_wheels(rclpy: str, messages: str) -> list[str]:
    """The community wheels of one ROS 2 distribution."""
    return [f'ros-rclpy[fastrtps]=={rclpy}', *(f'ros-{name}=={messages}' for name in MESSAGES)]


setup(
    name=NAME,
    version='0.2.0',
    description='Robots agree on a vector and stop together, with a proven error bound.',
    license='Apache-2.0',
    python_requires='>=3.10',
    packages=find_packages(include=[NAME, f'{NAME}.*']),
    package_data={NAME: ['py.typed', '*/*.html', '*/*.css', '*/*.js', '*/*.xml']},
    data_files=[
        ('share/ament_index/resource_index/packages', [f'resource/{NAME}']),
        (f'share/{NAME}', ['package.xml']),
        (f'share/{NAME}/launch', glob('launch/*.launch.py')),
        (f'share/{NAME}/config', glob('config/*.*')),
    ],
    # The versions of Ubuntu 22.04, under ROS 2 Humble.
    install_requires=[
        'jsonschema>=3.2',
        'networkx>=2.4',
        'numpy>=1.21',
        'PyYAML>=5.4',
        'scipy>=1.8',
    ],
    extras_require={
        'ros': ros_wheels('9.1.2', '5.5.1'),
        'ros-jazzy': ros_wheels('7.1.6', '5.3.6'),
        'analysis': ['matplotlib>=3.5', 'plotly>=5.18', 'rosbags>=0.11.9,<0.12'],
        'test': ['mypy', 'pymap3d', 'pytest', 'pytest-xdist>=3.2', 'ruff', 'types-PyYAML'],
    },
    entry_points={
        'console_scripts': [
            'convex-consensus = convex_consensus.cli.main:main',
            'convex-consensus-nodes = convex_consensus.ros.main:main',
        ],
    },
    zip_safe=False,
)
