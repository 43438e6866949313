// Takes a tree through a list of moves, as `fdir simulate --events` does.
//
// A move is [kind, name]: "fail" (also a delay's expiry, a sensor's report and a false alarm), "repair", "inspect",
// "end" or "unsuccessful" for an operation, or "timer" with the next epoch or phase or null. A `prob` event fails only
// if it is certain, or is named right after the move that demands it. A failure is visible to a monitor unless the
// draw of its coverage comes next, as "unseen".

const MOST_ROUNDS = 10000;

class Impossible extends Error {}

class Walk {
  // `steps` holds the start and one entry for each timed move.
  constructor(tree, tables, moves) {
    this.tree = tree;
    this.state = new State(tree);
    this.runtime = new Runtime(tables);
    this.waiting = [...moves];
    this.steps = [];
    this.demanded = new Set(); // the `prob` events that may be named next
    this.play(null);
    while (this.waiting.length) this.play(this.waiting.shift());
  }

  get timer() {
    const { deadline, nextEpoch } = this.runtime;
    return deadline === Infinity ? null : { at: deadline, epoch: nextEpoch?.at === deadline ? nextEpoch.name : null };
  }

  // Returns why this move cannot come next, or "" if it can.
  obstacle([kind, name]) {
    if (kind === "timer") return this.timer?.epoch === name ? "" : this.timer ? "another one comes first" : "none is running";
    if (kind === "inspect") return this.state.foundWith(name).length ? "" : "no inspection of it would find anything";
    if (kind === "unseen") return this.demanded.has(name) ? "" : "its unit has not just failed";
    return kind === "fail" && this.demanded.has(name) && !this.tree.nodes[name].covers ? "" : this.state.obstacle(kind, name);
  }

  play(move) {
    const { state, runtime } = this;
    const [kind, name] = move ?? ["start", null];
    this.demanded.clear();
    const reason = move && this.obstacle(move);
    if (reason) throw new Impossible(reason);
    const before = state.failed;
    this.notes = [];
    this.unreadEnds = [];
    this.rounds = 0;
    this.lost = false;
    if (kind === "start" || kind === "timer") {
      const answer = move ? runtime.expire() : runtime.start();
      if (this.tree.laterPhases.includes(name)) state.set(name, true);
      this.note({ kind, names: name === null ? [] : [name], at: runtime.now }, answer);
    } else if (kind === "inspect") {
      this.happen("repair", state.foundWith(name), "inspection");
    } else if (kind === "end" || kind === "unsuccessful") {
      const names = [name, ...state.end(name, kind === "end")];
      if (runtime.tables.partial) this.unreadEnds.push(name);
      else state.sense();
      this.note({ kind, names }, runtime.tables.partial ? undefined : runtime.step([], names));
    } else {
      const failing = this.tree.nodes[name].kind === "seen" ? !state.own.has(name) : kind === "fail";
      this.happen(failing ? "fail" : "repair", [name]);
    }
    this.finish();
    this.steps.push({ notes: this.notes, before, after: state.failed, lost: this.lost || state.isTopFailed });
  }

  // Applies a failure or repair, and recovery's actions for it. With monitors those follow later, in rounds.
  happen(kind, names, cause = kind) {
    const { state, runtime } = this;
    names.forEach((name) => state.set(name, kind === "fail"));
    if (runtime.tables.partial) return this.note({ kind: cause, names });
    state.sense();
    this.note({ kind: cause, names }, kind === "fail" ? runtime.step(names, []) : runtime.step([], names));
  }

  note(entry, answer) {
    this.notes.push({ ...entry, ...answer });
    if (!answer) return;
    this.state.move(this.runtime.tree.positions);
    this.state.left.clear();
    this.state.change(answer.actions.flatMap(([kind, name]) => (kind === "start" ? [name] : [])));
  }

  // Plays draws, rounds and repairs by dependencies until the state has settled.
  finish() {
    const { state, runtime } = this;
    const [{ kind, names }] = this.notes;
    let readFirst = !["start", "timer"].includes(kind) || this.tree.laterPhases.includes(names[0]);
    for (;;) {
      if (++this.rounds > MOST_ROUNDS) throw new Impossible("the automaton would not come to rest");
      const reading = readFirst && runtime.tables.partial;
      // Whether the monitors can see a failure is drawn before they report.
      const covers = reading ? state.takePending((name) => this.tree.nodes[name].covers) : [];
      if (covers.length) {
        this.draw(covers);
        continue;
      }
      const acted = reading && this.round();
      const pending = state.takePending();
      const rested = !runtime.tables.partial || (reading && !acted);
      readFirst = true;
      if (pending.length) this.draw(pending);
      if (pending.length || !rested) continue;
      state.sense();
      const dueExpiry = state.dueExpiry();
      state.settle();
      const dueRepair = state.takeDueRepair();
      const judged = state.failed;
      if (state.endExpiry()) {
        this.lost ||= judged.has(this.tree.top);
        this.note({ kind: "reset", names: minus(judged, state.failed) });
        continue;
      }
      if (dueExpiry !== undefined && !(dueRepair < dueExpiry)) this.happen("fail", [dueExpiry]);
      else if (dueRepair !== undefined) this.happen("repair", [dueRepair], "dependent");
      else return;
    }
  }

  draw(pending) {
    const [{ nodes }, named] = [this.tree, []];
    const isDue = ([kind, name]) => minus(pending, named).includes(name) && kind === (nodes[name].covers ? "unseen" : "fail");
    while (this.waiting.length && isDue(this.waiting[0])) named.push(this.waiting.shift()[1]);
    const [covering, rest] = [pending.filter((name) => nodes[name].covers), minus(pending, named)];
    const failing = minus([...named, ...rest.filter((name) => nodes[name].chance === 1)], covering);
    const passing = minus(pending, [...failing, ...covering]);
    if (!this.waiting.length) minus(rest, failing).forEach((name) => this.demanded.add(name));
    this.state.change(minus(covering, named));
    minus(covering, rest).forEach((name) => this.note({ kind: "unseen", names: [name] }));
    if (passing.length) this.note({ kind: "passed", names: passing });
    if (failing.length) this.happen("fail", failing, "drawn");
    else this.state.sense();
  }

  // Passes the changed reports to the machines, and returns whether one of them has acted.
  round() {
    const { state, runtime } = this;
    state.sense();
    const known = this.tree.sensors.filter(([, report]) => runtime.tables.rank.has(report));
    const changed = known.filter(([sensor, report]) => state.own.has(sensor) !== runtime.tree.own.has(report));
    const [failed, repaired] = [true, false].map((says) =>
      changed.filter(([sensor]) => state.own.has(sensor) === says).map(([, report]) => report),
    );
    repaired.push(...this.unreadEnds.splice(0));
    if (!failed.length && !repaired.length && !runtime.looking.size) return false;
    const answer = runtime.step(failed, repaired);
    this.note({ kind: "round", names: failed, repaired }, answer);
    return answer.actions.length > 0;
  }
}
