// A network with the look-up tables of the runtime, and the reading of reports.
// It follows tables.py and reports.py in recovery_automata/runtime.

class Tables {
  constructor(network) {
    Object.assign(this, network);
    this.rank = new Map(network.events.map((event, place) => [event.name, place]));
    this.epochs = network.events.filter((event) => event.kind === "epoch");
    this.switched = new Set(network.switched);
    this.dependents = new Set(network.dependents);
    this.owner = new Map(network.machines.flatMap((machine, index) => machine.gates.map((gate) => [gate, index])));
    this.commandOwner = new Map(network.machines.flatMap((machine, index) => machine.commands.map((name) => [name, index])));
    this.machines = network.machines.map((machine) => ({
      ...machine,
      off: machine.start.length - 1,
      scope: new Set(machine.scope),
      reads: new Set(machine.inputs.flat(2)),
      symbols: new Map(machine.inputs.map(([failed, repaired], symbol) => [Tables.key(failed, repaired), symbol])),
    }));
  }

  static key(failed, repaired) {
    return `${sorted(failed)}/${sorted(repaired)}`;
  }

  is(kind, name) {
    return this.events[this.rank.get(name)]?.kind === kind;
  }

  inFileOrder(names) {
    return [...new Set(names)].sort((a, b) => this.rank.get(a) - this.rank.get(b));
  }

  // Returns the machines in whose scope one of these names is.
  concerned(names) {
    return [...this.machines.keys()].filter((index) => names.some((name) => this.machines[index].scope.has(name)));
  }

  // Returns a state's transition for the part of an input that the machine reads, or null.
  entry(index, state, failed, repaired) {
    const machine = this.machines[index];
    const read = (names) => names.filter((name) => machine.reads.has(name));
    const symbol = machine.symbols.get(Tables.key(read(failed), read(repaired)));
    for (let entry = machine.start[state]; entry < machine.start[state + 1]; entry++) {
      if (machine.input[entry] === symbol) return { output: machine.output[entry], target: machine.target[entry] };
    }
    return null;
  }

  // Returns the failures and repairs that are news, and that the others do not explain. Those that are `kept` stay.
  rootCauses(state, failures, repairs, kept) {
    const { nodes } = state.tree;
    let failed = minus(failures, [...repairs, ...state.own]);
    const repaired = minus(repairs, failures).filter((name) => state.own.has(name) && !this.is("delay", name));
    const doubtful = minus(failed, kept).filter((name) => nodes[name].inputs.length);
    const trial = doubtful.length ? state.fork() : null;
    trial?.change(failed, repaired);
    for (const name of this.inFileOrder(doubtful).reverse()) {
      trial.change([], [name]);
      if (this.is("delay", name) ? !trial.count(nodes[name].inputs) : trial.failed.has(name)) failed = minus(failed, [name]);
      else trial.change([name]);
    }
    return [failed, repaired];
  }

  // Returns failures and repairs as machines read them. The end of a command stands for the repairs of what it clears,
  // and counts as a failure if some of that is still failed in the state just `after` them.
  asRead(after, failed, repaired) {
    const clears = (name) => after.tree.nodes[name].command?.clears ?? [];
    const inVain = repaired.filter((name) => clears(name).some((each) => after.own.has(each)));
    return [[...failed, ...inVain], minus(repaired, [...inVain, ...repaired.flatMap(clears)])];
  }

  // Returns the root causes that cannot occur in the strategy's model. `due` are the `prob` events being drawn.
  unexpectedCauses(before, after, failures, repairs, due) {
    const [{ nodes, operations }, [failed, repaired]] = [before.tree, this.asRead(after, failures, repairs)];
    if (this.expects !== "model") return this.expects === "failures" ? minus(repaired, operations) : [];
    const restricted = after.newlyViolated(before);
    const canFail = (name) => {
      const { command, chance, struck } = nodes[name];
      if (command) return command.canFail && !command.clears.some((each) => repairs.includes(each));
      return chance === undefined ? !restricted && (struck || !before.whyNotAgeing(name)) : due.includes(name);
    };
    const canReturn = (name) =>
      nodes[name].restored ||
      nodes[name].inspected ||
      operations.includes(name) ||
      (before.isBeingRepaired(name) && !restricted && !after.failed.has(name));
    const impossible = [...failed.filter((name) => !canFail(name)), ...repaired.filter((name) => !canReturn(name))];
    return impossible.filter((name) => nodes[name].kind === "event" && !this.is("epoch", name));
  }

  // Returns the machines for which an input lies outside the model. In the model only `prob` events fail together.
  surprisedMachines(failed, repaired, unexpected) {
    const seesSeveral = (index) => {
      const seen = [...failed, ...repaired].filter((name) => this.machines[index].scope.has(name));
      return seen.length > 1 && !seen.every((name) => failed.includes(name) && this.is("drawn", name));
    };
    return [...this.concerned(unexpected), ...[...this.machines.keys()].filter((index) => this.exceptionsOnly && seesSeveral(index))];
  }
}
