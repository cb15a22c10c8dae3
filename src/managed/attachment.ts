import { TransactionStateError } from '../base/errors';
import type { Frame, TransactionLevel } from '../transaction/context';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { Unit } from '../unit/unit';
import type { Entry, State } from './entry';
import { Rows, type OnRollback } from './rows';

/** The managed objects of all units. */
export class Context {
  readonly rows = new Map<Unit, Rows>();
  /** Its part in the last transaction that it has served. */
  attachment: Attachment | undefined;

  /** `'default'` manages only the units whose config asks for it. */
  constructor(readonly kind: 'default' | 'asked' | 'extended') {}

  get size(): number {
    let size = 0;
    for (const { entries } of this.rows.values()) size += entries.size;
    return size;
  }

  get hasChanges(): boolean {
    for (const rows of this.rows.values()) if (rows.hasChanges()) return true;
    return false;
  }

  rowsOf(unit: Unit): Rows {
    let rows = this.rows.get(unit);
    if (!rows) this.rows.set(unit, (rows = new Rows(unit, this)));
    return rows;
  }

  /** Its part in `transaction`, if it has one. Throws while it serves another. */
  attachmentIn(transaction: ManagedTransaction | undefined, user: string): Attachment | undefined {
    const { attachment } = this;
    if (!attachment || attachment.transaction.outcome) return undefined;
    if (attachment.transaction === transaction) return attachment;
    throw new TransactionStateError(
      `${user} cannot have this PersistenceContext, which ${attachment.transaction.root.label} is ` +
        `using. A context serves one transaction at a time: let that one end first, or give each its own.`,
    );
  }
}

/** One context's part in one transaction. */
export class Attachment {
  /** How many of the calls that have brought it in may write, and have not returned. */
  writers = 0;
  /** The application has made a savepoint with SQL, which no level shows. */
  hasSqlSavepoints = false;
  /** Its call has returned, and its objects are no longer managed. */
  isOver = false;
  #undos: (() => void)[] | undefined;
  readonly transaction: ManagedTransaction;

  constructor(
    readonly context: Context,
    /** That of the call which has brought it in. */
    readonly frame: Frame,
    /** A default one, which keeps the units that it manages. */
    private readonly outer?: Attachment,
  ) {
    this.transaction = frame.level!.transaction;
    const outcome = context.attachment?.transaction.outcome;
    if (outcome === 'unknown' || outcome === 'partial')
      for (const rows of context.rows.values()) rows.foreignWriteRan();
    context.attachment = this;
  }

  /** The one that manages the unit, if any does. */
  for(unit: Unit): Attachment | undefined {
    const isOwn = this.context.kind !== 'default' || unit.host.settings.managed;
    return this.outer?.for(unit) ?? (isOwn && !this.isOver ? this : undefined);
  }

  onRollback({ level: given }: Frame, { name }: Unit): OnRollback {
    const level = given!.effective;
    if (this.context.kind !== 'extended' && !level.parent && !this.hasSqlSavepoints)
      return undefined;
    return (undo) => {
      if (level.ended?.state === 'rolled-back') undo();
      else this.#keep(level.effective, name, undo);
    };
  }

  /** After `clear()` there is nothing to put back, and the batch before it must not stay in memory. */
  forgetUndos(): void {
    this.#undos?.splice(0);
    this.#undos = undefined;
  }

  #keep(level: TransactionLevel, unit: string, undo: () => void): void {
    const undos = (this.#undos ??= []);
    const at = undos.push(undo) - 1;
    this.transaction.useUndoLog().add(level, unit, () => undos[at]?.());
  }

  /**
   * From now on, a rollback of `level` puts the objects back as they are, if `applies` to their unit.
   * It comes after the rollback has taken back what the context has learnt since.
   */
  mark(level: TransactionLevel, applies: (unit: string) => boolean, unit = level.runnerUnit): void {
    const all = this.context.rows;
    const pending = new Map<Entry, State>();
    for (const { entries } of all.values()) {
      for (const entry of entries.values()) {
        if (entry.layout.properties.some((one) => entry.differs(one)))
          pending.set(entry, entry.shoot());
      }
    }
    this.transaction.useUndoLog().add(level, unit ?? '', () => {
      for (const [{ name }, { entries }] of all) {
        if ((unit ?? name) !== name || !applies(name)) continue;
        for (const entry of entries.values())
          entry.restore(pending.get(entry) ?? entry.known.stored);
      }
    });
  }
}
