// What has really happened to a tree: its state with that of the monitors, and which events can come next.

class State extends TreeState {
  constructor(tree) {
    super(tree);
    this.drawn = []; // the `prob` events that have been drawn since they became drawable
    this.armed = new Map(); // per event, the triggers that repair it when they come back
    this.released = []; // the delays that a command has held until this step
  }

  set(name, failed) {
    this.change(failed ? [name] : [], failed ? [] : [name]);
  }

  // Returns how soon a sensor changes: 0 if it is right or no monitor works, 1 after a monitor's delay, 2 at once.
  urgency(sensor) {
    const { inputs, speeds, hasViews } = this.tree.nodes[sensor];
    if (hasViews) {
      // Each monitor has a fault input and a view. The sensor says "failed" for as long as one of them does.
      const working = [...speeds.keys()].filter((place) => place && !this.failed.has(inputs[place]));
      const alarming = working.filter((place) => this.failed.has(inputs[speeds.length - 1 + place]));
      return Math.max(0, ...(this.own.has(sensor) ? (alarming.length ? [] : working) : alarming).map((place) => speeds[place]));
    }
    if (this.own.has(sensor) === this.failed.has(inputs[0])) return 0;
    return Math.max(...speeds.map((speed, place) => (place && this.failed.has(inputs[place]) ? 0 : speed)));
  }

  sense() {
    for (const [sensor] of this.tree.sensors) if (this.urgency(sensor) === 2) this.set(sensor, !this.own.has(sensor));
  }

  // Ends a command or a switch-over, and returns the events that this repairs.
  end(name, succeeds) {
    const { clears = [], reveals = [], holds = [] } = this.tree.nodes[name].command ?? {};
    const cleared = succeeds ? clears.filter((each) => this.own.has(each)) : [];
    this.change([], [name, ...cleared]);
    this.released.push(...holds.filter((gate) => !this.tree.nodes[gate].endless));
    for (const each of succeeds ? reveals : []) {
      const { demand, inputs } = this.tree.nodes[each];
      this.set(each, this.failed.has(demand ?? inputs[0]));
    }
    return cleared;
  }

  // Returns the first delay that must expire, since its child is still failed after the command that has held it.
  dueExpiry() {
    const failed = this.released.length ? this.stayingFailed() : null;
    this.released = this.released.filter((gate) => !this.own.has(gate) && this.tree.nodes[gate].inputs.some((child) => failed.has(child)));
    return sorted(this.released)[0];
  }

  // Returns the `prob` events that are to be drawn now, among those that are `wanted`.
  takePending(wanted = () => true) {
    const earlier = this.drawn;
    this.undoDraws(wanted);
    this.drawn = [...earlier.filter((name) => !wanted(name)), ...this.drawable().filter(wanted)];
    return minus(this.drawn, earlier).filter((name) => !this.failed.has(name));
  }

  // Notes which triggers are failed. Returns the first event that a dependency must now repair, if there is one.
  takeDueRepair() {
    let due;
    for (const [name, triggers] of this.tree.restorers) {
      const kept = (this.own.has(name) && this.armed.get(name)) || [];
      const armed = triggers.filter((trigger) => this.failed.has(trigger) || kept.includes(trigger));
      this.armed.set(name, armed);
      if (this.count(armed) < armed.length) due ??= name;
    }
    return due;
  }

  // Returns the events that the inspection of this one would repair now. Those of one period are inspected together.
  foundWith(event) {
    const period = this.tree.nodes[event].inspected;
    return period ? sorted(this.own).filter((name) => this.tree.nodes[name].inspected === period) : [];
  }

  // Returns why a timed event cannot happen in this settled state, or "" if it can.
  obstacle(kind, name) {
    const node = this.tree.nodes[name];
    if (this.tree.operations.includes(name) !== ["end", "unsuccessful"].includes(kind)) return "only recovery starts a command or a switch-over";
    if (kind === "end") return this.own.has(name) ? "" : "it is not running";
    if (kind === "unsuccessful") return this.obstacle("end", name) || (node.command?.canFail ? "" : "it always succeeds");
    if (node.kind === "seen") return this.urgency(name) ? "" : "no report of it is due";
    if (node.kind === "delay") {
      if (node.endless) return "this grace never ends";
      if (this.commands.some((each) => this.own.has(each) && this.tree.nodes[each].command.holds.includes(name))) return "a command holds it";
      const running = kind === "fail" && !this.own.has(name) && this.count(node.inputs);
      return running ? "" : "a delay expires once, and only while one of its children is failed";
    }
    const reason = kind === "fail" ? this.cannotFail(name, node) : this.cannotBeRepaired(name, node);
    if (reason) return reason;
    const after = this.fork();
    after.set(name, kind === "fail");
    if (kind === "repair" && after.failed.has(name)) return "a dependency still forces it";
    const broken = after.newlyViolated(this);
    if (broken) return `${this.tree.names[broken.name]} forbids it`;
    const judge = this.tree.judges[name];
    if (kind === "repair" || judge === undefined) return "";
    after.followFixedOrder((gate) => this.gates.get(gate).some((child) => this.failed.has(child) !== after.failed.has(child)));
    return after.failed.has(judge) && !this.failed.has(judge) ? "" : "it is transient, and would pass without a trace";
  }

  cannotFail(name, node) {
    if (this.failed.has(name)) return this.own.has(name) ? "it is failed already" : "a dependency has failed it already";
    if (node.chance !== undefined) return node.chance ? "it can fail only at the moment of a demand" : "its probability is 0";
    return this.whyNotAgeing(name);
  }

  cannotBeRepaired(name, node) {
    if (!this.own.has(name)) return "it has not failed by itself";
    if (!node.repairs) return node.inspected ? "only an inspection repairs it" : node.cleared ? "only a command clears it" : "it has no repair";
    return this.isBeingRepaired(name) ? "" : "its repair waits for an observation";
  }
}
