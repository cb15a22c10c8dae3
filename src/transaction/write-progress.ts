/** Whether a write that is under way, or one inside it, may have changed a row. */
export class WriteProgress {
  readonly outermost: WriteProgress;
  // No #members, since the outer one may come from another copy of the package.
  private readonly outer: WriteProgress | undefined;
  /** Its own statements, and one for each inner write that has any. */
  private changes = 0;

  constructor(outer?: WriteProgress) {
    this.outer = outer;
    this.outermost = outer?.outermost ?? this;
  }

  get mayHaveChanged(): boolean {
    return this.changes > 0;
  }

  statementStarted(): void {
    let write = this as WriteProgress | undefined;
    while (write && write.changes++ === 0) write = write.outer;
  }

  statementChangedNothing(): void {
    let write = this as WriteProgress | undefined;
    while (write && --write.changes === 0) write = write.outer;
  }
}
