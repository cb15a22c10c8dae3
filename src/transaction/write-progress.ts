/** Whether a write that is under way, or one inside it, may have changed a row. */
export class WriteProgress {
  readonly outermost: WriteProgress;
  readonly #outer: WriteProgress | undefined;
  /** Its own statements, and one for each inner write that has any. */
  #changes = 0;

  constructor(outer?: WriteProgress) {
    this.#outer = outer;
    this.outermost = outer?.outermost ?? this;
  }

  get mayHaveChanged(): boolean {
    return this.#changes > 0;
  }

  statementStarted(): void {
    let write = this as WriteProgress | undefined;
    while (write && write.#changes++ === 0) write = write.#outer;
  }

  statementChangedNothing(): void {
    let write = this as WriteProgress | undefined;
    while (write && --write.#changes === 0) write = write.#outer;
  }
}
