// The walk-through on the page: clicks become moves, and the drawing shows the state that they lead to.

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

class Panel {
  // `moves` are the reader's events. Those that can happen under the chosen recovery are `played`; the others wait.
  constructor({ tree, networks, unit, hoursPerUnit, commands, windows }) {
    Object.assign(this, { tree, unit, hoursPerUnit, commands, windows });
    this.tables = new Map(Object.entries(networks).map(([key, network]) => [key, new Tables(network)]));
    this.shownMoves = null; // the sequence that Show has put in place of the reader's
    this.setAside = null; // the reader's own events and choice, while that sequence is shown
    this.part = (id) => document.getElementById(`walk-${id}`);
    document.addEventListener("click", (event) => this.clicked(event.target.closest("button")));
    this.part("choice").addEventListener("change", () => this.replay(this.moves));
    this.part("undo").addEventListener("click", () => this.replay(this.moves.slice(0, -1)));
    this.part("reset").addEventListener("click", () => this.replay([]));
    this.part("back").addEventListener("click", () => this.restore());
    this.replay([]);
  }

  get choice() {
    return this.part("choice").value;
  }

  name(number) {
    return this.tree.names[number];
  }

  // Returns a node's name for actions and reports, where the path to a spare has the name of the spare.
  label(number) {
    return this.tree.generated[number]?.label ?? this.name(number);
  }

  list(numbers) {
    return numbers.map((number) => this.label(number)).join(", ");
  }

  // Returns those of the nodes that the user has named, other than commands.
  own(numbers) {
    return minus(numbers, this.tree.operations).filter((number) => number < this.tree.shown && !this.tree.generated[number]);
  }

  // Returns the `word` and the `phrase` of a move of an operation or of an imperfect monitor.
  wording(kind, name) {
    return this.tree.moves.find(({ move }) => move[0] === kind && move[1] === name);
  }

  time(at) {
    const shown = Number((at / this.hoursPerUnit).toPrecision(6));
    return this.unit ? `${shown} ${this.unit}` : `time ${shown}`;
  }

  clicked(button) {
    const { node, move, play, under, find } = button?.dataset ?? {};
    if (node !== undefined) this.attempt([this.kindOfClick(Number(node)), Number(node)]);
    if (move !== undefined) this.attempt(JSON.parse(move));
    if (find !== undefined) this.reveal(JSON.parse(find));
    if (play === undefined) return;
    if (this.moves.length && this.moves !== this.shownMoves) this.setAside = { moves: this.moves, choice: this.choice };
    this.part("choice").value = under;
    this.replay((this.shownMoves = JSON.parse(play)));
    const named = this.played.map(([, name]) => name);
    const units = named.filter((name) => this.tree.nodes[name]?.kind === "event");
    this.reveal(units.length ? units : named);
  }

  restore() {
    const { moves, choice } = this.setAside;
    this.part("choice").value = choice;
    this.setAside = null;
    this.replay(moves);
  }

  // Scrolls to the last of these nodes, and to as many of those before it as fit on the screen with it.
  reveal(names) {
    const [last, ...earlier] = names.flatMap((name) => document.querySelector(`[data-node="${name}"]:not(a)`) ?? []).reverse();
    if (!last) return document.getElementById("tree").scrollIntoView();
    last.scrollIntoView({ block: "center", inline: "nearest" });
    const [aside, frame] = ["aside", ".tree"].map((each) => document.querySelector(each).getBoundingClientRect());
    const [from, to] = [document.querySelector("nav").offsetHeight, innerHeight - (aside.left < frame.right ? aside.height : 0)];
    let { top, bottom } = last.getBoundingClientRect();
    for (const other of earlier.map((box) => box.getBoundingClientRect())) {
      const span = [Math.min(top, other.top), Math.max(bottom, other.bottom)];
      if (span[1] - span[0] < to - from - 16) [top, bottom] = span;
    }
    // Within that, keep the tree on the screen, since the log stays beside it only there.
    const centred = (top + bottom - from - to) / 2;
    scrollBy(0, Math.max(Math.min(centred, frame.bottom - to + 8), frame.top - from - 8));
    for (const box of [last, ...earlier]) box.animate({ boxShadow: ["0 0 0 8px #f2b01e", "0 0 0 0 #f2b01e"] }, 1800);
  }

  kindOfClick(name) {
    if (this.tree.operations.includes(name)) return "end";
    return this.tree.nodes[name].repairs && this.walk?.state.own.has(name) ? "repair" : "fail";
  }

  attempt(move) {
    const reason = this.walk?.obstacle(move);
    if (reason) this.part("message").textContent = this.refusal(move, reason);
    else this.replay([...this.moves, move]);
  }

  refusal([kind, name], reason) {
    if (this.wording(kind, name)) return `“${this.wording(kind, name).phrase}” cannot happen now: ${reason}.`;
    const verb = { fail: this.tree.nodes[name]?.kind === "event" ? "fail" : "happen", repair: "be repaired", inspect: "be inspected" }[kind];
    return kind === "timer" ? `The timer cannot run out: ${reason}.` : `${this.name(name)} cannot ${verb} now: ${reason}.`;
  }

  // Plays each move that can happen in its turn, and says which cannot. Those are kept for the other recoveries.
  replay(moves) {
    const passedOver = [];
    const walk = (played, explain) => {
      try {
        Object.assign(this, { walk: new Walk(this.tree, this.tables.get(this.choice), played), played });
        return true;
      } catch (error) {
        if (!(error instanceof Impossible)) throw error;
        if (explain) passedOver.push(explain(error.message));
        return false;
      }
    };
    Object.assign(this, { moves, walk: null, played: [] });
    if (!walk(moves) && walk([], (reason) => `At the start, ${reason}.`)) {
      for (const move of moves) walk([...this.played, move], (reason) => this.refusal(move, reason));
    }
    const kept = this.walk && passedOver.length ? ["That is passed over here, and kept for the other choices."] : [];
    this.part("message").textContent = [...new Set(passedOver), ...kept].join(" ");
    this.part("undo").disabled = this.part("reset").disabled = !moves.length;
    this.part("back").hidden = !this.setAside;
    this.part("command").textContent = this.played.length && this.commands[this.choice] ? this.commandLine() : "";
    if (this.walk) this.show();
  }

  show() {
    const { state, steps, runtime } = this.walk;
    const [top, dormant] = [this.tree.top, state.dormant()];
    for (const box of document.querySelectorAll("[data-node]")) {
      const name = Number(box.dataset.node);
      const forced = this.tree.nodes[name].kind === "event" && !state.own.has(name);
      const down = state.failed.has(name) ? (forced ? "forced" : this.tree.operations.includes(name) ? "running" : "failed") : "";
      box.dataset.status = down || (dormant.has(name) ? "dormant" : "working");
      box.classList.toggle("demanded", this.walk.demanded.has(name));
    }
    for (const edge of document.querySelectorAll("[data-gate]")) {
      edge.classList.toggle("in-use", state.positions.get(Number(edge.dataset.gate)) === Number(edge.dataset.child));
    }
    const isDrawn = this.choice === "strategy"; // the page draws no machine of a baseline
    for (const circle of document.querySelectorAll("[data-state]")) {
      circle.classList.toggle("current", isDrawn && runtime.states[circle.dataset.machine] === Number(circle.dataset.state));
    }
    const followed = isDrawn ? steps.at(-1).notes.flatMap((note) => note.followed ?? []).map((pair) => pair.join("-")) : [];
    for (const rule of document.querySelectorAll("[data-rule]")) rule.classList.toggle("current", followed.includes(rule.dataset.rule));
    const [down, lost] = [state.failed.has(top), steps.some((step) => step.lost)];
    const words = down ? "has failed" : lost ? "works again, after a failure" : "works";
    Object.assign(this.part("top"), { textContent: `${this.name(top)} ${words}`, className: down ? "bad" : lost ? "open" : "good" });
    const seen = this.tree.sensors.map(([sensor]) => sensor).filter((sensor) => state.own.has(sensor));
    this.part("seen").textContent = this.tree.sensors.length ? `Seen as failed: ${this.list(seen) || "nothing"}` : "";
    this.part("next").replaceChildren(...this.offers());
    this.part("log").replaceChildren(...steps.map((step) => this.entry(step)));
    this.part("log").scrollTop = this.part("log").scrollHeight;
  }

  // Returns buttons for the moves that no click on a unit makes: draws, expiries, reports, ends, false alarms,
  // inspections and the timer.
  offers() {
    const { timer, demanded } = this.walk;
    const drawn = [...demanded].filter((name) => !this.tree.nodes[name].covers);
    const offers = drawn.map((name) => [["fail", name], `${this.name(name)} fails on this demand`]);
    for (const { move, phrase } of this.tree.moves) if (!this.walk.obstacle(move)) offers.push([move, phrase]);
    this.tree.nodes.forEach(({ kind }, name) => {
      const words = { delay: "expires", seen: "is reported" }[kind];
      if (words && !this.walk.obstacle(["fail", name])) offers.push([["fail", name], `${this.label(name)} ${words}`]);
    });
    if (timer) {
      const what = timer.epoch === null ? "the timeout" : this.name(timer.epoch);
      offers.push([["timer", timer.epoch], `Wait for ${what}, at ${this.time(timer.at)}`]);
    }
    for (const name of sorted(this.walk.state.own).filter((each) => this.tree.nodes[each].inspected)) {
      offers.push([["inspect", name], `Wait for the inspection of ${this.label(name)}`]);
    }
    return offers.map(([move, text]) => {
      const button = element("button", text);
      button.dataset.move = JSON.stringify(move);
      return button;
    });
  }

  entry({ notes, before, after, lost }) {
    const item = element("li");
    notes.forEach((note, place) => {
      const drawn = note.names.filter((name) => name < this.tree.shown);
      const cause = element(drawn.length ? "button" : "div", this.cause(note), place ? "" : "cause");
      if (drawn.length) Object.assign(cause, { title: "Find it in the tree" }).dataset.find = JSON.stringify(drawn);
      item.append(cause, ...(note.actions ? this.answerLines(note) : []));
    });
    const named = notes.flatMap((note) => (["fail", "repair", "drawn", "dependent", "inspection", "end"].includes(note.kind) ? note.names : []));
    const only = (these, others) => this.own(sorted(these)).filter((name) => !others.has(name) && !named.includes(name));
    if (only(after, before).length) item.append(element("div", `Failed with it: ${this.list(only(after, before))}`, "fallen"));
    if (only(before, after).length) item.append(element("div", `Working again: ${this.list(only(before, after))}`));
    if (lost && !before.has(this.tree.top)) item.append(element("div", `Top lost: ${this.name(this.tree.top)}`, "trouble lost"));
    return item;
  }

  // Yields the lines for the runtime's answer to one call. Each reason follows the last action in a row that it explains.
  *answerLines({ actions, refused, unexpected, troubles, changes, reasons }) {
    const phrase = ([kind, gate, spare]) =>
      kind === "start" ? `start ${this.label(gate)}` : `${kind} ${this.label(spare)} ${kind === "claim" ? "for" : "from"} ${this.label(gate)}`;
    if (unexpected.length) yield element("div", `Outside the strategy's model: ${this.list(unexpected)}`, "trouble");
    for (const each of refused) yield element("div", `refused: ${phrase(each)}`, "refused");
    for (const [place, action] of actions.entries()) {
      const [reason, next] = [action, actions[place + 1]].map((each) => reasons[each?.[1]]);
      yield element("div", phrase(action), "action");
      if (reason && JSON.stringify(reason) !== JSON.stringify(next)) yield this.reasonLine(reason);
    }
    for (const [gate, trouble] of troubles) {
      const isHeld = trouble === "held back";
      yield element("div", `${isHeld ? "Held back" : "No spare left"}: ${this.label(gate)}`, isHeld ? "trouble" : "trouble lost");
      if (isHeld && reasons[gate]) yield this.reasonLine(reasons[gate]);
    }
    const { machines } = this.walk.runtime.tables;
    const moving = changes.filter(({ machine }) => machines[machine].gates.length + machines[machine].commands.length);
    for (const { machine, from, to, isOff } of moving) if (!isOff) yield element("div", `machine ${machine + 1}: state ${from} → ${to}`, "muted");
    const off = moving.filter((each) => each.isOff).map((each) => each.machine + 1);
    if (off.length) yield element("div", `The fixed order takes over from machine${off.length > 1 ? "s" : ""} ${off.join(", ")}`, "muted");
  }

  // Rules are numbered within their gate.
  ruleName(machine, rule) {
    const gates = this.walk.runtime.tables.machines[machine].rules.map((each) => each.gate);
    return `rule ${rule - gates.indexOf(gates[rule]) + 1} of ${this.label(gates[rule])}`;
  }

  reasonLine({ by, machine, state, rule, node }) {
    const words = {
      machine: `a transition of machine ${machine + 1} from state ${state}`,
      rule: by === "rule" && this.ruleName(machine, rule),
      rearranging: "rearranging",
      rescue: `the rescue of ${this.label(node)}`,
      "fixed order": "the fixed order",
      "safety net": "the safety net: the fixed order saves the top",
    }[by];
    const line = element("div", `by ${words}`, "reason");
    const listed = this.choice === "strategy" && document.querySelector(`[data-rule="${machine}-${rule}"]`);
    if (listed) line.append(": ", element("i", listed.textContent));
    return line;
  }

  cause({ kind, names, repaired, at }) {
    const [who, sort] = [this.list(names), this.tree.nodes[names[0]]?.kind];
    if (kind === "round") {
      const working = minus(repaired, this.tree.operations);
      const ends = minus(repaired, working).map((name) => `the end of ${this.label(name)}`);
      const reports = [...ends, names.length && `${who} failed`, working.length && `${this.list(working)} working`];
      return `Reads: ${reports.filter(Boolean).join("; ") || "no change"}`;
    }
    const phrase = this.wording(kind, names[0])?.phrase;
    if (phrase) return names.length > 1 ? `${phrase}, and clears ${this.list(names.slice(1))}` : phrase;
    if (kind === "start") return "Start";
    if (kind === "reset") return `Failed at the expiry, and working again only now: ${this.list(this.own(names))}`;
    if (kind === "timer") return `${names.length ? `${who} begins` : "Timeout"} at ${this.time(at)}`;
    if (sort === "seen") return `${who} is reported ${kind === "fail" ? "failed" : "working"}`;
    if (kind === "inspection") return `Repaired by an inspection: ${who}`;
    if (kind === "passed") return `Works on demand: ${who}`;
    const clauses = names.map((name) => this.tree.generated[name]?.occurrence);
    if (["drawn", "fail"].includes(kind) && clauses.some(Boolean)) {
      return clauses.map((clause, place) => clause ?? `${this.label(names[place])} fails on demand`).join("; ");
    }
    if (kind === "drawn") return `Fails on demand: ${who}`;
    if (kind === "fail") return `${who} ${sort === "delay" ? "expires" : "fails"}`;
    return `${who} is repaired${kind === "dependent" ? " by a dependency" : ""}`;
  }

  commandLine() {
    const words = this.played.map(([kind, name]) => {
      const prefix = ["repair", "inspect"].includes(kind) ? `${kind}:` : this.tree.nodes[name]?.kind === "seen" ? "seen:" : "";
      const word = name === null ? "timeout" : (this.wording(kind, name)?.word ?? prefix + this.name(name));
      return /[",]|^\s/.test(word) ? `"${word.replaceAll('"', '""')}"` : word;
    });
    const list = words.join();
    const quoted = this.windows ? `"${list.replaceAll('"', '\\"')}"` : `'${list.replaceAll("'", "'\\''")}'`;
    return `${this.commands[this.choice]} ${/^[\w,:.-]*$/.test(list) ? list : quoted}`;
  }
}

new Panel(JSON.parse(document.getElementById("walk-data").textContent));
