"""The real state machines, wired to a virtual world as the nodes wire them to ROS."""

import math

from convex_consensus import topics
from convex_consensus.membership import lifecycle
from convex_consensus.membership.agent import Agent
from convex_consensus.membership.config import AgentConfig
from convex_consensus.membership.lifecycle import Lifecycle
from convex_consensus.membership.manager import Manager
from convex_consensus.membership.requests.caller import Caller
from convex_consensus.membership.requests.sources import Offer
from convex_consensus.membership.status import Status
from convex_consensus.transport import cdr
from convex_consensus.transport.records import ResultRecord
from support.scheduler.world import Party

MANAGER, RECORDER = 'manager', 'recorder'
# As in the nodes: between looks at whether a process may end, and between a client's repeats.
LOOK, REPEAT = 0.1, 0.25
STATES = {
    ('unconfigured', lifecycle.CONFIGURE): 'inactive',
    ('inactive', lifecycle.ACTIVATE): 'active',
    ('active', lifecycle.DEACTIVATE): 'inactive',
    **{
        (state, lifecycle.SHUTDOWN): 'finalized'
        for state in ('unconfigured', 'inactive', 'active')
    },
}


def client_of(name):
    return f'{name} client'


class RobotParty(Party):
    """`witness` is told all that it publishes, whether or not anybody hears it."""

    def __init__(self, world, scenario, name, data, witness, *, autostart=True, waits=False):
        super().__init__(world, name)
        problem, self.witness, self.data = scenario.problem, witness, data
        names = problem.graph.names
        self.config = AgentConfig(
            problem.settings,
            problem.placement(names.index(name)),
            names,
            data,
            problem.plugins,
            scenario.serve,
            scenario.rate,
            membership=scenario.membership,
            problem=problem,
        )
        self.hearers = [to for sender, to in problem.graph.links() if sender == name]
        self.lifecycle = Lifecycle(
            name,
            world.rng.getrandbits(48) + 1,
            world.now,
            fleet=problem.settings.of_run(serve=scenario.serve),
            timeout=scenario.timeout,
            await_manager=waits,
        )
        self.agent, self.logged = None, []
        self.managers = [MANAGER]
        for request in (lifecycle.CONFIGURE, lifecycle.ACTIVATE) if autostart else ():
            self.radio_call(request, self.lifecycle.state)

    def radio_frames(self, sender, message):
        if self.agent:
            self.agent.on_frames(sender, message, self.world.now)
        return bool(self.agent) and (self.agent.due <= self.world.now or self.config.rate > 0)

    def radio_gossip(self, sender, message):
        if self.agent:
            self.agent.on_gossip(sender, message, self.world.now)
        return bool(self.agent) and self.agent.due <= self.world.now

    def radio_command(self, text):
        if self.lifecycle.on_command(text, self.world.now):
            self.radio_call(lifecycle.SHUTDOWN, self.lifecycle.state)
        return '"kind"' in text

    def radio_call(self, request, state, manager=MANAGER):
        own, now = self.lifecycle, self.world.now
        if request == lifecycle.GET_STATE:
            self.world.send(self.name, manager, 'radio_state', self.name, own.state, reliable=True)
        elif state == own.state and (new := STATES.get((state, request))):
            if request == lifecycle.CONFIGURE:
                life = self.world.rng.getrandbits(48) + 1
                watched = RECORDER in self.world.parties
                own.worker = self.agent = Agent(self.config, own, life, now, lambda _: watched)
            elif request == lifecycle.SHUTDOWN and self.agent:
                self.agent.close(now)
            own.enter(new)
            self.witness(self, None, None)

    def on_input(self, message):
        if self.agent:
            self.agent.on_input(message, self.world.now)

    def tick(self, now):
        own, agent, world = self.lifecycle, self.agent, self.world
        due = agent.step(now) if own.state == 'active' else math.inf
        if status := own.next_status(now) if self.managers or own.state == 'finalized' else None:
            for manager in self.managers:
                world.send(self.name, manager, 'radio_status', self.name, status)
        if agent:
            due = min(due, agent.announcer.flush(now))
            for topic, message in agent.outgoing:
                self._publish(topic, message)
            agent.outgoing.clear()
            if agent.log.pending:
                self.logged += [text for _, text in agent.log.take(now)]
        if own.finished(now):
            self.end()
        return min(due, own.status_due if self.managers else math.inf, now + 5 * LOOK)

    def _publish(self, topic, message):
        world, name = self.world, self.name
        if topic in (topics.STATE, topics.VIEW):
            method = 'radio_frames' if topic == topics.STATE else 'radio_gossip'
            for receiver in self.hearers:
                world.send(name, receiver, method, name, message)
        elif topic == topics.RESULT_FRAGMENTS:
            for manager in self.managers:
                world.send(name, manager, 'radio_result', name, message)
        elif topic in (topics.RESULT, topics.OFFER):
            method = 'on_result' if topic == topics.RESULT else 'on_offer'
            world.hand(client_of(name), method, message)
        if topic in topics.CONSENSUS_TOPICS:
            self.witness(self, topic, message)
            if RECORDER in world.parties and topic == topics.STATE:
                world.send(name, RECORDER, 'radio_record', f'/{name}/{topic}', message)
            elif RECORDER in world.parties:
                world.hand(RECORDER, 'record', f'/{name}/{topic}', message)


class ManagerParty(Party):
    def __init__(self, world, scenario, name=MANAGER, run_id=''):
        super().__init__(world, name)
        self.manager = Manager(scenario, run_id, world.rng.getrandbits(48) + 1, world.now)
        self.published = []

    def radio_status(self, robot, status):
        own = Status(status.state, status.phase, status.message, status.facts)
        self.manager.on_status(f'{robot}/{topics.NODE}', own, self.world.now)
        return False

    def radio_result(self, robot, message):
        self.manager.on_result_fragment(robot, message)
        return False

    def radio_state(self, robot, state):
        self.manager.robots[robot].on_state(state)
        return False

    def tick(self, now):
        manager, world = self.manager, self.world
        due = manager.step(now)
        for name, node in manager.robots.items():
            if node.call:
                world.send(self.name, name, 'radio_call', *node.call, self.name, reliable=True)
                node.on_call(now, made=True)
        for topic, text in manager.outgoing:
            if topic == topics.COMMANDS:
                for name in manager.robots:
                    world.send(self.name, name, 'radio_command', text)
            else:
                self.published.append(text)
                world.hand(RECORDER, 'record', f'/{topic}', text)
        manager.outgoing.clear()
        manager.log.pending.clear()
        if manager.finished:
            self.end()
        return max(due, now + LOOK)  # a busy machine, and a quicker test


class ClientParty(Party):
    """A user's loop: call with vector k, wait for the answer or for `patience`, think, go on.

    `style` is how it numbers its calls: 'counted' leaves that to the client, 'step' gives
    `step=`, and 'topic' publishes bare vectors. `script` is shared by all of its lives.
    """

    def __init__(self, world, robot, script):
        super().__init__(world, client_of(robot))
        self.robot, self.script = robot, script
        self.caller = Caller(f'{world.rng.getrandbits(64):x}')
        self.open, self._call_at, self._repeat_at = [], world.now, math.inf

    def on_offer(self, message):
        if self.caller.on_offer(Offer.decode(cdr.unpack_labelled(message)[1]), self.world.now):
            self._send()

    def on_result(self, message):
        result, script = ResultRecord.decode(message), self.script
        if script.style == 'topic':
            answered = [k for k in self.open if result.request == f'k{k}']
        else:
            answered = self.caller.on_result(result)
        for k in answered:
            self.open = [later for later in self.open if later > k]  # a bare one may be lost
            script.on_answer(self.robot, k, result)
        if answered and not script.streams:
            self._send()
            if not self.open:
                self._call_at = self.world.now + script.think(self.robot)

    def tick(self, now):
        script = self.script
        if script.style == 'topic' and not getattr(
            self.world.parties.get(self.robot), 'agent', None
        ):
            return now + LOOK  # a bare message would be lost, so it waits for a subscriber
        if now >= self._call_at:
            k, vector = script.next_call(self.robot)
            self.open.append(k)
            self._call_at = now + (script.think(self.robot) if script.streams else script.patience)
            if script.style == 'topic':
                self.world.hand(self.robot, 'on_input', cdr.pack_labelled(vector, f'k{k}'))
            elif self.caller.submit(k, vector.ravel(), script.step_of(k), now):
                self._send()
        elif now >= self._repeat_at:
            self._send()
        return min(self._call_at, self._repeat_at)

    def _send(self):
        message = self.caller.message(self.world.now)
        self._repeat_at = math.inf if message is None else self.world.now + REPEAT
        if message is not None:
            self.world.hand(self.robot, 'on_input', message)


class RecorderParty(Party):
    """Adds (seconds, topic, message) to `bag`."""

    def __init__(self, world, bag):
        super().__init__(world, RECORDER)
        self.bag = bag

    def record(self, topic, message):
        self.bag.append((self.world.now, topic, message))
        return False

    radio_record = record

    def tick(self, now):
        return math.inf
