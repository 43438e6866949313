// The recovery of one step under full observation: the machines' outputs, their rules, then what is built in.
// It follows recovery_automata/runtime/recovery.py, and also notes what has moved or held each gate.

// Returns the shortest chain of moves that frees a working spare for a failed gate, or none.
function augmentingPath(state, gate, movable) {
  const taker = new Map([[gate, null]]); // per gate of the search, the one that would take its spare
  for (const holder of taker.keys()) {
    const child = state.firstAvailable(holder);
    if (child !== undefined) {
      const moves = [[holder, child]];
      for (let following = holder; taker.get(following) !== null; following = taker.get(following)) {
        moves.push([taker.get(following), state.positions.get(following)]);
      }
      return moves;
    }
    for (const spare of state.gates.get(holder).slice(1)) {
      const user = state.userOf(spare);
      if (!state.failed.has(spare) && movable.includes(user) && !taker.has(user) && !state.isSwitching(user)) taker.set(user, holder);
    }
  }
  return [];
}

class StepRecovery {
  // `state` is the tree just after the step's event, and is moved in place. `withoutAnswer` are the machines that are
  // off, or for which the input lies outside the model.
  constructor(tables, before, state, withoutAnswer, starting, isUnexpected) {
    Object.assign(this, { tables, before, state, withoutAnswer, starting, isUnexpected });
    this.starts = new Set(); // the commands that outputs and rules ask for. They start only once the gates have moved
    this.refused = [];
    this.followed = []; // pairs of a machine and a rule, by their numbers
    this.reasons = new Map(); // per gate, what has last moved it, or else what has held it
    this.afterEvent = state.failed;
    this.answered = new Set(); // the gates and commands that an output or a rule has settled
    this.withOutput = new Set(); // the machines that have given one
    this.overruled = new Set(); // the machines of which a claim was refused
  }

  // Carries out the outputs that a machine gives in this step, or without any its rules.
  answer(index, outputs) {
    const [machine, state] = [this.tables.machines[index], this.state];
    const old = machine.gates.map((gate) => [gate, state.positions.get(gate)]);
    const answers = outputs.filter((output) => output.actions.length || output.holds);
    if (answers.length) this.withOutput.add(index);
    for (const { actions, reason } of answers) this.carryOut(index, [...machine.gates, ...machine.commands], actions, reason);
    machine.rules.forEach((rule, number) => {
      if (answers.length || this.answered.has(rule.gate) || !this.applies(rule)) return;
      this.followed.push([index, number]);
      this.carryOut(index, [rule.gate], this.actionsOf(rule), { by: "rule", machine: index, rule: number });
    });
    const moved = old.filter(([gate, child]) => state.positions.get(gate) !== child);
    const failed = moved.map(([gate]) => ["claim", gate, state.positions.get(gate)]).filter((each) => this.isForbidden(each));
    if (!failed.length) return;
    this.refused.push(...failed);
    this.overruled.add(index);
    machine.commands.forEach((name) => this.starts.delete(name));
    state.move(old);
  }

  // Lets the built-in recovery move the gates, rescues where the strategy asks for that, and starts the commands. Since
  // those take blocks out, the gates are served again after each start.
  finish() {
    const { tables, state } = this;
    this.followBuiltIn();
    tables.machines.forEach((machine, index) => {
      const isNew = machine.rescues !== null && state.stayingFailed().has(machine.rescues) && !this.before.stayingFailed().has(machine.rescues);
      if (isNew && !this.withoutAnswer.has(index) && !this.withOutput.has(index)) this.rescue(machine);
    });
    for (;;) {
      const served = minus(state.demanded(), this.starts).filter((name) => this.serves(name));
      const started = [...minus(this.starts, state.own), ...served];
      if (!started.length) return;
      served.forEach((name) => this.reasons.set(name, { by: "fixed order" }));
      state.change(started);
      this.followBuiltIn();
    }
  }

  // Returns whether the fixed order may start a command that it demands.
  serves(command) {
    const [{ exceptionsOnly, commandOwner }, known] = [this.tables, this.starting ? [] : this.before.demandsOf(command)];
    const owner = commandOwner.get(command);
    if (owner === undefined) return exceptionsOnly || this.isUnexpected;
    if (this.withoutAnswer.has(owner) || this.overruled.has(owner)) return true;
    return exceptionsOnly && !this.answered.has(command) && minus(this.state.demandsOf(command), known).length > 0;
  }

  // Follows the fixed order wherever the strategy has given no answer, and rearranges where it asks for that.
  followBuiltIn() {
    const { tables, state, isUnexpected } = this;
    const isServed = (gate) => {
      const owner = tables.owner.get(gate);
      if (owner === undefined) return tables.exceptionsOnly || (isUnexpected && this.hasChangedChild(gate));
      if (this.withoutAnswer.has(owner) || this.overruled.has(owner)) return true;
      if (this.answered.has(gate) || !tables.exceptionsOnly) return false;
      return tables.recovery === "corrective" || this.hasChangedChild(gate);
    };
    const rearrange = () =>
      state.failedGates().some((gate) => {
        const owner = tables.owner.get(gate);
        if (owner === undefined || this.withoutAnswer.has(owner) || !isServed(gate)) return false;
        const { rearranges, gates } = tables.machines[owner];
        const moves = augmentingPath(state, gate, rearranges ? minus(gates, this.answered) : []);
        if (moves.length) state.move(moves);
        moves.forEach(([each]) => this.reasons.set(each, { by: "rearranging" }));
        return moves.length > 0;
      });
    state.followFixedOrder(isServed, rearrange, (gate) => this.reasons.set(gate, { by: "fixed order" }));
  }

  // Gives failed gates a spare until the machine's node works again, or else leaves all as it is. The shortest chain of
  // moves comes first, and among those one for a gate whose child has changed.
  rescue({ gates, rescues }) {
    const { state } = this;
    const [old, moved] = [new Map(state.positions), []];
    for (let left = gates.length; left > 0 && state.stayingFailed().has(rescues); left--) {
      const failed = state.failedGates().filter((gate) => gates.includes(gate));
      failed.sort((a, b) => this.hasChangedChild(b) - this.hasChangedChild(a));
      const chains = failed.map((gate) => augmentingPath(state, gate, gates)).filter((moves) => moves.length);
      const [shortest] = chains.sort((a, b) => a.length - b.length);
      if (!shortest) break;
      state.move(shortest);
      moved.push(...shortest);
    }
    if (state.stayingFailed().has(rescues)) state.move(old);
    else for (const [gate] of moved) this.reasons.set(gate, { by: "rescue", node: rescues });
  }

  hasChangedChild(gate) {
    if (this.starting && this.state.tree.nodes[gate]?.undecided) return true;
    if (this.before.isSwitching(gate) && !this.afterEvent.has(this.state.tree.nodes[gate].switchOver)) return true;
    const statuses = [this.before.failed, this.afterEvent, this.state.failed];
    return this.state.gates.get(gate).some((child) => new Set(statuses.map((failed) => failed.has(child))).size > 1);
  }

  isForbidden([, gate, spare]) {
    return spare !== this.state.primary(gate) && !this.tables.mayClaimFailed && this.state.failed.has(spare);
  }

  // Settles some gates by the legal actions. A spare that a later move could bring back is judged only after them all.
  carryOut(index, gates, actions, reason) {
    for (const gate of gates) {
      this.answered.add(gate);
      if (!this.reasons.has(gate)) this.reasons.set(gate, reason);
    }
    for (const action of actions) {
      const [kind, gate, spare] = action;
      const isClaim = kind === "claim";
      if (kind === "start") {
        if (this.state.own.has(gate) || this.starts.has(gate)) this.refused.push(action);
        else this.reasons.set(gate, reason);
        if (!this.state.own.has(gate)) this.starts.add(gate);
      } else if (!this.state.isPossible(action) || (isClaim && !this.tables.switched.has(spare) && this.isForbidden(action))) {
        this.refused.push(action);
        if (isClaim && this.state.positions.get(gate) !== spare) this.overruled.add(index);
      } else {
        this.state.move(this.state.moveOf(action));
        this.reasons.set(gate, reason);
      }
    }
  }

  applies({ when, provided, unless }) {
    const holds = (fact) => this.holds(fact);
    return when.some((change) => this.occurs(change)) && provided.every(holds) && !unless.some(holds);
  }

  occurs([kind, name]) {
    if (kind === "start") return this.starting;
    const [was, now] = [this.before, this.state].map((each) => each.failed.has(name));
    return was !== now && now === (kind === "fails");
  }

  holds([kind, name, child]) {
    if (kind === "uses") return this.state.positions.get(name) === child;
    if (kind === "busy") return this.state.userOf(name) !== undefined;
    return (kind === "root" ? this.state.own : this.state.failed).has(name);
  }

  // Yields the actions of a rule's moves. A gate that is already where a move would put it is left alone.
  *actionsOf({ moves }) {
    const { state } = this;
    for (const [kind, gate, spare] of moves) {
      const used = state.positions.get(gate);
      if (kind === "start") yield* state.own.has(gate) || this.starts.has(gate) ? [] : [[kind, gate]];
      else if (kind === "free") yield [kind, gate, spare];
      else if (kind === "return") yield* used === state.primary(gate) ? [] : [["free", gate, used]];
      else if (used !== spare) {
        if (kind === "take" && state.userOf(spare) !== undefined) yield ["free", state.userOf(spare), spare];
        yield ["claim", gate, spare];
      }
    }
  }
}
