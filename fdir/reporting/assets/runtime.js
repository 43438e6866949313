// The reference runtime of recovery_automata/runtime, without ground commands, and without the time limits of
// commands and switch-overs. Under full observation the page always gives a strategy its tree's logic, so what outputs
// say of dependents is not needed either.
//
// `start`, `step` and `expire` return an answer: the `actions`, the `refused` ones, the `result`, the `unexpected`
// reports, the rules that were `followed`, the machines' `changes` of state, the gates that are newly in `troubles`,
// and per gate the `reasons`: the machine, rule or built-in answer that has moved or held it.

class Runtime {
  constructor(tables) {
    const { own, positions, ranks } = tables.initial;
    this.tables = tables;
    this.tree = Object.assign(new TreeState(tables.logic), { own: new Set(own), ranks: new Map(ranks) });
    this.tree.place(positions);
    this.states = tables.machines.map(() => 0);
    this.deadlines = tables.machines.map(() => Infinity);
    this.looking = new Set(); // with monitors: machines that have acted, and so read the next round even if it is empty
    this.running = new Set(); // with monitors: the commands and switch-overs whose end has not been reported
    this.due = []; // the `prob` events that the last step has drawn. It settles with the next input
    this.now = 0;
  }

  get nextEpoch() {
    return this.tables.epochs.find((epoch) => !this.tree.own.has(epoch.name));
  }

  get deadline() {
    return Math.min(this.nextEpoch?.at ?? Infinity, ...this.deadlines);
  }

  start() {
    return this.call(new Map(), false, () => {
      const { machines, partial } = this.tables;
      machines.forEach((_, index) => this.enter(index, 0));
      const primaries = new Map([...this.tree.gates].map(([gate, children]) => [gate, children[0]]));
      if (!partial) this.answer.actions = this.tree.actionsFrom(primaries);
      this.take(new Map(machines.map(({ atStart }, index) => [index, [this.outputOf(index, atStart)]])), true);
      this.looking.clear();
    });
  }

  step(failed, repaired) {
    return this.call(this.tree.troubles(), this.tree.isTopFailed, () => {
      const looking = this.looking;
      this.looking = new Set();
      const { operations } = this.tables.logic;
      const failures = minus(failed, operations);
      if (!this.tables.partial) return this.takeReports(failures, repaired);
      const ends = this.tables.inFileOrder(repaired.filter((name) => this.running.has(name)));
      this.takeRound(minus(failures, repaired), minus(repaired, failures), looking, ends);
    });
  }

  expire() {
    return this.call(this.tree.troubles(), this.tree.isTopFailed, () => {
      const outputs = new Map();
      this.now = this.deadline;
      this.states.forEach((_, index) => {
        if (this.deadlines[index] !== this.now) return;
        const { output, target } = this.timeoutOf(index);
        outputs.set(index, [this.outputOf(index, output)]);
        this.enter(index, target);
      });
      if (outputs.size) this.take(outputs, false);
      if (this.nextEpoch?.at !== this.now) return;
      if (this.tables.partial) this.takeRound([this.nextEpoch.name], [], new Set());
      else this.takeStep([this.nextEpoch.name], []);
    });
  }

  // Does the work of one call, and returns its answer.
  call(troublesBefore, wasTopFailed, work) {
    const answer = { actions: [], refused: [], unexpected: [], followed: [], changes: [], reasons: {} };
    Object.assign(this, { answer, hasLostTop: false });
    work();
    const isNews = ([gate, trouble]) => troublesBefore.get(gate) !== trouble && !(this.tables.partial && trouble === "held back");
    answer.troubles = [...this.tree.troubles()].filter(isNews);
    const results = answer.troubles.map(([, trouble]) => trouble);
    if (this.hasLostTop || (this.tree.isTopFailed && !wasTopFailed)) results.push("top lost");
    answer.result = ["no spare left", "top lost", "held back"].find((each) => results.includes(each));
    answer.result ??= answer.actions.length ? "acted" : "nothing to do";
    return answer;
  }

  isOff(index) {
    return this.states[index] === this.tables.machines[index].off;
  }

  timeoutOf(index) {
    return this.tables.machines[index].timeouts.find((timeout) => timeout.state === this.states[index]);
  }

  outputOf(index, output) {
    return { ...this.tables.machines[index].outputs[output], reason: { by: "machine", machine: index, state: this.states[index] } };
  }

  // Puts a machine into a state. Its deadline is at least the next float, so that time advances even if the timeout is
  // rounded away.
  enter(index, state) {
    const [from, isOff] = [this.states[index], state === this.tables.machines[index].off];
    if (state !== from) this.answer.changes.push({ machine: index, from, to: state, isOff });
    this.states[index] = state;
    const next = new Float64Array([this.now]);
    new BigInt64Array(next.buffer)[0] += 1n;
    this.deadlines[index] = Math.max(this.now + (this.timeoutOf(index)?.after ?? Infinity), next[0]);
  }

  take(outputs, starting) {
    if (this.tables.partial) outputs.forEach((each, index) => this.passOn(index, each));
    else this.takeStep([], [], outputs, starting);
  }

  // Lets a machine take its transition for an input, and returns the output of that in a list, if it has one.
  follow(index, failed, repaired) {
    const entry = this.tables.entry(index, this.states[index], failed, repaired);
    if (!entry) return [];
    const output = this.outputOf(index, entry.output);
    if (entry.target !== this.states[index]) this.enter(index, entry.target);
    return [output];
  }

  // With monitors

  // The machines read the changes with the first of the `ends`. Each further one is a round of its own.
  takeRound(failures, repairs, looking, [end, ...ends] = []) {
    const [failed, repaired] = [minus(failures, this.tree.own), repairs.filter((name) => this.tree.own.has(name))];
    this.tree.change(failed, repaired);
    if (this.running.delete(end)) repaired.push(end);
    this.tables.machines.forEach(({ reads }, index) => {
      const sees = [...failed, ...repaired].some((name) => reads.has(name));
      if (sees || looking.has(index)) this.passOn(index, this.follow(index, failed, repaired));
    });
    if (ends.length) this.takeRound([], [], new Set(), ends);
  }

  passOn(index, outputs) {
    const [{ tree, running }, old] = [this, new Map(this.tree.positions)];
    if (this.tables.machines[index].isLadder) this.looking.delete(index);
    for (const { actions, reason } of outputs) {
      for (const action of actions) {
        const isPossible = action[0] === "start" ? !running.has(action[1]) : tree.isPossible(action);
        this.answer[isPossible ? "actions" : "refused"].push(action);
        if (!isPossible) continue;
        if (action[0] === "start") running.add(action[1]);
        else tree.place(tree.moveOf(action));
        this.answer.reasons[action[1]] = reason;
        this.looking.add(index);
      }
    }
    for (const [gate, child] of old) {
      const { switchOver } = tree.tree.nodes[gate];
      if (switchOver !== undefined && tree.positions.get(gate) !== child) running.add(switchOver);
    }
  }

  // Under full observation

  takeReports(failures, repairs) {
    const { tables, tree } = this;
    let drawn = failures.filter((name) => tables.is("drawn", name) && !tree.failed.has(name));
    if (tables.expects === "model") drawn = drawn.filter((name) => this.due.includes(name));
    else if (!this.states.some((state, index) => tables.entry(index, state, drawn, []))) drawn = [];
    const [failed, repaired] = tables.rootCauses(tree, failures, repairs, drawn);
    if (failed.length || repaired.length) this.takeStep(failed, repaired);
  }

  // Takes one step: the root causes, the strategy's answer, what is built in, and the safety net.
  takeStep(failures, repairs, outputs = null, starting = false) {
    const { tables, tree, answer } = this;
    if (this.due.length && (repairs.length || !failures.length || minus(failures, this.due).length)) this.settle();
    const before = tree.fork();
    tree.change(failures, repairs);
    const unexpected = tables.unexpectedCauses(before, tree, failures, repairs, this.due);
    const [failed, repaired] = tables.asRead(tree, failures, repairs);
    const surprised = tables.surprisedMachines(failed, repaired, unexpected);
    this.leaveModel(surprised);
    outputs ??= this.read(failed, repaired);

    const [unmoved, machines] = [tree.fork(), [...this.states.keys()]];
    const withoutAnswer = new Set([...surprised, ...machines.filter((index) => this.isOff(index))]);
    const recovery = new StepRecovery(tables, before, tree, withoutAnswer, starting, unexpected.length > 0);
    for (const index of minus(machines, withoutAnswer)) recovery.answer(index, outputs.get(index) ?? []);
    recovery.finish();
    answer.refused.push(...recovery.refused);
    answer.followed.push(...recovery.followed);
    answer.unexpected.push(...unexpected);
    Object.assign(answer.reasons, Object.fromEntries(recovery.reasons));
    if (tables.safetyNet && tree.isTopFailed && !before.isTopFailed) this.trySafetyNet(unmoved.fork());
    const started = minus(tree.commands, unmoved.own).filter((name) => this.tree.own.has(name));
    answer.actions.push(...this.tree.actionsFrom(before.positions), ...started.map((name) => ["start", name]));
    this.tree.left.clear();
    this.endStep(before.drawable().filter((name) => !starting || tables.logic.nodes[name].hasPast));
  }

  // Lets the fixed order overrule the strategy if that saves the top. `state` is the tree just after the event.
  trySafetyNet(state) {
    const moved = []; // gates, and the commands that it starts
    for (let started = []; ; state.change(started)) {
      state.followFixedOrder(undefined, undefined, (gate) => moved.push(gate));
      moved.push(...(started = state.demanded()));
      if (!started.length) break;
    }
    if (state.isTopFailed) return;
    const commands = state.commands.filter((name) => state.own.has(name) !== this.tree.own.has(name));
    this.leaveModel(commands.map((name) => this.tables.commandOwner.get(name)));
    const overruled = [...state.gates.keys()].filter((gate) => state.positions.get(gate) !== this.tree.positions.get(gate));
    for (const gate of moved) this.answer.reasons[gate] = { by: "safety net" };
    this.leaveModel(overruled.map((gate) => this.tables.owner.get(gate)));
    this.tree = state;
  }

  // Switches off those of the machines that have transitions. Rules remember nothing, so they stay right.
  leaveModel(indices) {
    for (const index of indices) {
      const machine = this.tables.machines[index];
      if (machine && machine.input.length + machine.timeouts.length) this.enter(index, machine.off);
    }
  }

  // Lets the machines read the root causes one at a time in file order, dependents after the others, and the `prob`
  // events that fail last, as one input. Returns the outputs by machine.
  read(failed, repaired) {
    const [{ tables }, outputs] = [this, new Map()];
    const drawn = failed.filter((name) => tables.is("drawn", name));
    const single = tables.inFileOrder(minus([...failed, ...repaired], drawn));
    single.sort((a, b) => tables.dependents.has(a) - tables.dependents.has(b));
    for (const names of [...single.map((name) => [name]), drawn]) {
      for (const index of tables.concerned(names)) {
        outputs.set(index, [...(outputs.get(index) ?? []), ...this.follow(index, minus(names, repaired), minus(names, failed))]);
      }
    }
    return outputs;
  }

  // Notes the draws that the moves have brought about. Without any, the step settles at once.
  endStep(drawableBefore) {
    this.tree.undoDraws();
    this.due = minus(this.tree.drawable(), [...drawableBefore, ...this.tree.failed]);
    if (!this.due.length) this.settle();
  }

  settle() {
    const { tree, tables } = this;
    const [wasLost, hadExpiry] = [tree.isTopFailed, tree.expiring.size > 0];
    this.due = [];
    tree.settle();
    if (hadExpiry) {
      tree.endExpiry();
      tree.undoDraws();
      tree.settle();
    }
    this.hasLostTop ||= wasLost && !tree.isTopFailed;
    if (tables.endsAtLoss && (wasLost || tree.isTopFailed)) tables.machines.forEach(({ off }, index) => this.enter(index, off));
  }
}
