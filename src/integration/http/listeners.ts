import { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { Method } from './output';

/** Those who wait for events of a held response, which its socket cannot give them yet. */
export class Listeners {
  readonly #on: Method;
  readonly #forDrain = new Set<unknown>();
  /** For 'finish' and 'close', from work that the commit waits for. A logger's are not among them. */
  readonly #forEnd = new Set<unknown>();
  #isHeld = true;

  constructor(
    private readonly response: ServerResponse,
    isCommitBlocked: () => boolean,
    onWaitForEnd: () => void,
  ) {
    this.#on = response.on.bind(response) as Method;
    response.on('newListener', (event: string, listener: Method) => {
      if ((event !== 'finish' && event !== 'close') || !isCommitBlocked()) return;
      this.#forEnd.add(listener);
      onWaitForEnd();
    });
    // `compression` keeps those for 'drain' to itself, where no event of ours would reach them.
    response.on = ((event: string, listener: Method) => {
      if (event !== 'drain' || !this.#isHeld) return this.#on(event, listener);
      this.#forDrain.add(listener);
      return EventEmitter.prototype.on.call(response, event, listener);
    }) as ServerResponse['on'];
    // `on-finished`, behind `sendFile` and most loggers, would serve them all from one listener.
    let shared: unknown = Reflect.get(response, '__onFinished');
    Object.defineProperty(response, '__onFinished', {
      get: () => (isCommitBlocked() ? undefined : shared),
      set: (value) => void (isCommitBlocked() || (shared = value)),
      configurable: true,
    });
  }

  /** Tells the work that blocks the commit that the response is over. It is not told again. */
  tellOfEnd(): void {
    const { response } = this;
    for (const event of response.closed ? ['finish'] : ['finish', 'close']) {
      for (const listener of this.#take(event, this.#forEnd)) listener.call(response);
    }
  }

  /** From here on 'drain' comes from whatever takes the output. */
  handOver(): void {
    this.#isHeld = false;
    for (const listener of this.#take('drain', this.#forDrain)) this.#on('drain', listener);
  }

  /** Middleware that has wrapped `on` since is cut out with the rest of its answer. */
  restore(): void {
    this.#isHeld = false;
    this.response.on = this.#on as ServerResponse['on'];
  }

  #take(event: string, among: Set<unknown>): Method[] {
    const all = this.response.rawListeners(event) as (Method & { listener?: Method })[];
    const taken = all.filter((raw) => among.has(raw) || among.has(raw.listener));
    for (const listener of taken) this.response.off(event, listener);
    return taken;
  }
}
