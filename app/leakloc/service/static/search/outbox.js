// Reports wait here until the service has taken them, through lost answers and reloads. Each counts once.
import { newRequestKey, NoAnswer } from "../kit/api.js";
import { stored } from "../kit/storage.js";

const [FIRST_WAIT_MS, LONGEST_WAIT_MS] = [1000, 20_000];

const isPassing = (error) => error instanceof NoAnswer || error.status === 429 || error.status >= 500;

export class Outbox {
  #sending = false;
  #wake = () => {};

  /** `send(report, requestKey)` posts one. `onChange(outcome)` may get an `answer`, or an `error` with its `report`. */
  constructor(storedAs, { send, onChange, isUp }) {
    Object.assign(this, { send, onChange, isUp, kept: stored(`outbox ${storedAs}`, []) });
    addEventListener("online", () => this.#wake());
  }

  get waiting() {
    return this.kept.get().map(({ report }) => report);
  }

  add(report) {
    this.kept.set([...this.kept.get(), { report, requestKey: newRequestKey() }]);
    this.onChange({});
    this.flush();
  }

  /** In the order in which they were made. */
  async flush() {
    if (this.#sending) return this.#wake();
    this.#sending = true;
    for (let waitMs = FIRST_WAIT_MS; this.waiting.length && this.isUp(); ) {
      const [{ report, requestKey }] = this.kept.get();
      const outcome = await this.send(report, requestKey).then((answer) => ({ answer }), (error) => ({ error, report }));
      if (outcome.error && isPassing(outcome.error)) {
        await new Promise((done) => setTimeout((this.#wake = done), waitMs));
        waitMs = Math.min(2 * waitMs, LONGEST_WAIT_MS);
      } else {
        this.kept.set(this.kept.get().filter((each) => each.requestKey !== requestKey));
        this.onChange(outcome);
      }
    }
    this.#sending = false;
  }
}
