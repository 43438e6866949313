// The state of a tree and the status that follows from it, as in recovery_automata/runtime/tree_state.py.
// The walk-through has two: what has really happened, and what the runtime knows. Names are numbers here.

const MOVES_PER_GATE = 4;

const sorted = (names) => [...names].sort((a, b) => a - b);

function minus(names, others) {
  const dropped = new Set(others);
  return [...names].filter((name) => !dropped.has(name));
}

class TreeState {
  // `tree` is the logic as walkthrough.py writes it.
  constructor(tree) {
    this.tree = tree;
    this.gates = new Map(tree.gates); // per spare gate its primary, then its spares
    this.positions = new Map(tree.gates.map(([gate, children]) => [gate, children[0]]));
    this.own = new Set(); // own failures, expired delays, past epochs, what is seen failed, and the operations that run
    this.left = new Map(); // per gate whose switch-over has begun in this call, where it was
    this.expiring = new Set(); // delays that have expired in this step: they are failed whatever their children are
    this.ranks = new Map(); // per priority gate and child, its place in the failure order; 0 while it works
    this.evaluate();
  }

  fork() {
    const { tree, gates, ...rest } = this;
    return Object.assign(Object.create(Object.getPrototypeOf(this)), structuredClone(rest), { tree, gates });
  }

  get isTopFailed() {
    return this.failed.has(this.tree.top);
  }

  // The number of the current phase. The start of each later one is among the own failures once it has come.
  get phase() {
    return this.tree.laterPhases.filter((name) => this.own.has(name)).length;
  }

  // Adds and removes own failures.
  change(failures, repairs = []) {
    for (const name of failures) {
      this.own.add(name);
      if (this.tree.nodes[name].kind === "delay") this.expiring.add(name);
    }
    for (const name of repairs) [this.own, this.expiring].forEach((names) => names.delete(name));
    this.evaluate();
  }

  // Sets the positions of some gates, which are given as pairs of a gate and a child.
  place(positions) {
    for (const [gate, child] of positions) this.positions.set(gate, child);
    this.evaluate();
  }

  // Does the same, and starts their switch-overs. A move back undoes one, until `left` is cleared.
  move(positions) {
    for (const [gate, child] of positions) {
      const { switchOver } = this.tree.nodes[gate];
      if (switchOver === undefined || this.positions.get(gate) === child) continue;
      if (!this.own.has(switchOver)) {
        this.own.add(switchOver);
        this.left.set(gate, this.positions.get(gate));
      } else if (this.left.get(gate) === child) this.own.delete(switchOver);
    }
    this.place(positions);
  }

  isSwitching(gate) {
    return this.own.has(this.tree.nodes[gate].switchOver);
  }

  get commands() {
    return this.tree.operations.filter((name) => this.tree.nodes[name].command);
  }

  // Returns the nodes that would be failed if every switch-over had ended.
  stayingFailed() {
    const running = minus(this.tree.operations, this.commands).filter((name) => this.own.has(name));
    const twin = running.length ? this.fork() : this;
    if (running.length) twin.change([], running);
    return twin.failed;
  }

  // Returns the numbers of the demands that hold for a command at rest.
  demandsOf(command) {
    const holds = ([event, gates]) => this.own.has(event) && gates.every((gate) => this.failed.has(gate) && !this.isSwitching(gate));
    return this.own.has(command) ? [] : this.tree.nodes[command].command.demands.flatMap((demand, place) => (holds(demand) ? [place] : []));
  }

  // Returns the commands that the fixed order would start.
  demanded() {
    return this.commands.filter((command) => this.demandsOf(command).length);
  }

  // Computes a new set `failed`, so that an earlier one can be kept for comparison.
  evaluate() {
    this.failed = new Set();
    for (const group of this.tree.groups) {
      for (let size = -1; size < this.failed.size; ) {
        size = this.failed.size;
        for (const name of group) if (this.shouldBeFailed(name)) this.failed.add(name);
      }
    }
  }

  count(names) {
    return names.filter((name) => this.failed.has(name)).length;
  }

  shouldBeFailed(name) {
    const node = this.tree.nodes[name];
    if (this.expiring.has(name)) return true;
    switch (node.kind) {
      case "event":
        return this.own.has(name) || this.count(node.inputs) > 0;
      case "spare":
        return this.failed.has(this.positions.get(name));
      case "mirror":
        return this.failed.has(node.inputs[1 + this.gates.get(node.inputs[0]).indexOf(this.positions.get(node.inputs[0]))]);
      case "delay":
        return this.own.has(name) && this.count(node.inputs) > 0;
      case "phased":
        return this.count(node.inputs) > 0 && node.during.includes(this.phase);
      case "seen":
        return this.own.has(name);
      case "mutex":
        return false;
      case "pand":
      case "por":
      case "sand":
        return this.failedInOrder(node, this.order(name));
      case "and":
      case "or":
      case "vote":
      case "seq":
        return this.count(node.inputs) >= node.needed;
      default:
        throw new Error(`No rule for a gate of kind ${node.kind}`);
    }
  }

  // Returns the rank of each child in the order of failure, or 0 if it works. Those of this step tie for last.
  order(gate) {
    const stored = this.ranks.get(gate) ?? [];
    return this.tree.nodes[gate].inputs.map((child, place) => (this.failed.has(child) ? stored[place] || Infinity : 0));
  }

  failedInOrder({ kind, inclusive }, [first, ...others]) {
    const inOrder = (left, right) => left < right || (inclusive && left === right);
    if (!first) return false;
    if (kind === "por") return others.every((rank) => !rank || inOrder(first, rank));
    if (kind === "sand") return others.every((rank) => rank === first);
    return others.every((rank, place) => inOrder(place ? others[place - 1] : first, rank));
  }

  violates({ kind, children }) {
    const count = this.count(children);
    return kind === "mutex" ? count > 1 : this.count(children.slice(0, count)) < count;
  }

  // Returns a SEQ or MUTEX that is violated here, and was not in an earlier state.
  newlyViolated(before) {
    return this.tree.restrictions.find((each) => this.violates(each) && !before.violates(each));
  }

  // Returns the nodes that are not active.
  dormant() {
    const [found, { phase }] = [new Set(), this];
    for (const [name, parents] of this.tree.activating) {
      const { awake, ignored } = this.tree.nodes[name];
      const reaches = (parent) => !found.has(parent) && (this.positions.get(parent) ?? name) === name;
      if (!awake?.includes(phase) && !parents.some((parent) => reaches(parent) && !ignored?.[parent]?.includes(phase))) found.add(name);
    }
    return found;
  }

  // Returns why an event's failure rate is 0 in this state, or "" if it is not.
  whyNotAgeing(name) {
    const { ages, cold, stoppers = [], stoppedDuring = [] } = this.tree.nodes[name];
    if (!ages) return "its rate is 0";
    if (stoppedDuring.includes(this.phase)) return "its rate is 0 in this phase";
    if (cold && this.dormant().has(name)) return "it is cold and switched off";
    return this.count(stoppers) ? "a dependency has set its rate to 0" : "";
  }

  isBeingRepaired(name) {
    return (this.tree.nodes[name].repairs ?? []).some((seen) => this.count(seen) === seen.length);
  }

  // Returns the `prob` events that are active, or whose trigger is failed. Each is drawn when it becomes so.
  drawable() {
    const dormant = this.tree.drawn.length ? this.dormant() : null;
    return this.tree.drawn.filter((name) => {
      const { once, demand } = this.tree.nodes[name];
      return demand === undefined ? once || !dormant.has(name) : this.failed.has(demand);
    });
  }

  // Clears the draw of each probabilistic dependency whose trigger works.
  undoDraws(wanted = () => true) {
    const stale = [...this.own].filter((name) => {
      const { demand } = this.tree.nodes[name];
      return demand !== undefined && !this.failed.has(demand) && wanted(name);
    });
    if (stale.length) this.change([], stale);
  }

  // Stores the failure orders, and resets the delays whose children work.
  settle() {
    this.tree.nodes.forEach((node, name) => {
      if (node?.kind === "delay" && !this.count(node.inputs)) this.own.delete(name);
      if (["pand", "por", "sand"].includes(node?.kind)) {
        const order = this.order(name);
        const last = Math.max(0, ...order.filter(Number.isFinite)) + 1;
        this.ranks.set(name, order.map((rank) => Math.min(rank, last)));
      }
    });
  }

  // Lets the delays that have just expired follow their children again. Returns whether one of them works now.
  endExpiry() {
    const expired = [...this.expiring];
    this.expiring.clear();
    if (expired.length) this.evaluate();
    return this.count(expired) < expired.length;
  }

  primary(gate) {
    return this.gates.get(gate)[0];
  }

  // Returns the gate that uses this unit as a spare, if there is one.
  userOf(spare) {
    for (const [gate, child] of this.positions) if (child === spare && this.primary(gate) !== spare) return gate;
  }

  // Returns whether the switches allow an action: a gate frees only its own spare, and claims only a free one.
  isPossible([kind, gate, spare]) {
    if (!this.gates.get(gate)?.includes(spare, 1)) return false;
    return kind === "free" ? this.positions.get(gate) === spare : this.userOf(spare) === undefined;
  }

  // Returns the gate of a claim or a free with its new child, as `move` and `place` take them.
  moveOf([kind, gate, spare]) {
    return [[gate, kind === "claim" ? spare : this.primary(gate)]];
  }

  // Returns the spare gates that use a failed child and are in no switch-over, in the ranking of the fixed order.
  failedGates() {
    return this.tree.ranking.filter((gate) => this.failed.has(this.positions.get(gate)) && !this.isSwitching(gate));
  }

  // Returns the leftmost child of a gate that works and is its primary or a free spare, if there is one.
  firstAvailable(gate) {
    return this.gates.get(gate).find((child, place) => !this.failed.has(child) && (!place || this.userOf(child) === undefined));
  }

  // Returns, per gate on a failed child and per demanded command, why it waits.
  troubles() {
    const gates = this.tree.ranking.filter((gate) => this.failed.has(this.positions.get(gate)));
    const stranded = gates.filter((gate) => this.firstAvailable(gate) === undefined);
    return new Map([...gates, ...this.demanded()].map((name) => [name, stranded.includes(name) ? "no spare left" : "held back"]));
  }

  // Moves the first failed gate that `isServed` and has a child to go to, until there is none and `rearrange` moves
  // none either. `moved` is told of each gate that the fixed order moves.
  followFixedOrder(isServed = () => true, rearrange = () => false, moved = () => {}) {
    for (let left = MOVES_PER_GATE * this.positions.size; left > 0; left--) {
      const gate = this.failedGates().find((each) => isServed(each) && this.firstAvailable(each) !== undefined);
      if (gate !== undefined) {
        this.move([[gate, this.firstAvailable(gate)]]);
        moved(gate);
      } else if (!rearrange()) return;
    }
  }

  // Returns the claims and frees that lead here from the `old` positions, in an order in which each is possible.
  actionsFrom(old) {
    const moving = [...this.positions].filter(([gate, child]) => old.get(gate) !== child);
    const actions = moving.filter(([gate, child]) => child === this.primary(gate)).map(([gate]) => ["free", gate, old.get(gate)]);
    const claiming = moving.filter(([gate, child]) => child !== this.primary(gate));
    const holders = new Map(claiming.filter(([gate]) => old.get(gate) !== this.primary(gate)).map(([gate]) => [old.get(gate), gate]));
    while (claiming.length) {
      const [[gate, spare]] = claiming.splice(Math.max(claiming.findIndex(([, child]) => !holders.has(child)), 0), 1);
      if (holders.has(spare)) actions.push(["free", holders.get(spare), spare]);
      actions.push(["claim", gate, spare]);
      holders.delete(spare);
      if (holders.get(old.get(gate)) === gate) holders.delete(old.get(gate));
    }
    return actions;
  }
}
