/** A read of entities, by whichever path. */
import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { noteLocked } from '../entity/locked';
import { refuser } from '../query/arguments';
import { Load } from '../query/load';
import { frameOf } from '../seam/lookup';
import type { Frame } from '../transaction/context';
import { persistence } from '../transaction/contexts';
import type { Unit } from '../unit/unit';
import { Adoption, type Fidelity } from './adoption';
import type { Attachment } from './attachment';
import { Coordinator } from './coordinator';
import type { Entry } from './entry';
import { keyOf } from './layout';
import type { Rows } from './rows';
import { scopeOf, unmanaged, type Scope } from './scope';

export interface Read extends Fidelity {
  readonly metadata: EntityMetadata;
  /** Given if it asks for one row by its key, and for nothing else. */
  readonly key?: readonly unknown[] | undefined;
  /** With a key: absent for what TypeORM loads by itself. */
  readonly load?: Load | undefined;
}

/** A context, as the code in one frame may use it for one unit. */
export class Access {
  readonly rows: Rows;
  readonly coordinator: Coordinator;

  private constructor(
    readonly unit: Unit,
    readonly frame: Frame,
    readonly scope: Scope,
    readonly attachment: Attachment,
  ) {
    this.rows = attachment.context.rowsOf(unit);
    this.coordinator = Coordinator.of(attachment.transaction);
  }

  /** Absent where the unit is not managed. */
  static of(unit: Unit, manager: EntityManager): Access | undefined {
    return persistence.isUsed ? Access.in(unit, frameOf(manager)) : undefined;
  }

  static in(unit: Unit, frame: Frame): Access | undefined {
    const scope = scopeOf(frame);
    const attachment = scope?.attachment?.for(unit);
    return attachment && new Access(unit, frame, scope!, attachment);
  }

  /** Whether it is one of the steps of a read or a write. */
  get isInner(): boolean {
    return this.scope.within === 'read' || this.scope.within === 'write';
  }

  /** Gives what `load` gives, once `adopt` has made its entities managed. */
  read<T>(
    read: Read,
    load: () => MaybePromise<T>,
    adopt: (result: T, adoption: Adoption) => T,
    serve?: (entity: ObjectLiteral) => T,
  ): MaybePromise<T> {
    if (this.isInner) return load();
    const ready = (): MaybePromise<Entry | undefined> => this.#prepare(read);
    return andThen(this.inTurn(ready), (entry) => {
      if (entry) return (this.#given(entry), serve!(entry.entity));
      const adoption = this.#adoption(read);
      return andThen(unmanaged(this.frame, load), (result) => {
        // Its savepoint has been rolled back, or its call has returned.
        if (this.frame.level!.ended || this.attachment.isOver) return result;
        const adopted = adopt(result, adoption);
        if (!adoption.isEmpty) return adopted;
        // The row that it has not found may be one that the context has, as it used to be.
        if (read.isLocking)
          this.rows.foreignWriteRan(new Set([read.metadata.tableName.toLowerCase()]));
        // Or it may be a new one, which a cascade is yet to insert.
        if (!read.key || !this.rows.hasChanges('links')) return adopted;
        return this.read({ ...read, key: undefined }, load, adopt);
      });
    });
  }

  entities(read: Read, load: () => MaybePromise<ObjectLiteral[]>): MaybePromise<ObjectLiteral[]> {
    const adopt = (found: ObjectLiteral[], adoption: Adoption): ObjectLiteral[] =>
      adoption.adoptAll(read.metadata, found);
    return this.read(read, load, adopt, (entity) => [entity]);
  }

  /** For entities that a statement has just given. */
  adopt(read: Read, entities: ObjectLiteral[]): ObjectLiteral[] {
    return this.isInner ? entities : this.#adoption(read).adoptAll(read.metadata, entities);
  }

  /** Writes what `load` could see, and leaves its entities as they are. */
  apart<T>(load: () => MaybePromise<T>): MaybePromise<T> {
    if (this.isInner) return load();
    return andThen(
      this.inTurn(() => this.flush()),
      () => unmanaged(this.frame, load),
    );
  }

  #adoption(fidelity: Fidelity): Adoption {
    const onRollback = this.attachment.onRollback(this.frame, this.unit);
    const onEntry = (entry: Entry): void => {
      this.#given(entry);
      if (fidelity.isLocking) noteLocked(this.unit, this.frame, [entry.entity]);
    };
    return new Adoption(this.rows, fidelity, onRollback, onEntry);
  }

  /** Within a write, that has the turn. */
  inTurn<T>(work: () => MaybePromise<T>): MaybePromise<T> {
    return this.scope.within ? work() : this.coordinator.inTurn(this.frame, work);
  }

  flush(options?: Parameters<Coordinator['flushUnit']>[2]): MaybePromise<void> {
    if (this.scope.within || this.frame.level!.effective.failure) return undefined;
    return this.coordinator.flushUnit(this.unit, this.frame, options);
  }

  /**
   * Gives the object that makes the read needless, or else writes what the read could see. A read by
   * key mostly sees one row, and must not cost a look at all the others.
   */
  #prepare(read: Read): MaybePromise<Entry | undefined> {
    const { metadata, key, isLocking, isFiltered } = read;
    if (!key) return andThen(this.flush(), () => undefined);
    const { rows } = this;
    const load = read.load ?? eagerLoad(metadata);
    const name = keyOf(metadata, key)!;
    const entry = rows.entryAt(name);
    const hit = (): Entry | undefined =>
      entry && !isLocking && !isFiltered && rows.serves(entry, metadata, load) ? entry : undefined;
    if (this.coordinator.attachments.size > 1 || rows.copied?.has(name))
      return andThen(this.flush(), hit);
    const served = hit();
    if (served && (!read.load || followsKeys(load))) return served;
    const seesLinks = !followsKeys(load) || (entry && read.load?.relations.size);
    const mustFlush = (seesLinks && rows.hasChanges('links')) || (!served && entry?.hasChanges());
    return mustFlush ? andThen(this.flush(), hit) : served;
  }

  #given(entry: Entry): void {
    const { given } = this.scope;
    if (given && !given.has(entry)) given.set(entry, entry.shoot());
  }
}

const eagerLoads = new WeakMap<EntityMetadata, Load>();

function eagerLoad(metadata: EntityMetadata): Load {
  if (!eagerLoads.has(metadata))
    eagerLoads.set(metadata, new Load(metadata, {}, refuser(metadata.name)));
  return eagerLoads.get(metadata)!;
}

/** Whether each row that it joins is named by a foreign key of the one before. */
function followsKeys({ relations }: Load): boolean {
  for (const [relation, inner] of relations)
    if (!relation.isWithJoinColumn || !followsKeys(inner)) return false;
  return true;
}
