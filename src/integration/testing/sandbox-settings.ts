import type { LocalSettings, Session } from '../../dialect/session';

/**
 * The settings on a sandbox's real connection. They outlive the savepoint that stands for their
 * transaction, so each caller's have to take the place of the last one's.
 */
export class SandboxSettings {
  #inForce: LocalSettings | undefined;

  constructor(private readonly real: Session) {}

  get inForce(): LocalSettings | undefined {
    return this.#inForce;
  }

  use(wanted: LocalSettings | undefined): void {
    if (wanted === this.#inForce || this.real.isAborted) return;
    const last = this.#inForce;
    if (last) this.real.setLocally!(new Map([...last.keys()].map((name) => [name, null])));
    if (wanted) this.real.setLocally!(wanted);
    this.#inForce = wanted;
  }

  rolledBackTo(earlier: LocalSettings | undefined): void {
    this.#inForce = earlier;
  }
}
